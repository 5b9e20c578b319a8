"""The OFDM receiver."""
