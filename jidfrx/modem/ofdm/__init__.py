"""OFDM frames in raw samples: their layout, finding them, and decoding them."""
