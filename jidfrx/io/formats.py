"""What kind of file some bytes begin. Every reader of a user's file asks here."""

import re
import zipfile
from pathlib import Path
from typing import Literal

from .files import InputError, file_size, parsing
from .text import decode_text

Kind = Literal[
    "npy", "npz", "MATLAB", "HDF5", "text", "WAV", "ZIP", "tar", "compressed", "SigMF", "raw",
    "audio", "File Meta Sink",
]  # fmt: skip
ARRAYS = ("npy", "npz", "MATLAB", "HDF5", "text")
ARCHIVES = ("ZIP", "tar", "compressed")
META, DATA, COLLECTION = ".sigmf-meta", ".sigmf-data", ".sigmf-collection"
HEADERS = ".hdr"  # follows the name of a File Meta Sink recording, for its detached headers
HEAD = 8192

SIGNATURES: dict[Kind, bytes] = {
    "npy": rb"\x93NUMPY",
    "HDF5": rb"(|.{512}|.{1024}|.{2048}|.{4096})\x89HDF\r\n\x1a\n|MATLAB 7\.3",
    "MATLAB": rb"MATLAB 5|[ -~]{4}.{120}(\0\x01IM|\x01\0MI)",
    "WAV": rb"(RIFF|RIFX|RF64|BW64)....WAVE",
    "audio": rb"fLaC|OggS|caff|\.snd|FORM....AIF|ID3[\x02-\x04]\0|riff\x2e\x91",
    "File Meta Sink": b"\t\a\2\0(\4(strt|cplx|type|size)|\5bytes|\7(rx_rate|rx_time|version))",
    "ZIP": rb"PK(\x03\x04|\x05\x06)",
    "tar": rb".{257}ustar",
    "compressed": rb"\x1f\x8b\x08[\0-\x1f]|\xfd7zXZ\0|BZh.1AY&SY",
}
# Formats that hold samples too. Their headers must never pass for raw ones.
FOREIGN = {
    "a RIFF file but not WAV": rb"RIFF|RIFX|RF64|BW64",
    "compressed; unpack it first": rb"\x28\xb5\x2f\xfd|7z\xbc\xaf|Rar!\x1a|\x04\x22\x4d\x18",
    "in Octave's own format; save it with -v7": rb"Octave-1-[LB]",
    "a pickle, which is never loaded": rb"\x80[\x04\x05]\x95....\0\0\0\0|\x80[\x02\x03]cnumpy",
    "a BLUE, TDMS or pcap file": rb"BLUE[EI]E|TDSm|\xd4\xc3\xb2\xa1|\n\r\r\n....\x4d\x3c",
}
# A file with no signature is damaged, and not raw, if its name promises one.
PROMISES: dict[str, Kind] = {
    ".npy": "npy", ".npz": "npz", ".mat": "MATLAB", ".h5": "HDF5", ".hdf5": "HDF5", ".wav": "WAV",
    ".sigmf": "tar", ".zip": "ZIP", ".gz": "compressed", ".xz": "compressed", ".bz2": "compressed",
    ".flac": "audio", ".ogg": "audio",
}  # fmt: skip


def signed(name: object, head: bytes) -> Kind | None:
    for kind, pattern in SIGNATURES.items():
        if re.match(pattern, head, re.DOTALL):
            return kind
    for what, pattern in FOREIGN.items():
        if re.match(pattern, head, re.DOTALL):
            raise InputError(f"{name}: is {what}")
    return None


def described(kind: Kind) -> str:
    return f"{'an' if kind[0] in 'anH' else 'a'} {kind} file"


def check_raw(name: object, head: bytes, advice: str) -> None:
    """Refuse bytes that are about to be taken for samples, if they begin another format."""
    if kind := signed(name, head):
        raise InputError(f"{name}: holds {described(kind)}, and not raw samples; {advice}")


def recognise(path: Path) -> Kind:
    """By its content. The name counts only where that says nothing."""
    file_size(path)
    with parsing(path, "readable"), path.open("rb") as file:
        head = file.read(HEAD)
    kind, text = signed(path, head), decode_text(head)
    if kind == "ZIP":
        with parsing(path, "a ZIP file"), zipfile.ZipFile(path) as archive:
            return "ZIP" if any(name.endswith(META) for name in archive.namelist()) else "npz"
    if kind:
        return kind
    if path.suffix in (META, COLLECTION) or re.match(r'\s*\{.*"core:\w+"', text, re.DOTALL):
        return "SigMF"
    # Faint samples on a DC offset can all be printable, but they have no lines.
    share = len(re.findall(r"[-+0-9\s,;.]", text)) / max(len(text), 1)
    is_odd = re.search(r"[\0-\x08\x0e-\x1f\x7f]", text) or 10 * text.count("\ufffd") > len(text)
    if share > (0.1 if "\n" in text else 0.8) and not is_odd:
        return "text"
    return PROMISES.get(path.suffix.lower(), "raw")
