"""What the benchmarks share: signals, timing, compiling, and reporting against targets."""

import ctypes
import os
import platform
import subprocess
import time
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

import jidfrx
from jidfrx.sim import Uplink

HERE = Path(__file__).parent
BUILD = HERE.parent / "build" / "bench"
PILOTS = 256
FLAGS = {"avx512": ("-mavx512f",), "avx2": ("-mavx2", "-mfma")}


def machine() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.split(":")[1].strip() for line in lines if line.startswith("model name")]
    return f"{names[0] if names else platform.machine()}, backend {jidfrx.JIDF(1).backend}"


def library(name: str, *flags: str) -> ctypes.CDLL:
    """Compile bench/`name`.c and load it."""
    BUILD.mkdir(parents=True, exist_ok=True)
    target = BUILD / f"{name}{''.join(flags)}.so"
    command = [os.environ.get("CC", "cc"), "-O2", "-shared", "-fPIC", f"-I{jidfrx.get_include()}"]
    subprocess.run([*command, HERE / f"{name}.c", "-o", target, *flags], check=True)
    return ctypes.CDLL(str(target))


def peers() -> ctypes.CDLL:
    try:
        loaded = library("peers", "-w", "-lliquid", "-lvolk", "-lm")
    except subprocess.CalledProcessError:
        raise SystemExit("The peers need Debian's libliquid-dev and libvolk2-dev.") from None
    for function in loaded.liquid_eqlms, loaded.volk_lms:
        function.argtypes = [ctypes.c_void_p, ctypes.c_size_t, ctypes.c_uint]
        function.restype = ctypes.c_float
    return loaded


@cache
def signal(antennas: int, rows: int, streams: int = 8, **options: Any) -> tuple[Any, Any]:
    """A steady 15 dB uplink and its symbols. Peers get the same memory, aligned for VOLK."""
    options.setdefault("channel", jidfrx.sim.Rayleigh(0))
    received, sent = Uplink(antennas, streams, 1, **options).take(rows)
    raw = np.empty(received.nbytes + 64, np.uint8)
    aligned = raw[-raw.ctypes.data % 64 :][: received.nbytes].view(np.complex64)
    aligned[:] = received.ravel()
    return aligned.reshape(received.shape), sent


def trained(receiver: jidfrx.Receiver, block: Any, sent: Any) -> jidfrx.Receiver:
    receiver.process(block, sent[:PILOTS, : receiver.streams or 1])
    return receiver


def race(cases: dict[str, tuple[Callable[[], object], int]], rounds: int = 200) -> dict[str, float]:
    """Nanoseconds for each of a case's units, in its best round. Cases take turns.

    Other load on the host only ever adds time, so the best round is the one that repeats.
    """
    times: dict[str, list[float]] = {name: [] for name in cases}
    for _ in range(rounds):
        for name, (run, units) in cases.items():
            run()  # warms the caches alike for all
            began = time.perf_counter_ns()
            run()
            times[name].append((time.perf_counter_ns() - began) / units)
    return {name: min(values) for name, values in times.items()}


def wide_backends() -> list[str]:
    """AVX-512 and AVX2, as far as the processor has them; else the best that it has."""
    return [name for name in jidfrx.backends() if name in FLAGS] or [jidfrx.backends()[0]]


def on_backend(name: str) -> Any:
    """Receivers that are made within this use it."""
    return mock.patch.dict(os.environ, JIDFRX_BACKEND=name)


def peak_flops_per_ns(backend: str) -> float:
    """Of multiply-adds in single precision, at the backend's width."""
    loop = partial(library("peak", *FLAGS.get(backend, ())).multiply_add, ctypes.c_long(100_000))
    return 1 / race({"peak": (loop, loop())})["peak"]


class Targets:
    """Prints each figure beside its target, and makes a miss the exit status."""

    def __init__(self) -> None:
        self.missed = False

    def check(self, text: str, met: bool) -> None:
        print(f"{'ok  ' if met else 'MISS'}  {text}", flush=True)
        self.missed |= not met

    def finish(self) -> None:
        raise SystemExit(self.missed)
