"""The `jidfrx` command: argument parsing and printing."""

import argparse
import os
import re
import shlex
import signal
import sys
import warnings
from collections.abc import Sequence
from concurrent.futures import BrokenExecutor
from typing import Any, NoReturn

from .._version import __version__
from .signals import handling

EXPECTED = ValueError, TypeError, OSError, ArithmeticError, MemoryError, ImportError, BrokenExecutor
EXAMPLES = {
    "demo": ["demo --users 8 --modulation qpsk --snr 10"],
    "simulate": [
        "simulate cell --modulation 16qam --snr 22",
        "simulate air --samples-per-symbol 4",
        "simulate slots --layout cover-codes --plot sent.png",
    ],
    "decode": [
        "decode cell.sigmf-meta --pilots cell.pilots.txt --modulation 16qam --llrs llrs.npy",
        "decode air.sigmf-meta --preamble air.pilots.txt --symbol-rate 250e3 --modulation qpsk",
        "decode air.sigmf-meta --symbol-rate 250e3 --modulation qpsk --differential --bits b.npy",
        "decode slots.sigmf-meta --layout slots.layout.json --plot received.png",
    ],
    "sweep": ["sweep snr_db 0 3 6 9 --receivers JIDF RLS --trials 20 --out snr"],
    "reproduce": ["reproduce --trials 30 --out paper"],
}


class Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(formatter_class=argparse.RawDescriptionHelpFormatter, **options)
        self._negative_number_matcher = re.compile(r"-\.?\d")  # -1e-4 and -3,0,3 are values too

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

    parser = Parser(
        prog="jidfrx",
        description="Adaptive receivers for multi-antenna uplinks.",
        epilog="example:\n  jidfrx demo",
    )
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
        epilog = "\n  jidfrx ".join(["example:", *EXAMPLES[name]])
        command = commands.add_parser(
            name, help=run.__doc__, description=run.__doc__, epilog=epilog
        )
        configure(command)
        command.set_defaults(run=run)
    return parser


def _one_line(error: BaseException) -> str:
    if isinstance(error, OSError) and error.filename and error.strerror:
        return f"{error.filename}: {error.strerror}"
    return " ".join(str(error).split()) or repr(error)


def main(argv: Sequence[str] | None = None) -> int:
    args = _parser().parse_args(argv)
    name = f"jidfrx {args.command}"
    try:
        with warnings.catch_warnings(), handling(signal.default_int_handler):
            warnings.showwarning = lambda text, *_: print(
                f"{name}: warning: {text}", file=sys.stderr
            )
            args.run(args)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except BaseException as error:
        if _interrupted(error):
            print(f"{name}: interrupted", file=sys.stderr)
            return 130
        if not isinstance(error, EXPECTED):
            raise
        print(f"{name}: error: {_one_line(error)}", file=sys.stderr)
        return 1
    return 0


def _interrupted(error: BaseException | None) -> bool:
    """Libraries that are loading turn Ctrl-C into errors of their own."""
    return isinstance(error, KeyboardInterrupt) or (
        error is not None and _interrupted(error.__cause__ or error.__context__)
    )
