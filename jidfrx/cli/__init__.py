"""The `jidfrx` command: argument parsing and printing."""

import argparse
import os
import shlex
import signal
import sys
import warnings
from collections.abc import Sequence
from concurrent.futures import BrokenExecutor
from typing import NoReturn

from .._version import __version__


class Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: error: {message} (see {self.prog} --help)\n")


class Locate(argparse.Action):
    """Prints what a build or Companion needs to know of this installation."""

    def __call__(self, parser: argparse.ArgumentParser, *_: object) -> NoReturn:
        from ..embedding import flags

        answers = {
            "cmake_dir": flags.cmake_dir(),
            "cflags": shlex.join(flags.compile_flags()),
            "libs": shlex.join(flags.link_flags()),
            "grc_dir": str(flags.PACKAGE / "grc"),
        }
        print(answers[self.dest])
        parser.exit()


def _parser() -> Parser:
    from . import decode, demo, simulate, sweep

    parser = Parser(prog="jidfrx", description="Adaptive receivers for multi-antenna uplinks.")
    parser.add_argument("--version", action="version", version=f"jidfrx {__version__}")
    for option, text in (
        ("--cmake-dir", "the folder of the CMake package, for -Djidfrx_DIR"),
        ("--cflags", "the flags that compile a C or C++ program"),
        ("--libs", "the flags that link one that calls jidfrx_create"),
        ("--grc-dir", "the folder of GNU Radio Companion's blocks, for GRC_BLOCKS_PATH"),
    ):
        parser.add_argument(option, action=Locate, nargs=0, help=f"print {text}")
    commands = parser.add_subparsers(dest="command", required=True)
    for name, configure, run in (
        ("demo", demo.configure, demo.run),
        ("simulate", simulate.configure, simulate.run),
        ("decode", decode.configure, decode.run),
        ("sweep", sweep.configure, sweep.run),
        ("reproduce", sweep.configure_reproduce, sweep.run_reproduce),
    ):
        command = commands.add_parser(name, help=run.__doc__, description=run.__doc__)
        configure(command)
        command.set_defaults(run=run)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    args = _parser().parse_args(argv)
    name = f"jidfrx {args.command}"
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)  # clean up, as for Ctrl-C
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda text, *_: print(
                f"{name}: warning: {text}", file=sys.stderr
            )
            args.run(args)
    except KeyboardInterrupt:
        print(f"{name}: interrupted", file=sys.stderr)
        return 130
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (
        ValueError, TypeError, OSError, ArithmeticError, MemoryError, ImportError, BrokenExecutor,
    ) as error:  # fmt: skip
        print(f"{name}: error: {' '.join(str(error).split()) or repr(error)}", file=sys.stderr)
        return 1
    finally:
        signal.signal(signal.SIGTERM, before)
    return 0
