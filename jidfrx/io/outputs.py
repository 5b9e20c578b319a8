"""A command's outputs: checked before the work, staged beside their places, committed together."""

import os
import secrets
import shutil
import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import (
    AbstractContextManager,
    ExitStack,
    contextmanager,
    nullcontext,
    redirect_stdout,
    suppress,
)
from pathlib import Path
from typing import Self


def _identities(path: Path) -> set[object]:
    """What a file has in common with its other names."""
    with suppress(OSError):
        status = path.stat()
        return {os.path.realpath(path), (status.st_dev, status.st_ino)}
    return {os.path.realpath(path)}


def _beside(path: Path) -> Path:
    """A new name in the folder that `path` leads to. It keeps the suffix, which names a format."""
    return Path(os.path.realpath(path)).with_name(f".{secrets.token_hex(4)}.{path.name[-50:]}")


class Outputs:
    """Write to `stage(path)` inside a `with` block. If it ends well, all take their places.

    `replace` says whether an existing file may go, or asks a function of its path. `advice` tells
    the user what to do about one that may not. With `dash`, "-" is standard output.
    """

    def __init__(
        self,
        paths: Iterable[Path | None],
        replace: bool | Callable[[Path], bool] = True,
        advice: str = "--force replaces it",
        dash: bool = False,
    ) -> None:
        self._replace, self._advice = replace, advice
        given = list(filter(None, paths))
        self._paths = [path for path in given if not (dash and str(path) == "-")]
        if len(given) > len(self._paths) + 1:
            raise ValueError("only one output can be standard output")
        self.takes_stdout = len(given) > len(self._paths)
        self._staged: dict[Path, Path] = {}
        taken: set[object] = set()
        for path in self._paths:
            if taken & _identities(path):
                raise ValueError(f"{path}: is also another output")
            taken |= _identities(path)
        self._stdout = sys.stdout

    def protect(self, inputs: Iterable[Path | None]) -> Self:
        """Refuse outputs that are one of these files, under any name."""
        taken = {key: path for path in filter(None, inputs) for key in _identities(path)}
        for path in self._paths:
            for key in _identities(path) & set(taken):
                raise ValueError(
                    f"{path}: is also an input" + f", {taken[key]}" * (taken[key] != path)
                )
        return self

    def check(self) -> Self:
        """Refuse, before any work, outputs that cannot be written or would destroy something."""
        for path in self._paths:
            self._check(path)
            self._create(path).unlink()
        return self

    def _check(self, path: Path) -> None:
        if not path.parent.is_dir():
            raise ValueError(f"{path}: the folder {path.parent} does not exist")
        if not path.exists():
            return
        if not path.is_file():
            raise ValueError(f"{path}: exists, and is not a regular file")
        if not (self._replace(path) if callable(self._replace) else self._replace):
            raise ValueError(f"{path}: exists; {self._advice}")
        if not os.access(path, os.W_OK):
            raise ValueError(f"{path}: is read-only")

    def _create(self, path: Path) -> Path:
        temporary = _beside(path)
        with naming(path):
            temporary.touch(exist_ok=False)
            if path.exists():
                with suppress(OSError, AttributeError):  # only some users may, and none on Windows
                    os.chown(temporary, path.stat().st_uid, path.stat().st_gid)
                shutil.copymode(path, temporary)
        return temporary

    def is_stdout(self, path: Path) -> bool:
        return self.takes_stdout and path not in self._paths

    def stage(self, path: Path) -> Path:
        if self.is_stdout(path):
            handle, name = tempfile.mkstemp(prefix="jidfrx-")
            os.close(handle)
            self._staged[path] = Path(name)
        elif path not in self._staged:
            self._staged[path] = self._create(path)
        return self._staged[path]

    def write_stdout(self, data: bytes) -> None:
        self._stdout.buffer.write(data)
        self._stdout.buffer.flush()

    def __enter__(self) -> Self:
        return self.check()

    def reporting(self) -> AbstractContextManager[object]:
        """Within this, what is printed stays out of the data."""
        return redirect_stdout(sys.stderr) if self.takes_stdout else nullcontext()

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        try:
            if error is None:
                self._commit()
        finally:
            for temporary in self._staged.values():
                temporary.unlink(missing_ok=True)
        if isinstance(error, OSError):
            names = {str(temporary): str(path) for path, temporary in self._staged.items()}
            if str(error.filename) in names:
                error.filename = names[str(error.filename)]

    def _commit(self) -> None:
        files = {path: self._staged[path] for path in self._paths if path in self._staged}
        for path in files:
            self._check(path)  # again, as the work may have taken hours
        with ExitStack() as backups, ExitStack() as undo:
            for path, temporary in files.items():
                target, backup = Path(os.path.realpath(path)), _beside(path)
                with naming(path):
                    if len(self._staged) > 1 and target.exists():
                        target.replace(backup)
                        backups.callback(backup.unlink, missing_ok=True)
                        undo.callback(backup.replace, target)
                    temporary.replace(target)
                    undo.callback(target.unlink)
            for path in set(self._staged) - set(files):
                self.write_stdout(self._staged[path].read_bytes())
            undo.pop_all()


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """Let the system's errors name `path`, and not a temporary file or none."""
    try:
        yield
    except OSError as error:
        if error.errno is None or isinstance(error, BrokenPipeError):
            raise
        raise type(error)(error.errno, error.strerror, str(path)) from None


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A temporary file, which takes the place of `path` if the block ends well."""
    with Outputs([path]) as outputs, naming(path):
        yield outputs.stage(path)
