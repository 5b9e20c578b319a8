"""Simulated uplinks, the known-channel bound, and Monte-Carlo sweeps."""

from .bounds import mmse_decisions, mmse_weights
from .channels import Channel, Measured, Rayleigh, RicianArray
from .results import SweepResult
from .sweeps import sweep
from .trials import Scenario
from .uplink import Chunk, Uplink

__all__ = [
    "Channel",
    "Chunk",
    "Measured",
    "Rayleigh",
    "RicianArray",
    "Scenario",
    "SweepResult",
    "Uplink",
    "mmse_decisions",
    "mmse_weights",
    "sweep",
]
