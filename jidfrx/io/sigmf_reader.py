"""SigMF recordings, collections and archives.

The `sigmf` package validates the metadata. Samples are located here, because its reader (1.14)
mishandles several capture headers, several recordings in an archive, and cf64.
"""

import hashlib
import json
import posixpath
import warnings
from pathlib import Path
from typing import Any

from .archives import Archive, Folder
from .files import InputError, check_limit, parsing
from .formats import COLLECTION, DATA, META, check_raw
from .raw import SIGNATURE, Datatype, Extent, Interleaved
from .recording import Recording, SideBySide, warn_of_gaps
from .text import decode_text

METADATA_LIMIT = 64 << 20
# These describe a recording, and change nothing in how its samples are read.
EXTENSIONS = ("adsb", "antenna", "capture_details", "signal", "spatial", "traceability", "wifi")


def open_sigmf(path: Path, kind: str, wanted: str | None, verify: bool) -> Recording:
    folder = Folder(path.parent) if kind == "SigMF" else Archive(path, kind)
    name = _choose(folder, wanted) if isinstance(folder, Archive) else path.name
    document = _document(folder, name)
    if isinstance(document, dict) and "collection" in document:
        parts = []
        for member, digest in _streams(folder, name, document):
            if verify and digest:
                _check_hash(folder.label(member), folder.find(member), digest)
            parts.append(_recording(folder, member, _document(folder, member), verify))
        recording: Recording = SideBySide(folder.label(name), parts)
    else:
        recording = _recording(folder, name, document, verify)
    recording.files = folder.files
    return recording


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
    for name in [name for name in matches if name.endswith(COLLECTION)][:100]:
        streams = _streams(archive, name, _document(archive, name))
        gathered = {archive.full_name(member) for member, _ in streams}
        matches = [match for match in matches if match not in gathered]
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


def _document(folder: Folder, name: str) -> Any:
    label, extent = folder.label(name), folder.find(name)
    check_limit(label, extent.size, METADATA_LIMIT, " for metadata")
    with parsing(label, "JSON"):
        return json.loads(decode_text(extent.read(0, extent.size)))


def _streams(folder: Folder, name: str, document: Any) -> list[tuple[str, object]]:
    """A collection's recordings, each with the hash of its metadata."""
    label = folder.label(name)
    collection = _field(label, document, "collection", dict)
    _check_extensions(label, collection)
    found = []
    for stream in _field(label, collection, "core:streams", list):
        if isinstance(stream, list):  # the older [name, hash] form
            stream = dict(zip(("name", "hash"), stream, strict=False))
        member = _beside(label, name, _field(label, stream, "name", str))
        found.append((member.removesuffix(META) + META, stream.get("hash")))
    if not found:
        raise InputError(f"{label}: lists no recordings")
    return found


def _check_extensions(label: str, section: Any) -> None:
    listed = _field(label, section, "core:extensions", (list, dict), [])
    if isinstance(listed, dict):  # the older form maps a name to its version, or to "optional"
        listed = [{"name": key, "optional": value == "optional"} for key, value in listed.items()]
    for extension in listed:
        name = _field(label, extension, "name", str)
        if name not in EXTENSIONS and extension.get("optional") is False:
            raise InputError(f"{label}: needs the extension {name!r}, which jidfrx does not know")


def _recording(folder: Folder, name: str, document: Any, verify: bool) -> Recording:
    label = folder.label(name)
    header = _field(label, document, "global", dict)
    _check_extensions(label, header)
    datatype = Datatype(_field(label, header, "core:datatype", str), label, real=True)
    antennas = _field(label, header, "core:num_channels", int, 1)
    rate = _field(label, header, "core:sample_rate", (int, float), None)
    if rate is not None and not 0 <= rate < 1e300:
        raise InputError(f"{label}: core:sample_rate cannot be {str(rate)[:40]}")
    if not antennas:
        raise InputError(f"{label}: core:num_channels cannot be 0")
    own = posixpath.splitext(posixpath.basename(name))[0] + DATA
    data_name = _beside(label, name, _field(label, header, "core:dataset", str, own))
    if header.get("core:metadata_only") and not (
        "core:dataset" in header and folder.has(data_name)
    ):
        raise InputError(f"{label}: is metadata only, with no samples")
    data, data_label = folder.find(data_name), folder.label(data_name)
    captures = _field(label, document, "captures", list, [])
    extents, rows = _extents(label, data, header, captures, datatype.size * antennas)
    if not captures or not captures[0].get("core:header_bytes"):
        head = data.read(0, min(data.size, SIGNATURE))
        check_raw(data_label, head, f"name that file itself, or give {label} core:header_bytes")
    recording = Interleaved(data_label, extents, datatype, antennas, rate, keep=folder)
    if verify and "core:sha512" in header:
        _check_hash(data_label, data, header["core:sha512"])
    recording.gaps = _gaps(label, captures, rows)
    tuned = zip(rows, (capture.get("core:frequency") for capture in captures), strict=False)
    recording.tune({row: hertz for row, hertz in tuned if type(hertz) in (int, float)})
    _validate(label, {"global": header, "captures": captures[:100], "annotations": []})
    return recording


def _extents(
    label: str, data: Extent, header: Any, captures: list[Any], step: int
) -> tuple[list[Extent], list[int]]:
    """The bytes that are samples, and the first row of each capture that lies among them."""
    starts = [_field(label, capture, "core:sample_start", int, 0) for capture in captures]
    if starts != sorted(starts):
        raise InputError(f"{label}: its captures are out of order")
    offset = _field(label, header, "core:offset", int, 0)
    first = offset if starts and starts[0] >= offset else 0
    end = data.size - _field(label, header, "core:trailing_bytes", int, 0)
    extents, rows, at = [], [0], 0
    for start, capture in zip(starts, captures, strict=True):
        size = (start - first - rows[-1]) * step
        if at + size > end:
            warnings.warn(
                f"{label}: the capture at sample {start} starts past the end of the data, which "
                "may be truncated",
                stacklevel=2,
            )
            break
        extents.append(Extent(data.path, data.offset + at, size))
        rows.append(start - first)
        at += size + _field(label, capture, "core:header_bytes", int, 0) * (at + size < end)
    if at > end:
        raise InputError(f"{label}: its data is truncated, and {at - end} bytes short")
    return [*extents, Extent(data.path, data.offset + at, end - at)], rows[1:]


def _gaps(label: str, captures: list[Any], rows: list[int]) -> dict[int, int]:
    """Where core:global_index, the recorder's own count, runs ahead of the samples."""
    gaps: dict[int, int] = {}
    lead = None
    for row, capture in zip(rows, captures, strict=False):
        implied = capture.get("core:sample_start", 0) if lead is None else row + lead
        before, lead = lead, _field(label, capture, "core:global_index", int, implied) - row
        if before is not None and lead < before:
            warnings.warn(
                f"{label}: core:global_index goes back at sample {row}, so what was lost there is "
                "not known",
                stacklevel=2,
            )
        elif before is not None and lead > before and row:
            gaps[row] = gaps.get(row, 0) + lead - before
    warn_of_gaps(label, gaps)
    return gaps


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
