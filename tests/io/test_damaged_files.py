"""Seeded fuzzing of our own parsers: any file gives its data or an InputError."""

import contextlib
import io
import json
import random
import sys
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.io
import scipy.io.wavfile
from recordings import (
    SIGNAL,
    archive,
    chunk,
    collection,
    hdf5,
    mat73_with_cells,
    meta_header,
    sigmf,
    wav,
)

import jidfrx
from jidfrx.io import InputError, load_receiver, open_recording, read_symbols, save_receiver

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "ignore::DeprecationWarning")
ROUNDS = 250
ARCHIVES = {"sigmf": "w", "sigmf.gz": "w:gz", "sigmf.zip": "zip"}
RADIO = ["chunks.wav", "rf64.wav", "flac", "ogg", "meta", "hdr", "cells.mat"]
TEXTS = {
    "txt": "title\na;b\n1,5+1i;(-1-1j)\n1e-3 - 2i;4\n-1;+1\n",
    "csv": '"",re,im\n0,"1",2\n1,3,4 # note\n2,5,6\n3,7,8\n',
    "py": "n = 3\np = np.array([[1, 2j], [(1+1j), -1.],\n [3, 4]], dtype=complex64)\n",
    "m": "p = [1 -1 ...\n 1i; 2 3 4]';\n",
    "json": '{"p": [{"re": 1, "im": 2}, "1+1j", 3], "n": 3}',
}
ODD_VALUES = [
    None,
    True,
    -1,
    0,
    1,
    7,
    2**70,
    1.5,
    1e308,
    float("nan"),
    10**400,
    "",
    "x",
    "../x",
    "\0",
    "cf32",
    [],
    [[]],
    {},
]


def mutated(rng, data):
    data = bytearray(data)
    for _ in range(rng.randint(1, 4)):
        at = rng.randrange(min(len(data), rng.choice([128, 10**6])) + 1)
        piece = rng.choice(
            [rng.randbytes(1), bytes([rng.choice(b"0919-+.,;ej\n\t \0()[]{}='#")]), b""]
        )
        data[at : at + rng.choice([0, 1, 1, 1, 5, 10**6 * (rng.random() < 0.2)])] = piece
    return bytes(data)


def read_recording(path):
    variable = "frames{2}" if path.name.endswith("cells.mat") else None
    recording = open_recording(path, verify=False, variable=variable)
    assert recording.read().shape == (recording.length, recording.antennas)


def read_text(path):
    assert np.isfinite(read_symbols(path)).all()


def sample(kind, folder):
    path = folder / f"sample.{kind}"
    if kind in ("npy", "npz"):
        (np.save if kind == "npy" else np.savez)(path, SIGNAL)
    elif kind in TEXTS:
        path.write_text(TEXTS[kind])
    elif kind in ("mat", "v7.mat"):
        variables = {"note": "text", "cap": {"rx": SIGNAL[:9, :2], "runs": [{"a": 1}]}}
        scipy.io.savemat(path, variables, do_compression=kind != "mat")
    elif kind == "h5":
        hdf5(path, rx=SIGNAL)
    elif kind == "wav":
        scipy.io.wavfile.write(path, 8000, np.arange(40, dtype="i2").reshape(-1, 2))
    elif kind == "chunks.wav":
        path.write_bytes(wav(*3 * [chunk(b"kiwi", bytes(9)), chunk(b"data", bytes(24))], bits=24))
    elif kind == "rf64.wav":
        sizes = chunk(b"ds64", np.array([0, 40, 10, 0], "<u8").tobytes()[:28])
        path.write_bytes(wav(sizes, chunk(b"data", bytes(40), -1), kind=b"RF64", claim=-1))
    elif kind in ("flac", "ogg"):
        pytest.importorskip("soundfile").write(path, np.tile(SIGNAL.real[:, :2], (9, 1)), 8000)
    elif kind == "meta":
        path.write_bytes(3 * (meta_header(16, time=1.5, frequency=1e8) + bytes(16)))
    elif kind == "hdr":
        path.write_bytes(3 * meta_header(16, time=1.5, frequency=1e8))
        path.with_suffix("").write_bytes(bytes(48))
    elif kind == "cells.mat":
        mat73_with_cells(path)
    elif kind == "state":
        save_receiver(jidfrx.LMS(2), path)
    elif kind in ARCHIVES:
        archive(path, [sigmf(folder / "a")], mode=ARCHIVES[kind])
    elif kind == "sigmf-collection":
        collection(path, [sigmf(folder / "a"), sigmf(folder / "b")])
    else:
        captures = [
            {"core:sample_start": n, "core:header_bytes": 0, "core:global_index": 2 * n}
            | {"core:frequency": 1e8 + n}
            for n in (0, 9)
        ]
        fields = {"trailing_bytes": 0, "offset": 0, "sample_rate": 1, "dataset": "x.dat"}
        fields["extensions"] = [{"name": "x", "version": "1.0.0", "optional": True}]
        sigmf(folder / "sample", captures=captures, **fields)
    return path


@pytest.mark.parametrize(
    "kind",
    ["npy", "npz", "mat", "v7.mat", "h5", "wav", "state", "sigmf-meta", *ARCHIVES, *TEXTS, *RADIO],
)
def test_damaged_bytes(kind, tmp_path):
    path, rng, refused = sample(kind, tmp_path), random.Random(kind), 0
    read = read_text if kind in TEXTS else load_receiver if kind == "state" else read_recording
    original = path.read_bytes()
    read(path)
    for _ in range(ROUNDS):
        path.write_bytes(mutated(rng, original))
        try:
            read(path)
        except InputError as error:
            assert str(tmp_path) in str(error)
            refused += 1
    assert refused > ROUNDS / 20


def test_a_damaged_wav_on_a_pipe(monkeypatch, tmp_path):
    original, rng, read = sample("chunks.wav", tmp_path).read_bytes(), random.Random(0), 0
    for _ in range(ROUNDS):
        monkeypatch.setattr(
            sys, "stdin", SimpleNamespace(buffer=io.BytesIO(mutated(rng, original)))
        )
        with contextlib.suppress(InputError):
            read += len(open_recording("-", real=True).read()) > 0
    assert 0 < read < ROUNDS


def places(node):
    for key in range(len(node)) if isinstance(node, list) else list(node):
        yield node, key
        if isinstance(node[key], list | dict):
            yield from places(node[key])


@pytest.mark.parametrize("kind", ["sigmf-meta", "sigmf-collection"])
def test_every_odd_value_in_every_field(kind, tmp_path):
    path = sample(kind, tmp_path)
    document = json.loads(path.read_text())
    for node, key in list(places(document)):
        original = node[key]
        for node[key] in ODD_VALUES:
            path.write_text(json.dumps(document))
            with contextlib.suppress(InputError):
                read_recording(path)
        node[key] = original


@pytest.mark.parametrize("form", ["{}\n", "{},", "{} % n\n", "[{}],\n"])
def test_no_damage_to_one_value_drops_it(form, tmp_path):
    """Whatever is typed beside a number, the file gives all of its symbols or is refused."""
    rng, path, right = random.Random(form), tmp_path / "p.txt", [1, -1, -1, 1, 1, -1]
    for _ in range(ROUNDS):
        cells, at = list(map(str, right)), rng.choice([0, 0, 3, 5])
        extra = "".join(rng.choices(["pilot", *"p =:'()[]\t"], k=rng.randint(1, 3)))
        cells[at] = rng.choice([f"{extra} {cells[at]}", f"{cells[at]} {extra}"])
        path.write_text("".join(map(form.format, cells)))
        with contextlib.suppress(InputError):
            assert read_symbols(path).tolist() == right, path.read_text()
