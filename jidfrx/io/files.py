"""Errors that name their file, and outputs that appear whole or not at all."""

import os
import secrets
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


def check_writable(path: Path) -> None:
    if not path.parent.is_dir():
        raise ValueError(f"{path}: the folder {path.parent} does not exist")
    if path.exists() and not path.is_file():
        raise ValueError(f"{path}: exists, and is not a regular file")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A temporary file, which takes the place of `path` if the block ends well."""
    check_writable(path)
    target = path.resolve()
    temporary = target.with_name(f".{target.name[:100]}.{secrets.token_hex(4)}.tmp")
    try:
        yield temporary
        temporary.replace(target)
    finally:
        temporary.unlink(missing_ok=True)
