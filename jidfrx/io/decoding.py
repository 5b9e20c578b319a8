"""Another import path for `jidfrx.decoding`, kept for the programs that use it."""

from ..decoding import Meter, PilotSchedule, decode

__all__ = ["Meter", "PilotSchedule", "decode"]
