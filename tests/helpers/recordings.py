"""Sample files, written without the product's own writers."""

import hashlib
import io
import json
import struct
import tarfile
import zipfile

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
    files = [file for meta in metas for file in (meta, meta.with_suffix(".sigmf-data"))]
    members = {folder.format(f.stem) + f.name: f.read_bytes() for f in files if f.exists()}
    if mode == "zip":
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as packed:
            for name, data in members.items():
                packed.writestr(name, data)
        return path
    with tarfile.open(path, mode) as tar:
        for name, data in members.items():
            member = tarfile.TarInfo(name)
            member.size = len(data)
            tar.addfile(member, io.BytesIO(data))
    return path


def hdf5(path, header=b"", **arrays):
    import h5py

    with h5py.File(path, "w", userblock_size=512 * bool(header)) as file:
        file.update(arrays)
    with open(path, "r+b") as file:
        file.write(header)


def mat73(path, **arrays):
    parts = [("real", "f8"), ("imag", "f8")]
    stored = {
        name: np.ascontiguousarray(x.T).view(parts if np.iscomplexobj(x) else x.dtype)
        for name, x in arrays.items()
    }
    hdf5(path, b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM", **stored)


def chunk(name, body, claim=None, order="<"):
    size = len(body) if claim is None else claim
    return name + struct.pack(f"{order}I", size % 2**32) + body + bytes(len(body) % 2)


def wav(*chunks, bits=16, channels=2, code=1, kind=b"RIFF", claim=None):
    """The format, at 48 kHz, and then these chunks."""
    order, step = ">" if kind == b"RIFX" else "<", channels * bits // 8
    form = struct.pack(f"{order}HHIIHH", code, channels, 48_000, 48_000 * step, step, bits)
    return chunk(kind, b"WAVE" + chunk(b"fmt ", form, None, order) + b"".join(chunks), claim, order)


def meta_header(size, item=8, kind=5, time=0.0, frequency=None, rate=48_000):
    """As GNU Radio's File Meta Sink writes one."""

    def dictionary(**values):
        pairs = (
            struct.pack(">4BB", 9, 7, 2, 0, len(k)) + k.encode() + v for k, v in values.items()
        )
        return b"".join(pairs) + b"\6"

    extra = dictionary(**{"rx_freq": struct.pack(">Bd", 4, frequency)} if frequency else {})
    return extra.join([dictionary(
        strt=struct.pack(">BQ", 11, 149 + len(extra)), bytes=struct.pack(">BQ", 11, size),
        cplx=b"\0", type=struct.pack(">Bi", 3, kind), size=struct.pack(">Bi", 3, item),
        rx_time=struct.pack(">BIBQBd", 12, 2, 11, int(time), 4, time % 1),
        rx_rate=struct.pack(">Bd", 4, rate), version=struct.pack(">Bi", 3, 0),
    ), b""])  # fmt: skip


def mat73_with_cells(path):
    """frames = {noise, SIGNAL, {SIGNAL(1:9, :)}}, and a struct array with a field rx."""
    import h5py

    mat73(
        path,
        **{f"#refs#/{k}": x for k, x in zip("abc", (-SIGNAL, SIGNAL, SIGNAL[:9]), strict=True)},
    )
    with h5py.File(path, "r+") as file:

        def references(name, members, kind=None):
            own = [[file[f"#refs#/{member}"].ref] for member in members]
            made = file.create_dataset(name, data=own, dtype=h5py.ref_dtype)
            made.attrs.update({"MATLAB_class": np.bytes_(kind)} if kind else {})

        references("#refs#/d", "c", "cell")
        references("frames", "abd", "cell")
        references("runs/rx", "ab")
