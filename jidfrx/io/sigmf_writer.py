"""Writing SigMF recordings."""

import hashlib
from collections.abc import Iterable
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from .._checks import number
from .._version import __version__
from .files import PathLike, replacing
from .raw import Datatype
from .sigmf_reader import DATA, META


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
    from sigmf import SigMFFile

    meta_path, data_path = sigmf_paths(name)
    kind, digest, antennas = Datatype(datatype, meta_path), hashlib.sha512(), 0
    sample_rate = number("sample_rate", sample_rate, 1, 1e12)
    with replacing(meta_path) as meta, replacing(data_path) as data:
        with data.open("wb") as file:
            for chunk in map(np.asarray, [chunks] if isinstance(chunks, np.ndarray) else chunks):
                if chunk.ndim != 2 or antennas not in (0, chunk.shape[1]):
                    raise ValueError(f"chunks must have shape (N, antennas), got {chunk.shape}")
                antennas, encoded = chunk.shape[1], kind.encode(chunk)
                digest.update(encoded)
                file.write(encoded)
            if not file.tell():
                raise ValueError(f"{meta_path}: there are no samples to write")
        recording = SigMFFile(
            global_info={
                "core:datatype": datatype,
                "core:num_channels": antennas,
                "core:sample_rate": sample_rate,
                "core:sha512": digest.hexdigest(),
                "core:description": description,
                "core:recorder": f"jidfrx {__version__}",
            }
        )
        recording.add_capture(0)
        recording.validate()
        meta.write_text(recording.dumps() + "\n")
    return meta_path
