"""Imported first: in the `jidfrx` command, Ctrl-C while NumPy loads gives no traceback."""

import os
import signal
import sys


def _leave(*_: object) -> None:
    os.write(2, b"jidfrx: interrupted\n")
    os._exit(130)


def _is_the_command() -> bool:
    program = sys.argv[0] if sys.argv else ""
    if program == "-m":  # Python is still looking for the module that it was asked to run
        program = sys.orig_argv[-len(sys.argv)].removeprefix("-m")
    return os.path.basename(program) == "jidfrx"


if _is_the_command() and signal.getsignal(signal.SIGINT) is signal.default_int_handler:
    signal.signal(signal.SIGINT, _leave)
