"""Simulated uplinks, the known-channel bound, and Monte-Carlo sweeps."""

from .bounds import least_squares_channel, mmse_decisions, mmse_llrs, mmse_weights
from .channels import Channel, Measured, Rayleigh, RicianArray
from .grids import OFDMScenario
from .information import claimed_information, delivered_information
from .patterns import dmrs_pattern, pilot_pattern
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
    "OFDMScenario",
    "Rayleigh",
    "RicianArray",
    "Scenario",
    "SweepResult",
    "Transmission",
    "Uplink",
    "claimed_information",
    "delivered_information",
    "dmrs_pattern",
    "least_squares_channel",
    "mmse_decisions",
    "mmse_llrs",
    "mmse_weights",
    "orthogonal_pilots",
    "pilot_pattern",
    "sweep",
]
