"""Recordings of GNU Radio's File Meta Sink.

Each segment of samples has a header, which stands before it or in a file of its own. A header is
two serialised dictionaries, in which a value follows its key, behind a byte that gives its type.
"""

import math
import mmap
import re
import struct
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from .files import InputError, file_size, parsing
from .formats import HEADERS, SIGNATURES
from .raw import Datatype, Extent, Interleaved
from .recording import Recording, warn_of_gaps

START = re.compile(SIGNATURES["File Meta Sink"])
FIXED = 149  # bytes of the first dictionary
NUMBERS = {3: ">i", 4: ">d", 11: ">Q", 13: ">q"}
PARTS = {0: "i8", 1: "i16", 2: "i32", 3: "i32", 5: "f32", 6: "f64"}


class Segment(NamedTuple):
    offset: int
    size: int
    layout: tuple[
        int, bool, int, float
    ]  # the type, whether it is complex, an item's size, the rate
    time: tuple[int, float]  # whole seconds, and their fraction
    frequency: float | None


def _value(header: bytes, key: str, default: Any = ...) -> Any:
    _, found, rest = header.partition(struct.pack(">BH", 2, len(key)) + key.encode())
    if found and rest[0] in (0, 1):
        return not rest[0]
    if found and rest[0] in NUMBERS:
        return struct.unpack_from(NUMBERS[rest[0]], rest, 1)[0]
    if found and rest.startswith(b"\x0c\0\0\0\2\x0b"):
        return struct.unpack_from(">Qxd", rest, 6)
    if default is ...:
        raise ValueError(f"a header has no {key}")
    return default


def _segments(headers: mmap.mmap, data: Path, inline: bool) -> Iterator[Segment]:
    """The sink fills a segment's size in when the next begins. So the last may have none."""
    at, offset, end, is_sound = 0, 0, file_size(data), True
    while at + FIXED <= len(headers):
        length = _value(headers[at : at + FIXED], "strt")
        if not FIXED <= length < 1 << 26:
            raise ValueError(f"a header claims {length} bytes")
        header, at = headers[at : at + length], min(at + length, len(headers))
        offset, size = at if inline else offset, (claim := _value(header, "bytes"))
        if not inline:
            size = end - offset if at + FIXED > len(headers) else min(size, end - offset)
        elif at + size != end and not (at + size < end and START.match(headers, at + size)):
            found = START.search(headers, at)
            size = (found.start() if found else end) - at
        layout = tuple(_value(header, key) for key in ("type", "cplx", "size", "rx_rate"))
        if size:
            time, frequency = _value(header, "rx_time"), _value(header, "rx_freq", None)
            yield Segment(offset, size, layout, time, frequency)
        at, offset, is_sound = at + size * inline, offset + size, is_sound and size == claim
    if not is_sound:
        warnings.warn(f"{data}: was not closed properly; all its samples are read", stacklevel=2)


def open_file_meta(path: Path, antennas: int | None) -> Recording:
    """`path` has the headers. An item that is a vector has a sample for each antenna."""
    data = path.with_suffix("") if path.suffix == HEADERS else path
    with (
        parsing(path, "a File Meta Sink recording"),
        path.open("rb") as file,
        mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as headers,
    ):
        segments = list(_segments(headers, data, data == path))
        if not segments:
            raise InputError(f"{data}: holds no samples")
        kind, is_complex, item, rate = layout = segments[0].layout
        if any(segment.layout != layout for segment in segments):
            raise InputError(f"{path}: its sample rate or its type changes part of the way through")
        if kind not in PARTS or not 0 <= rate < math.inf:
            raise InputError(f"{path}: cannot have items of type {kind} at a rate of {rate}")
        datatype = Datatype(f"{'c' if is_complex else 'r'}{PARTS[kind]}_le", path, real=True)
        antennas = item // datatype.size if item > datatype.size else antennas or 1
        step = datatype.size * antennas
        rate *= item / step
        extents = [Extent(data, segment.offset, segment.size) for segment in segments]
        recording = Interleaved(str(data), extents, datatype, antennas, rate or None, whole=False)
        _follow(recording, segments, step, rate)
    recording.files = list(dict.fromkeys([path, data]))
    return recording


def _follow(recording: Recording, segments: list[Segment], step: int, rate: float) -> None:
    """A radio tags its samples with its frequency, and with the time after it has lost some."""
    row, tuned = 0, {}
    for earlier, segment in zip([None, *segments], segments, strict=False):
        if earlier and any(segments[0].time):
            seconds = segment.time[0] - earlier.time[0] + (segment.time[1] - earlier.time[1])
            if 1 <= (lost := round(seconds * rate - earlier.size / step, 0)) < 2**60:
                recording.gaps[row] = int(lost)
        if isinstance(segment.frequency, int | float):
            tuned[row] = segment.frequency
        row += segment.size // step
    recording.tune(tuned)
    warn_of_gaps(recording.name, recording.gaps)
