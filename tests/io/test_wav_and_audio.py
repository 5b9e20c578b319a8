"""WAV files as recorders leave them, and compressed audio."""

import contextlib
import io
import os
import struct
import sys
import tracemalloc
import warnings
from types import SimpleNamespace

import numpy as np
import pytest
from recordings import chunk, encoded, wav

from jidfrx.io import InputError, open_recording

SIGNAL = np.random.default_rng(0).uniform(-0.9, 0.9, (3000, 2)).view(complex)
PCM = encoded(SIGNAL, "ci16_le")
TRAILERS = chunk(b"LIST", b"INFOISFT\3\0\0\0ab\0") + chunk(b"own ", bytes(7))
pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def read(path, content, **options):
    path.write_bytes(content)
    recording = open_recording(path, **options)
    np.testing.assert_array_equal(recording.read(1001, 700), recording.read()[1001:1701])
    return recording.read()


def piped(monkeypatch, content):
    monkeypatch.setattr(sys, "stdin", SimpleNamespace(buffer=io.BytesIO(content)))
    return open_recording("-")


@pytest.mark.parametrize("claim", [0, 4, len(PCM) // 2, len(PCM) + 6, len(PCM) + len(TRAILERS), -1])
@pytest.mark.parametrize("trailers", [b"", TRAILERS])
@pytest.mark.parametrize("riff", [0, 36, None, -1])
def test_a_size_that_is_wrong(claim, trailers, riff, tmp_path):
    with pytest.warns(UserWarning, match="claims.*holds 3000"):
        samples = read(tmp_path / "a", wav(chunk(b"data", PCM, claim), trailers, claim=riff))
    np.testing.assert_allclose(samples, SIGNAL, atol=3e-5)


@pytest.mark.parametrize("after", [TRAILERS, b"TAG" + bytes(125), chunk(b"LIST", bytes(9), 99)])
def test_what_follows_a_size_that_is_right_is_left_out(after, tmp_path):
    content = wav(chunk(b"auxi", bytes(5)), chunk(b"data", PCM)) + after
    np.testing.assert_allclose(read(tmp_path / "a", content), SIGNAL, atol=3e-5)


def test_samples_that_spell_a_name_are_no_chunk(tmp_path):
    data = bytearray(np.random.default_rng(0).integers(97, 123, 3000, np.uint8))
    data[1004:1008] = struct.pack("<I", 100)
    with pytest.warns(UserWarning, match="claims 1000"):
        content = wav(chunk(b"data", data, 1000), bits=8, channels=1)
        assert len(read(tmp_path / "a", content, real=True)) == 3000


def test_a_file_that_ends_within_a_sample(tmp_path):
    with pytest.warns(UserWarning, match="2999 and part"):
        assert len(read(tmp_path / "a", wav(chunk(b"data", PCM))[:-3])) == 2999


def test_many_data_chunks_in_a_file_and_on_a_pipe(tmp_path, monkeypatch):
    pieces = (PCM[first : first + 1000] for first in range(0, len(PCM), 1000))
    content = wav(
        *(chunk(b"kiwi", bytes(10)) + chunk(b"data", own) for own in pieces), TRAILERS[:24]
    )
    np.testing.assert_allclose(read(tmp_path / "a", content), SIGNAL, atol=3e-5)
    np.testing.assert_allclose(piped(monkeypatch, content).read(), SIGNAL, atol=3e-5)


@pytest.mark.parametrize("claim", [0, 4002, 0x7FFFFFFF, -1])
def test_a_pipe_gives_every_sample_whatever_its_size_says(claim, monkeypatch):
    recording = piped(monkeypatch, wav(chunk(b"data", PCM, claim)))
    assert recording.sample_rate == 48_000
    np.testing.assert_allclose(recording.read(), SIGNAL, atol=3e-5)


@pytest.mark.parametrize("kind", [b"RIFF", b"RF64"])
def test_a_file_of_over_4_gib(kind, tmp_path):
    size, path = 5 << 30, tmp_path / "a.wav"
    sizes = chunk(b"ds64", struct.pack("<QQQI", 0, size, size // 4, 0)) * (kind == b"RF64")
    path.write_bytes(head := wav(sizes, chunk(b"data", b"", -1 if sizes else size), kind=kind))
    os.truncate(path, len(head) + size - len(PCM))
    with path.open("ab") as file:
        file.write(PCM + TRAILERS)
    with pytest.warns(UserWarning, match="claims") if kind == b"RIFF" else contextlib.nullcontext():
        recording = open_recording(path)
    assert recording.length == size // 4
    np.testing.assert_allclose(recording.read(size // 4 - 3000), SIGNAL, atol=3e-5)


@pytest.mark.parametrize("subtype", ["PCM_U8", "PCM_24", "PCM_32", "FLOAT", "DOUBLE", "ULAW"])
@pytest.mark.parametrize("form", ["WAV", "WAV BIG", "WAVEX", "RF64", "W64"])
def test_every_kind_of_sample_is_what_libsndfile_reads(subtype, form, tmp_path):
    soundfile, path, (form, *order) = pytest.importorskip("soundfile"), tmp_path / "a", form.split()
    soundfile.write(path, SIGNAL.view(float), 8000, subtype, *order, format=form)
    theirs = soundfile.read(path)[0].view(complex)
    np.testing.assert_allclose(read(path, path.read_bytes()), theirs, atol=1e-7, rtol=0)


def test_24_bits_are_streamed(tmp_path):
    path = tmp_path / "a.wav"
    path.write_bytes(wav(chunk(b"data", b"", 6 << 24), bits=24))
    os.truncate(path, 44 + (6 << 24))
    tracemalloc.start()
    assert open_recording(path).read(1 << 23, 10).shape == (10, 1)
    assert tracemalloc.get_traced_memory()[1] < 20e6
    tracemalloc.stop()


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"RIFF\0\0\0\0WAVE", "no format"),
        (wav(), "no samples"),
        (wav(chunk(b"data", b""), TRAILERS), "no samples"),
        (wav(chunk(b"data", PCM), bits=64), "64 bits"),
        (bytes(100), "not a WAV"),
    ],
)
def test_one_without_samples_says_so(content, words, tmp_path):
    with pytest.raises(InputError, match=words):
        read(tmp_path / "a.wav", content)


@pytest.mark.parametrize(("form", "tolerance"), [("FLAC", 4e-5), ("OGG", 0.1)])
def test_compressed_audio_whole_and_cut_off(form, tolerance, tmp_path):
    tone, path = 0.5 * np.exp(0.05j * np.arange(200_000) ** 1.1)[:, None], tmp_path / "a"
    pytest.importorskip("soundfile").write(path, tone.view(float), 48_000, format=form)
    content = path.read_bytes()
    np.testing.assert_allclose(read(path, content), tone, atol=tolerance)
    assert open_recording(path).sample_rate == 48_000
    with warnings.catch_warnings(action="ignore"):
        half = read(path, content[: len(content) * 2 // 3])
    assert 40_000 < len(half) < 150_000
    np.testing.assert_allclose(half, tone[: len(half)], atol=tolerance)


def test_a_flac_file_that_was_never_told_its_length(tmp_path):
    path = tmp_path / "a.flac"
    pytest.importorskip("soundfile").write(path, SIGNAL.view(float), 48_000)
    content = bytearray(path.read_bytes())
    content[22:26] = bytes(4)
    with pytest.warns(UserWarning, match="unfinished"):
        np.testing.assert_allclose(read(path, content), SIGNAL, atol=4e-5)


def test_without_soundfile_it_says_what_to_install(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "soundfile", None)
    with pytest.raises(InputError, match="pip install soundfile"):
        read(tmp_path / "a", b"OggS" + bytes(60))
