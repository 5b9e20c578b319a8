"""Sample files, written without the product's own writers."""

import hashlib
import io
import json
import tarfile

import numpy as np

SIGNAL = np.random.default_rng(0).uniform(-0.9, 0.9, (50, 6)).view(complex)


def encoded(signal, datatype):
    parts = np.ascontiguousarray(signal).view(float)
    kind, bits = datatype[1], int(datatype[2:].split("_")[0])
    if kind != "f":
        parts = np.rint(parts * 2 ** (bits - 1)) + (kind == "u") * 2 ** (bits - 1)
    return parts.astype(f"{'>' if '_be' in datatype else '<'}{kind}{bits // 8}").tobytes()


def sigmf(stem, signal=SIGNAL, datatype="cf32_le", data=None, captures=None, **fields):
    data = encoded(signal, datatype) if data is None else data
    fields = {
        "datatype": datatype,
        "version": "1.2.0",
        "num_channels": signal.shape[1],
        "sha512": hashlib.sha512(data).hexdigest(),
    } | fields
    document = {
        "global": {f"core:{key}": value for key, value in fields.items()},
        "captures": captures or [{"core:sample_start": 0}],
        "annotations": [],
    }
    stem.with_name(fields.get("dataset", stem.name + ".sigmf-data")).write_bytes(data)
    meta = stem.with_name(stem.name + ".sigmf-meta")
    meta.write_text(json.dumps(document))
    return meta


def collection(path, metas):
    streams = [
        {"name": meta.stem, "hash": hashlib.sha512(meta.read_bytes()).hexdigest()} for meta in metas
    ]
    path.write_text(json.dumps({"collection": {"core:version": "1.2.0", "core:streams": streams}}))
    return path


def archive(path, metas, folder="{}/", mode="w"):
    with tarfile.open(path, mode) as tar:
        for meta in metas:
            for file in meta, meta.with_suffix(".sigmf-data"):
                member = tarfile.TarInfo(folder.format(meta.stem) + file.name)
                member.size = file.stat().st_size
                tar.addfile(member, io.BytesIO(file.read_bytes()))
    return path


def mat73(path, **arrays):
    import h5py

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, array in arrays.items():
            file[name] = np.ascontiguousarray(array.T).view([("real", "f8"), ("imag", "f8")])
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
