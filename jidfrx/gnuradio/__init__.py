"""GNU Radio blocks around a receiver and the demodulator. Importing this needs `gnuradio`."""

from .demodulator import DemodulatorBlock
from .receiver import ReceiverBlock

__all__ = ["DemodulatorBlock", "ReceiverBlock"]
