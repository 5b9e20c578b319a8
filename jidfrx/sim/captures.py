"""A simulated uplink as files: a SigMF recording, its pilots and its truth."""

import shutil
from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..decoding import PilotSchedule
from ..io.layouts import layout_text
from ..io.outputs import Outputs, naming
from ..io.raw import Datatype
from ..io.recording import CHUNK_SAMPLES
from ..io.sigmf_writer import sigmf_paths, stage_sigmf
from ..io.tables import table_writer
from ..modem.ofdm.layout import checked_layout
from .channels import Array
from .grids import Piece
from .scenario import Scenario
from .waveforms import Transmission

LAYOUT = ".layout.json"
HEADROOM = 5  # full scale of an integer datatype, in multiples of the RMS


class CapturePaths(NamedTuple):
    meta: Path
    data: Path
    pilots: Path
    truth: Path


def capture_paths(name: Path, pilots: str = ".pilots.txt") -> CapturePaths:
    meta, data = sigmf_paths(name)
    return CapturePaths(meta, data, meta.with_suffix(pilots), meta.with_suffix(".truth.npy"))


def write_capture(
    outputs: Outputs,
    name: Path,
    scenario: Scenario,
    seed: int,
    datatype: str,
    rate: float,
    period: int | None,
) -> None:
    paths, uplink = capture_paths(name), scenario.uplink(seed)
    kind = Datatype(datatype, paths.meta)
    needed = scenario.length * (uplink.antennas * kind.size + 8 * uplink.streams)
    if needed > shutil.disk_usage(paths.data.parent).free:
        raise ValueError(f"{paths.data}: {needed >> 20} MiB do not fit on the disk")
    sample, pilots = scenario.uplink(seed).take(scenario.pilots, scenario.preamble(seed))
    told = slice(scenario.streams)
    schedule = PilotSchedule(pilots, 0, period)
    scale = 1 if kind.part.kind == "f" else 1 / (HEADROOM * np.sqrt(np.mean(np.abs(sample) ** 2)))
    is_complex = scenario.free_pilots or np.iscomplexobj(pilots)
    size = CHUNK_SAMPLES // max(uplink.antennas, uplink.streams)

    with (
        table_writer(paths.pilots, outputs) as add_pilots,
        table_writer(paths.truth, outputs) as add_truth,
    ):

        def chunks() -> Iterator[Array]:
            for first in range(0, scenario.length, size):
                count = min(size, scenario.length - first)
                received, sent = uplink.take(count, *schedule.within(first, count))
                add_truth(sent[:, told].astype(np.complex64 if is_complex else np.int8))
                yield scale * received

        add_pilots(pilots[:, told])
        what = f"Simulated uplink of {uplink.streams} {scenario.modulation} streams, seed {seed}"
        stage_sigmf(outputs, name, chunks(), datatype, rate, what)


def write_bursts(
    outputs: Outputs, name: Path, transmission: Transmission, seed: int, datatype: str, rate: float
) -> None:
    """The pilots' file gets the preamble, and the truth the payloads, one after another."""
    paths, pieces = capture_paths(name), transmission.pieces(seed)
    kind, first = Datatype(datatype, paths.meta), next(pieces)
    if (
        transmission.bursts * first.samples.size * kind.size
        > shutil.disk_usage(paths.data.parent).free
    ):
        raise ValueError(f"{paths.data}: {transmission.bursts} bursts do not fit on the disk")
    scale = 1 if kind.part.kind == "f" else 0.5 / np.abs(first.samples).max()

    with (
        table_writer(paths.pilots, outputs) as add_preamble,
        table_writer(paths.truth, outputs) as add_truth,
    ):

        def chunks() -> Iterator[Array]:
            for piece in chain([first], pieces):
                sent = piece.payloads.reshape(-1, transmission.streams)
                add_truth(sent.astype(np.complex64 if np.iscomplexobj(sent) else np.int8))
                yield scale * piece.samples

        add_preamble(transmission.preamble(seed))
        what = f"{transmission.bursts} simulated bursts of {transmission.modulation}, seed {seed}"
        stage_sigmf(outputs, name, chunks(), datatype, rate, what)


def write_frames(
    outputs: Outputs,
    name: Path,
    layout: dict[str, Any],
    pieces: Iterator[Piece],
    count: int,
    datatype: str,
    rate: float,
) -> Piece:
    """The truth gets the data of `count` OFDM frames, one after another. Returns the first."""
    paths, first = capture_paths(name, LAYOUT), next(pieces)
    kind, streams = Datatype(datatype, paths.meta), checked_layout(layout).streams or 1
    if count * first.samples.size * kind.size > shutil.disk_usage(paths.data.parent).free:
        raise ValueError(f"{paths.data}: {count} frames do not fit on the disk")
    scale = 1 if kind.part.kind == "f" else 0.25 / np.abs(first.samples).max()
    with naming(paths.pilots):
        outputs.stage(paths.pilots).write_text(layout_text(layout))

    with table_writer(paths.truth, outputs) as add_truth:

        def chunks() -> Iterator[Array]:
            for samples, _, grid in chain([first], pieces):
                add_truth(grid.symbols[~grid.pilot_at][:, :streams].astype(np.complex64))
                yield scale * samples

        stage_sigmf(outputs, name, chunks(), datatype, rate, f"{count} simulated OFDM frames")
    return first
