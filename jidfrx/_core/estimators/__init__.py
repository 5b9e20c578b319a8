"""Estimators that the streams, the bursts and OFDM can share: plain structs and functions."""
