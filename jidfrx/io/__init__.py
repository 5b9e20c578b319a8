"""Recordings, symbol files and saved receivers. Nothing here ever unpickles."""

from .files import InputError
from .layouts import read_layout
from .opening import open_recording
from .recording import Recording
from .sigmf_writer import write_sigmf
from .states import load_receiver, save_receiver
from .symbols import read_symbols

__all__ = [
    "InputError",
    "Recording",
    "load_receiver",
    "open_recording",
    "read_layout",
    "read_symbols",
    "save_receiver",
    "write_sigmf",
]
