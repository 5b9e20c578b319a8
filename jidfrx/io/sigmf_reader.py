"""SigMF recordings, collections and archives.

The `sigmf` package validates the metadata. Samples are located here, because its reader (1.14)
mishandles several capture headers, several recordings in an archive, and cf64.
"""

import hashlib
import json
import posixpath
import shutil
import tarfile
import tempfile
import warnings
from pathlib import Path
from typing import Any

from .files import InputError, check_limit, parsing
from .raw import Datatype, Extent, Interleaved
from .recording import Recording, SideBySide

META, DATA, COLLECTION = ".sigmf-meta", ".sigmf-data", ".sigmf-collection"
ARCHIVES = (".sigmf", ".sigmf.gz", ".sigmf.xz")
METADATA_LIMIT = 64 << 20
MEMBER_LIMIT = 20_000


class Folder:
    """Where a recording's files are found by name."""

    def __init__(self, path: Path, verify: bool) -> None:
        self.path, self.verify = path, verify

    def label(self, name: str) -> str:
        return str(self.path / name)

    def find(self, name: str) -> Extent:
        return Extent.whole(self.path / name)


class Archive(Folder):
    """A tar file. Members are read in place, or unpacked to a temporary folder if compressed."""

    def __init__(self, path: Path, verify: bool) -> None:
        super().__init__(path, verify)
        self.members: dict[str, tarfile.TarInfo] = {}
        self._unpacked: tempfile.TemporaryDirectory[str] | None = None
        with parsing(path, "a SigMF archive"), tarfile.open(path) as tar:
            self._compressed = type(tar.fileobj).__module__ != "_io"
            for count, member in enumerate(tar):
                if count == MEMBER_LIMIT:
                    raise InputError(f"{path}: has more than {MEMBER_LIMIT} members")
                if member.isreg() and not posixpath.basename(member.name).startswith("._"):
                    self.members[posixpath.normpath(member.name)] = member

    def label(self, name: str) -> str:
        return f"{self.path}, member {name}"

    def find(self, name: str) -> Extent:
        base = posixpath.basename(name)
        namesakes = [key for key in self.members if posixpath.basename(key) == base]
        if name not in self.members and len(namesakes) != 1:
            raise InputError(f"{self.path}: has no member {name}")
        member = self.members[name if name in self.members else namesakes[0]]
        if not (self._compressed or member.issparse()):
            return Extent(self.path, member.offset_data, member.size)
        self._unpacked = self._unpacked or tempfile.TemporaryDirectory(prefix="jidfrx-")
        room = shutil.disk_usage(self._unpacked.name).free // 2
        check_limit(self.label(name), member.size, room, ", half of the free temporary space")
        copy = Path(self._unpacked.name, str(member.offset))
        with parsing(self.path, "a SigMF archive"), tarfile.open(self.path) as tar:
            source = tar.extractfile(member)
            assert source is not None
            with copy.open("wb") as target:
                shutil.copyfileobj(source, target)
        return Extent.whole(copy)


def open_sigmf(path: Path, recording: str | None, verify: bool) -> Recording:
    if path.name.lower().endswith(ARCHIVES):
        archive = Archive(path, verify)
        return _open(archive, _choose(archive, recording))
    return _open(Folder(path.parent, verify), path.name.replace(DATA, META))


def _choose(archive: Archive, wanted: str | None) -> str:
    names = [name for name in archive.members if name.endswith((META, COLLECTION))]
    if not names:
        raise InputError(f"{archive.path}: holds no SigMF recording")
    matches = [
        name
        for name in names
        for stem in [posixpath.splitext(name)[0]]
        if wanted in (None, name, stem, posixpath.basename(name), posixpath.basename(stem))
    ]
    if len(matches) != 1:
        listed = ", ".join(name.removesuffix(META) for name in names)
        missing = "" if matches else f"has no recording {wanted!r}; "
        raise InputError(f"{archive.path}: {missing}choose one with --recording: {listed}")
    return matches[0]


def _check_hash(label: str, extent: Extent, expected: object) -> None:
    digest = hashlib.sha512()
    for start in range(0, extent.size, 1 << 22):
        digest.update(extent.read(start, min(1 << 22, extent.size - start)))
    if digest.hexdigest() != str(expected).lower():
        raise InputError(
            f"{label}: wrong SHA-512 checksum, so it is truncated or altered; "
            "--no-verify reads it anyway"
        )


def _field(label: str, section: Any, key: str, kind: Any, default: Any = ...) -> Any:
    value = section.get(key, default) if isinstance(section, dict) else ...
    if value is ...:
        raise InputError(f"{label}: {key} is missing")
    if kind is int and isinstance(value, float) and value.is_integer():
        value = int(value)
    if value is not default and (
        isinstance(value, bool) or not isinstance(value, kind) or (kind is int and value < 0)
    ):
        raise InputError(f"{label}: {key} cannot be {str(value)[:40]!r}")
    return value


def _beside(label: str, name: str, other: object) -> str:
    """A file that metadata names. It must be a neighbour, so metadata cannot point elsewhere."""
    if not isinstance(other, str) or not other or "\0" in other or ".." in other.split("/"):
        raise InputError(f"{label}: {other!r} is not the name of a file beside it")
    if posixpath.isabs(other):
        raise InputError(f"{label}: {other!r} must be a relative name")
    return posixpath.normpath(posixpath.join(posixpath.dirname(name), other))


def _open(folder: Folder, name: str) -> Recording:
    label, extent = folder.label(name), folder.find(name)
    check_limit(label, extent.size, METADATA_LIMIT, " for metadata")
    with parsing(label, "JSON"):
        document = json.loads(extent.read(0, extent.size))
    return (_collection if name.endswith(COLLECTION) else _recording)(folder, name, document)


def _collection(folder: Folder, name: str, document: Any) -> Recording:
    label = folder.label(name)
    streams = _field(label, _field(label, document, "collection", dict), "core:streams", list)
    if not streams:
        raise InputError(f"{label}: lists no recordings")
    parts = []
    for stream in streams:
        if isinstance(stream, list):  # the older [name, hash] form
            stream = dict(zip(("name", "hash"), stream, strict=False))
        member = _beside(label, name, _field(label, stream, "name", str)).removesuffix(META) + META
        if folder.verify and stream.get("hash"):
            _check_hash(folder.label(member), folder.find(member), stream["hash"])
        parts.append(_open(folder, member))
    return SideBySide(label, parts)


def _recording(folder: Folder, name: str, document: Any) -> Recording:
    label = folder.label(name)
    header = _field(label, document, "global", dict)
    datatype = Datatype(_field(label, header, "core:datatype", str), label, real=True)
    antennas = _field(label, header, "core:num_channels", int, 1)
    rate = _field(label, header, "core:sample_rate", (int, float), None)
    if not antennas:
        raise InputError(f"{label}: core:num_channels cannot be 0")
    if header.get("core:metadata_only") is True:
        raise InputError(f"{label}: is metadata only, with no samples")
    own = posixpath.basename(name).removesuffix(META) + DATA
    data_name = _beside(label, name, _field(label, header, "core:dataset", str, own))
    data, data_label = folder.find(data_name), folder.label(data_name)
    captures = _field(label, document, "captures", list, [])
    extents = _extents(label, data_label, data, header, captures, datatype.size * antennas)
    recording = Interleaved(data_label, extents, datatype, antennas, rate, keep=folder)
    if folder.verify and "core:sha512" in header:
        _check_hash(data_label, data, header["core:sha512"])
    _validate(label, {"global": header, "captures": captures[:100], "annotations": []})
    return recording


def _extents(
    label: str, data_label: str, data: Extent, header: Any, captures: list[Any], step: int
) -> list[Extent]:
    """The bytes that are samples: all but each capture's header, and the trailing bytes."""
    starts = [_field(label, capture, "core:sample_start", int, 0) for capture in captures]
    if starts != sorted(starts):
        raise InputError(f"{label}: its captures are out of order")
    first = _field(label, header, "core:offset", int, 0)
    sample = first if starts and starts[0] >= first else 0
    extents, at = [], 0
    for start, capture in zip(starts, captures, strict=True):
        extents.append(Extent(data.path, data.offset + at, (start - sample) * step))
        at += extents[-1].size + _field(label, capture, "core:header_bytes", int, 0)
        sample = start
    left = data.size - _field(label, header, "core:trailing_bytes", int, 0) - at
    if left < 0:
        raise InputError(f"{data_label}: truncated; it is {-left} bytes short of its metadata")
    return [*extents, Extent(data.path, data.offset + at, left)]


def _validate(label: str, document: dict[str, Any]) -> None:
    """Faults in fields that decoding does not need are worth a warning, and no more."""
    from jsonschema import ValidationError
    from sigmf.validate import validate

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            validate(document)
    except (ValidationError, KeyError, TypeError) as error:
        cause = str(getattr(error, "message", error))[:200]
        warnings.warn(f"{label} is not valid SigMF: {cause}", stacklevel=2)
