"""Simulated uplinks, the known-channel bound, and Monte-Carlo sweeps."""

from .bounds import least_squares_channel, mmse_decisions, mmse_weights
from .channels import Channel, Measured, Rayleigh, RicianArray
from .results import SweepResult
from .scenario import Scenario
from .sweeps import sweep
from .uplink import Chunk, Uplink, orthogonal_pilots
from .waveforms import Capture, Transmission

__all__ = [
    "Capture",
    "Channel",
    "Chunk",
    "Measured",
    "Rayleigh",
    "RicianArray",
    "Scenario",
    "SweepResult",
    "Transmission",
    "Uplink",
    "least_squares_channel",
    "mmse_decisions",
    "mmse_weights",
    "orthogonal_pilots",
    "sweep",
]
