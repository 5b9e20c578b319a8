"""Writing SigMF recordings."""

import hashlib
import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._checks import number
from .._version import __version__
from .files import PathLike
from .formats import DATA, META
from .outputs import Outputs, naming
from .raw import Datatype
from .recording import Recording
from .text import decode_text

EXTENSION = {"name": "jidfrx", "version": "1.0.0", "optional": True}


def sigmf_paths(name: PathLike) -> tuple[Path, Path]:
    """The metadata and data files of a recording's name, with or without a suffix."""
    stem = str(name).removesuffix(META).removesuffix(DATA).removesuffix(".sigmf")
    return Path(stem + META), Path(stem + DATA)


def write_sigmf(
    name: PathLike,
    chunks: Iterable[ArrayLike],
    datatype: str = "cf32_le",
    sample_rate: float = 1e6,
    description: str = "",
) -> Path:
    """Write chunks of shape (N, antennas), or one such array, and return the metadata's path.

    For an integer datatype, 1.0 is full scale. Both files appear whole or not at all.
    """
    with Outputs(sigmf_paths(name)) as outputs:
        stage_sigmf(outputs, name, chunks, datatype, sample_rate, description)
    return sigmf_paths(name)[0]


def stage_sigmf(
    outputs: Outputs,
    name: PathLike,
    chunks: Iterable[ArrayLike],
    datatype: str,
    sample_rate: float,
    description: str,
) -> None:
    from sigmf import SigMFFile

    meta_path, data_path = sigmf_paths(name)
    kind, digest, antennas = Datatype(datatype, meta_path), hashlib.sha512(), 0
    sample_rate = number("sample_rate", sample_rate, 1, 1e12)
    with outputs.stage(data_path).open("wb") as file:
        for chunk in map(np.asarray, [chunks] if isinstance(chunks, np.ndarray) else chunks):
            if chunk.ndim != 2 or antennas not in (0, chunk.shape[1]):
                raise ValueError(f"chunks must have shape (N, antennas), got {chunk.shape}")
            antennas, encoded = chunk.shape[1], kind.encode(chunk)
            digest.update(encoded)
            with naming(data_path):
                file.write(encoded)
        if not file.tell():
            raise ValueError(f"{meta_path}: there are no samples to write")
    recording = SigMFFile(
        global_info={
            "core:datatype": kind.text,
            "core:num_channels": antennas,
            "core:sample_rate": sample_rate,
            "core:sha512": digest.hexdigest(),
            "core:description": description,
            "core:recorder": f"jidfrx {__version__}",
        }
    )
    recording.add_capture(0)
    recording.validate()
    with naming(meta_path):
        outputs.stage(meta_path).write_text(recording.dumps() + "\n")


class Annotation(NamedTuple):
    """The figures have `start`, `end` and `locked`. The others become fields of our extension."""

    comment: str
    figures: dict[str, Any]

    def fields(self, offset: int, length: int | None) -> dict[str, Any]:
        start, end = max(round(self.figures["start"]), 0), round(self.figures["end"])
        lock, sinr = "locked" if self.figures["locked"] else "not locked", self.figures["sinr_db"]
        comment = f"{self.comment}, {lock}" + ("" if sinr is None else f", SINR {sinr:.1f} dB")
        return {
            "core:sample_start": offset + start,
            "core:sample_count": max(min(end, length or end) - start, 0),
            "core:label": "burst",
            "core:comment": comment,
            "core:generator": f"jidfrx {__version__}",
        } | {f"jidfrx:{name}": value for name, value in self.figures.items() if value is not None}


def _name_data(header: dict[str, Any], meta: Path, data: Path) -> None:
    """SigMF lets metadata name a file in its own folder alone."""
    header.pop("core:metadata_only", None)
    header.pop("core:dataset", None)
    if meta.parent.resolve() != data.parent.resolve():
        header["core:metadata_only"] = True
    elif sigmf_paths(meta)[1].name != data.name:
        header["core:dataset"] = data.name


def write_annotations(
    outputs: Outputs,
    path: Path,
    recording: Recording,
    rate: float | None,
    bursts: list[Annotation],
) -> None:
    """Metadata that marks bursts.

    A SigMF source's own metadata is carried over, so the result can stand in for it in its folder.
    """
    meta, data = recording.files[0], recording.files[-1]
    document: dict[str, Any]
    if meta.suffix == META and len(recording.files) == 2:
        document = json.loads(decode_text(meta.read_bytes()))
        _name_data(document["global"], path, data)
    else:
        header: dict[str, Any] = {
            "core:datatype": "rf32_le" if recording.is_real else "cf32_le",
            "core:version": "1.2.0",
            "core:num_channels": recording.antennas,
            "core:metadata_only": True,
            "core:description": f"Bursts in {Path(recording.name).name}",
        }
        header |= {"core:sample_rate": rate} if rate else {}
        document = {"global": header, "captures": [{"core:sample_start": 0}]}
        if recording.frequency is not None:
            tuned = {0: recording.frequency} | recording.retunings
            document["captures"] = [
                {"core:sample_start": row, "core:frequency": hertz} for row, hertz in tuned.items()
            ]
    first = document["global"].get("core:offset", 0)
    marks = [burst.fields(first, recording.length) for burst in bursts]
    listed = document["global"].get("core:extensions") or []
    if isinstance(listed, list) and EXTENSION not in listed:
        document["global"]["core:extensions"] = [*listed, EXTENSION]
    marks += [mark for mark in document.get("annotations") or [] if isinstance(mark, dict)]
    document["annotations"] = sorted(marks, key=lambda mark: mark.get("core:sample_start", 0))
    with naming(path):
        outputs.stage(path).write_text(json.dumps(document, indent=2) + "\n")
