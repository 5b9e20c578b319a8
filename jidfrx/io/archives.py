"""Where the files of a SigMF recording are found: in a folder, or in an archive."""

import posixpath
import shutil
import tarfile
import tempfile
import zipfile
from pathlib import Path
from typing import IO

from .files import InputError, check_limit, file_size, parsing
from .raw import Extent

MEMBER_LIMIT = 20_000
# An archive may unpack to this size, or to so many times its own. Noise does not pack that well.
UNPACKED_LIMIT, PACKING_LIMIT = 1 << 30, 100


class Folder:
    """`files` lists those on the disk that have been asked for."""

    def __init__(self, path: Path) -> None:
        self.path, self.files = path, list[Path]()

    def label(self, name: str) -> str:
        return str(self.path / name)

    def has(self, name: str) -> bool:
        return (self.path / name).is_file()

    def find(self, name: str) -> Extent:
        self.files.append(self.path / name)
        return Extent.whole(self.path / name)


class Archive(Folder):
    """A plain tar file is read in place. Any other is unpacked in one pass, to a temporary file."""

    def __init__(self, path: Path, kind: str) -> None:
        super().__init__(path)
        self.files, self.members = [path], dict[str, Extent]()
        self._scratch: tempfile.TemporaryDirectory[str] | None = None
        self._count = self._size = 0
        with parsing(path, "a SigMF archive"):
            if kind == "ZIP":
                self._read_zip()
            else:
                self._read_tar(packed=kind != "tar")

    def _read_zip(self) -> None:
        with zipfile.ZipFile(self.path) as archive:
            for item in archive.infolist():
                self._admit(item.file_size)
            for item in archive.infolist():
                with archive.open(item) as source:
                    self._add(item.filename, self._unpack(source))

    def _read_tar(self, packed: bool) -> None:
        with tarfile.open(self.path) as archive:
            for member in archive:
                copied = packed or member.issparse()
                self._admit(member.size * copied)
                if member.isreg():
                    source = archive.extractfile(member) if copied else None
                    in_place = Extent(self.path, member.offset_data, member.size)
                    self._add(member.name, self._unpack(source) if source else in_place)

    def _admit(self, size: int) -> None:
        """Count a member against the limits, before any of it is unpacked."""
        self._count, self._size = self._count + 1, self._size + size
        if self._count > MEMBER_LIMIT:
            raise InputError(f"{self.path}: has more than {MEMBER_LIMIT} members")
        room = shutil.disk_usage(tempfile.gettempdir()).free // 2
        limit = min(max(UNPACKED_LIMIT, PACKING_LIMIT * file_size(self.path)), room)
        check_limit(self.path, self._size, limit, " for what it unpacks to; unpack it yourself")

    def _unpack(self, source: IO[bytes]) -> Extent:
        self._scratch = self._scratch or tempfile.TemporaryDirectory(prefix="jidfrx-")
        path = Path(self._scratch.name, "members")
        with path.open("ab") as target:
            offset = target.tell()
            shutil.copyfileobj(source, target, 1 << 20)
            return Extent(path, offset, target.tell() - offset)

    def _add(self, name: str, extent: Extent) -> None:
        if not posixpath.basename(name).startswith("._"):  # macOS keeps attributes in those
            self.members[posixpath.normpath(name)] = extent

    def label(self, name: str) -> str:
        return f"{self.path}, member {name}"

    def full_name(self, name: str) -> str | None:
        """A member's own name, or that of the only one with its base name."""
        if name in self.members:
            return name
        base = posixpath.basename(name)
        namesakes = [key for key in self.members if posixpath.basename(key) == base]
        return namesakes[0] if len(namesakes) == 1 else None

    def has(self, name: str) -> bool:
        return self.full_name(name) is not None

    def find(self, name: str) -> Extent:
        if (member := self.full_name(name)) is None:
            raise InputError(f"{self.path}: has no member {name}")
        return self.members[member]
