"""From a radio's samples to bursts of symbols: a layer in front of the receivers."""
