"""Streaming adaptive receivers for large multi-antenna uplinks.

    rx = jidfrx.JIDF(antennas=40)
    symbols = rx.process(block, pilots=pilots)

`jidfrx.sim`, `jidfrx.io`, `jidfrx.complexity` and `jidfrx.gnuradio` load on first use.
"""

from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING

from . import _startup as _startup
from ._core.backends import backends
from ._core.layout import DivergenceError, Output, SampleError
from ._version import __version__
from .modem.burst import Burst
from .modem.carrier import find_carrier
from .modem.demodulator import Demodulator, demodulate
from .modem.framing import Header
from .modem.ofdm.demodulator import OFDMDemodulator, OFDMFrame, demodulate_ofdm
from .modulation import Modulation, bits_to_symbols, constellation, symbols_to_bits
from .receivers import (
    EIG,
    JIDF,
    JIO,
    LMS,
    MBER,
    MWF,
    NLMS,
    RLS,
    MultiuserJIDF,
    OFDMReceiver,
    SwitchedJIDF,
    from_state,
)
from .receivers.base import Options, Receiver, get_include
from .receivers.geometry import Factors
from .receivers.handle import Handle, Status
from .receivers.many import process_many

__all__ = [
    "EIG",
    "JIDF",
    "JIO",
    "LMS",
    "MBER",
    "MWF",
    "NLMS",
    "RLS",
    "Burst",
    "Demodulator",
    "DivergenceError",
    "Factors",
    "Handle",
    "Header",
    "Modulation",
    "MultiuserJIDF",
    "OFDMDemodulator",
    "OFDMFrame",
    "OFDMReceiver",
    "Options",
    "Output",
    "Receiver",
    "SampleError",
    "Status",
    "SwitchedJIDF",
    "__version__",
    "backends",
    "bits_to_symbols",
    "constellation",
    "demodulate",
    "demodulate_ofdm",
    "find_carrier",
    "from_state",
    "get_include",
    "process_many",
    "symbols_to_bits",
]

if TYPE_CHECKING:
    from . import complexity as complexity
    from . import gnuradio as gnuradio
    from . import io as io
    from . import sim as sim
else:

    def __getattr__(name: str) -> ModuleType:
        if name in ("sim", "io", "complexity", "gnuradio"):
            return import_module(f".{name}", __name__)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
