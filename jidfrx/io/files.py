"""Errors that name their file."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]
PathLike = str | os.PathLike[str]


class InputError(ValueError):
    """A file cannot be used. The message names it, and the cause."""


@contextmanager
def parsing(name: object, kind: str) -> Iterator[None]:
    """Turn whatever another library's parser raises into an InputError."""
    try:
        yield
    except InputError:
        raise
    except (FileNotFoundError, PermissionError, IsADirectoryError) as error:
        raise InputError(f"{name}: {error.strerror or error}") from None
    except Exception as error:
        cause = " ".join(str(error).split())[:200] or type(error).__name__
        raise InputError(f"{name}: truncated, damaged or not {kind} ({cause})") from None


def file_size(path: Path) -> int:
    with parsing(path, "a file"):
        size = path.stat().st_size
    if not path.is_file():
        raise InputError(f"{path}: not a regular file")
    return size


def check_limit(name: object, size: int, limit: int, advice: str = "") -> None:
    if size > limit:
        raise InputError(f"{name}: {size >> 20} MiB is over the limit of {limit >> 20} MiB{advice}")
