"""Seeded fuzzing of our own parsers: any file gives its data or an InputError."""

import contextlib
import json
import random

import numpy as np
import pytest
from recordings import SIGNAL, archive, collection, sigmf

import jidfrx
from jidfrx.io import InputError, load_receiver, open_recording, read_symbols, save_receiver

pytestmark = pytest.mark.filterwarnings("ignore:.*not valid SigMF", "ignore::DeprecationWarning")
ROUNDS = 400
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
        piece = rng.choice([rng.randbytes(1), bytes([rng.choice(b"0919-+.,;ej\n\t \0()")]), b""])
        data[at : at + rng.choice([0, 1, 1, 1, 5, 10**6 * (rng.random() < 0.2)])] = piece
    return bytes(data)


def read_recording(path):
    recording = open_recording(path, verify=False)
    assert recording.read().shape == (recording.length, recording.antennas)


def read_text(path):
    assert np.isfinite(read_symbols(path)).all()


def sample(kind, folder):
    path = folder / f"sample.{kind}"
    if kind in ("npy", "npz"):
        (np.save if kind == "npy" else np.savez)(path, SIGNAL)
    elif kind == "txt":
        path.write_text("title\na;b\n1,5+1i;(-1-1j)\n1e-3 - 2i;4\n-1;+1\n")
    elif kind == "state":
        save_receiver(jidfrx.LMS(2), path)
    elif kind == "sigmf":
        archive(path, [sigmf(folder / "a")])
    elif kind == "sigmf-collection":
        collection(path, [sigmf(folder / "a"), sigmf(folder / "b")])
    else:
        captures = [{"core:sample_start": n, "core:header_bytes": 0} for n in (0, 9)]
        fields = {"trailing_bytes": 0, "offset": 0, "sample_rate": 1, "dataset": "x.dat"}
        sigmf(folder / "sample", captures=captures, **fields)
    return path


@pytest.mark.parametrize("kind", ["npy", "npz", "txt", "state", "sigmf", "sigmf-meta"])
def test_damaged_bytes(kind, tmp_path):
    path, rng, refused = sample(kind, tmp_path), random.Random(kind), 0
    read = {"txt": read_text, "state": load_receiver}.get(kind, read_recording)
    original = path.read_bytes()
    read(path)
    for _ in range(ROUNDS):
        path.write_bytes(mutated(rng, original))
        try:
            read(path)
        except InputError as error:
            assert str(tmp_path) in str(error)
            refused += 1
    assert refused > ROUNDS / 10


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
