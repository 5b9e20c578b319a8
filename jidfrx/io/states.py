"""A receiver's state as a file: a .npz of its arrays, with the rest as JSON under `header`."""

import json
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from ..receivers import from_state
from ..receivers.base import Configured, Receiver
from .arrays import MEMORY_LIMIT
from .files import InputError, PathLike, check_limit, parsing
from .outputs import replacing


def save_receiver(receiver: Configured, path: PathLike) -> None:
    """Write the receiver's `state`. The file appears whole or not at all."""
    state = receiver.state
    arrays = state.pop("arrays")
    header = np.frombuffer(json.dumps(state).encode(), np.uint8)
    with replacing(Path(path)) as temporary, temporary.open("wb") as file:
        np.savez_compressed(file, header=header, **arrays)


def load_receiver(path: PathLike) -> Receiver | Any:
    """The receiver that `save_receiver` wrote, ready to go on bit for bit."""
    with parsing(path, "a saved jidfrx receiver"):
        with zipfile.ZipFile(path) as archive:
            check_limit(path, sum(item.file_size for item in archive.infolist()), MEMORY_LIMIT)
        with np.load(path, allow_pickle=False) as saved:
            state = json.loads(saved["header"].tobytes())
            state["arrays"] = {name: saved[name] for name in saved.files if name != "header"}
    try:
        return from_state(state)
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None
