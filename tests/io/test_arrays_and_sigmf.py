"""Recordings and pilot files, in the forms that people have them."""

import io
import sys
import tarfile
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.io
import scipy.io.wavfile
from recordings import SIGNAL, archive, collection, encoded, hdf5, mat73, sigmf

from jidfrx.io import InputError, archives, arrays, open_recording, read_symbols, write_sigmf

DATATYPES = {
    "cf32_le": 1e-7,
    "cf64_be": 0,
    "ci16_le": 3e-5,
    "ci8": 6e-3,
    "cu8": 6e-3,
    "ci32_be": 1e-9,
}


def assert_holds(recording, signal=SIGNAL, tolerance=1e-7):
    assert (recording.length, recording.antennas) == signal.shape
    np.testing.assert_allclose(recording.read(), signal, rtol=0, atol=tolerance)
    np.testing.assert_array_equal(np.concatenate(list(recording.chunks(7))), recording.read())
    np.testing.assert_array_equal(recording.read(13, 20), recording.read()[13:33])


@pytest.mark.parametrize("datatype", DATATYPES)
def test_sigmf_datatypes(datatype, tmp_path):
    sigmf(tmp_path / "a", datatype=datatype)
    for name in "a", "a.sigmf-meta", "a.sigmf-data":
        assert_holds(open_recording(tmp_path / name), tolerance=DATATYPES[datatype])
    write_sigmf(tmp_path / "b", [SIGNAL[:9], SIGNAL[9:]], datatype)
    assert (tmp_path / "b.sigmf-data").read_bytes() == encoded(SIGNAL, datatype)


def test_integers_scale_exactly(tmp_path):
    (tmp_path / "a.cu8").write_bytes(bytes([0, 128, 255, 192]))
    assert open_recording(tmp_path / "a.cu8", antennas=2).read().tolist() == [
        [-1, 127 / 128 + 0.5j]
    ]


@pytest.mark.parametrize("offset", [0, 1000])
def test_headers_accumulate_and_are_skipped(offset, tmp_path):
    data = (
        b"HHH" + encoded(SIGNAL[:20], "ci16_le") + b"HHHHH" + encoded(SIGNAL[20:], "ci16_le") + b"T"
    )
    captures = [
        {"core:sample_start": offset, "core:header_bytes": 3},
        {"core:sample_start": offset + 20, "core:header_bytes": 5},
    ]
    fields = {"trailing_bytes": 1, "dataset": "a.dat", "offset": offset}
    meta = sigmf(tmp_path / "a", SIGNAL, "ci16_le", data, captures, **fields)
    assert_holds(open_recording(meta), tolerance=3e-5)


def test_a_collection_and_files_for_each_antenna_keep_their_order(tmp_path):
    metas = [
        sigmf(tmp_path / name, SIGNAL[:, [m]], sample_rate=1e6) for m, name in enumerate("zab")
    ]
    assert_holds(open_recording(collection(tmp_path / "c.sigmf-collection", metas)))
    raws = [meta.with_suffix(".sigmf-data").rename(meta.with_suffix(".bin")) for meta in metas]
    assert_holds(open_recording(raws, datatype="cf32_le"))
    raws[2].write_bytes(raws[2].read_bytes()[8:])
    with pytest.warns(UserWarning, match=r"\.bin has 50 samples, but .*b\.bin has 49"):
        np.testing.assert_allclose(
            open_recording(raws, datatype="fc32").read()[:, :2], SIGNAL[:49, :2]
        )
    raws[2].write_bytes(raws[2].read_bytes()[:200])
    with pytest.raises(InputError, match=r"\.bin has 50 samples, but .*b\.bin has 25"):
        open_recording(raws, datatype="cf32_le")


def test_a_collection_checks_the_hash_of_each_recordings_metadata(tmp_path):
    meta = sigmf(tmp_path / "a")
    path = collection(tmp_path / "c.sigmf-collection", [meta])
    meta.write_text(meta.read_text() + " ")
    with pytest.raises(InputError, match=r"a\.sigmf-meta: wrong SHA-512"):
        open_recording(path)
    assert_holds(open_recording(path, verify=False))


def test_unequal_rates_are_named(tmp_path):
    metas = [sigmf(tmp_path / name, sample_rate=rate) for name, rate in (("a", 100), ("b", 200))]
    with pytest.raises(InputError, match=r"a\.sigmf-data has 100, but .*b\.sigmf-data has 200"):
        open_recording(collection(tmp_path / "c.sigmf-collection", metas))


@pytest.mark.parametrize(
    ("name", "mode"),
    [("a.sigmf", "w"), ("a.sigmf.gz", "w:gz"), ("a.sigmf.zip", "zip"), ("a", "w:xz")],
)
@pytest.mark.parametrize("folder", ["{}/", "", "../up/"])
def test_an_archive_lets_the_user_choose_and_unpacks_nothing(name, mode, folder, tmp_path):
    (tmp_path / "in").mkdir()
    metas = [sigmf(tmp_path / "one"), sigmf(tmp_path / "two", -SIGNAL)]
    path = archive(tmp_path / "in" / name, metas, folder, mode)
    before = set(tmp_path.rglob("*"))
    with pytest.raises(InputError, match=r"--recording: .*one, .*two"):
        open_recording(path)
    assert_holds(open_recording(path, recording="one"))
    assert_holds(open_recording(path, recording="two"), -SIGNAL)
    assert set(tmp_path.rglob("*")) == before
    assert_holds(open_recording(archive(path, metas[:1], folder, mode)))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"datatype": "ri16_le"}, "real-valued"),
        ({"data": bytes(24 * 50 - 5)}, "truncated"),
        ({"trailing_bytes": 2000}, "truncated"),
        ({"extensions": [{"name": "packed", "version": "1", "optional": False}]}, "'packed'"),
        ({"extensions": {"packed": "v1"}}, "'packed'"),
        ({"metadata_only": True, "dataset": "bad.sigmf-data", "data": b"RIFF" + bytes(44)}, "RIFF"),
        ({"captures": [{"core:sample_start": 9}, {"core:sample_start": 0}]}, "out of order"),
        ({"sha512": "0" * 128}, "checksum"),
        ({"num_channels": 0}, "num_channels"),
        ({"num_channels": "3"}, "num_channels"),
        ({"metadata_only": True}, "metadata only"),
        ({"data": b""}, "no samples"),
    ],
)
def test_bad_sigmf_names_the_file_and_the_cause(options, words, tmp_path):
    with pytest.raises(InputError, match=rf"bad\.sigmf-\w+: .*{words}"):
        open_recording(sigmf(tmp_path / "bad", **options))


def test_metadata_cannot_point_outside_its_folder(tmp_path):
    meta = sigmf(tmp_path / "a", dataset="x.dat")
    meta.write_text(meta.read_text().replace("x.dat", "../x.dat"))
    with pytest.raises(InputError, match="beside"):
        open_recording(meta)


def test_harmless_faults_in_metadata_only_warn(tmp_path):
    with pytest.warns(UserWarning, match="not valid SigMF"):
        assert_holds(open_recording(sigmf(tmp_path / "a", author=5)))


WRITERS = {
    "a.npy": lambda path, x: np.save(path, np.ascontiguousarray(x)),
    "fortran.npy": lambda path, x: np.save(path, np.asfortranarray(x).astype(">c16")),
    "a.npz": lambda path, x: np.savez_compressed(path, rx=x, rate=1e6),
    "v5.mat": lambda path, x: scipy.io.savemat(path, {"rx": x, "rate": 1e6, "note": "text"}),
    "v73.mat": lambda path, x: mat73(path, rx=x),
    "v7.mat": lambda path, x: scipy.io.savemat(path, {"cap": {"rx": x}}, do_compression=True),
    "v4.mat": lambda path, x: scipy.io.savemat(path, {"rx": x}, format="4"),
    "a.h5": lambda path, x: hdf5(path, **{"run/iq": x, "gain": np.ones(3)}),
}


@pytest.mark.parametrize("name", WRITERS)
def test_arrays_either_way_round(name, tmp_path):
    path = tmp_path / name
    for stored in SIGNAL, SIGNAL.T:
        WRITERS[name](path, stored)
        assert_holds(open_recording(path), tolerance=0)
    np.testing.assert_array_equal(open_recording(path, antennas=50).read(), SIGNAL.T)
    WRITERS[name](path, SIGNAL[:3])
    with pytest.raises(InputError, match="--antenna-axis"):
        open_recording(path, antennas=3)
    np.testing.assert_array_equal(open_recording(path, antenna_axis=0).read(), SIGNAL[:3].T)
    path.write_bytes(path.read_bytes()[:-40])
    with pytest.raises(InputError, match=f"{name}.*truncated"):
        open_recording(path, antenna_axis=0)


@pytest.mark.parametrize(
    ("name", "write"),
    [("a.npz", np.savez), ("a.mat", mat73), ("a.mat", lambda p, **x: scipy.io.savemat(p, x))],
)
def test_an_ambiguous_variable(name, write, tmp_path):
    write(tmp_path / name, first=SIGNAL, second=-SIGNAL)
    with pytest.raises(InputError, match=r"--variable.*first.*second"):
        open_recording(tmp_path / name)
    assert_holds(open_recording(tmp_path / name, variable="second"), -SIGNAL)


class Trap:
    def __reduce__(self):
        return pytest.fail, ("a pickle was loaded",)


@pytest.mark.parametrize(("name", "write"), [("a.npy", np.save), ("a.npz", np.savez)])
def test_nothing_is_unpickled(name, write, tmp_path):
    write(tmp_path / name, np.array([Trap(), Trap()]))
    for read in open_recording, read_symbols:
        with pytest.raises(InputError, match="object"):
            read(tmp_path / name)


@pytest.mark.parametrize("name", ["a.npz", "v5.mat"])
def test_arrays_that_are_read_whole_have_a_limit(name, tmp_path, monkeypatch):
    WRITERS[name](tmp_path / name, SIGNAL)
    monkeypatch.setattr(arrays, "MEMORY_LIMIT", 1000)
    with pytest.raises(InputError, match=r"over the limit.*\.npy"):
        open_recording(tmp_path / name)


def test_standard_input(monkeypatch):
    data = encoded(SIGNAL, "cf64_le")
    monkeypatch.setattr(sys, "stdin", SimpleNamespace(buffer=io.BytesIO(data)))
    np.testing.assert_array_equal(
        open_recording("-", antennas=3, datatype="cf64_le").read(9), SIGNAL[9:]
    )
    monkeypatch.setattr(sys, "stdin", SimpleNamespace(buffer=io.BytesIO(data[:-1])))
    with pytest.raises(InputError, match="standard input: truncated"):
        open_recording("-", antennas=3, datatype="cf64_le").read()
    with pytest.raises(InputError, match=r"--datatype.*--antennas"):
        open_recording("-")


def test_lost_samples_are_named(tmp_path):
    starts = {0: 1000, 10: 1047, 20: None, 30: 1069}
    captures = [
        {"core:sample_start": row} | ({"core:global_index": index} if index else {})
        for row, index in starts.items()
    ]
    meta = sigmf(tmp_path / "a", captures=captures)
    with pytest.warns(UserWarning, match="37 before sample 10, 2 before sample 30"):
        recording = open_recording(meta)
        assert_holds(recording)
        with pytest.raises(InputError, match="out of step"):
            open_recording([meta, sigmf(tmp_path / "b")])
    assert recording.gaps == {10: 37, 30: 2}
    assert [len(chunk) for chunk in recording.chunks(15, 5)] == [5, 15, 5, 15, 5]


def test_sigmf_that_is_odd_but_sound(tmp_path):
    known = [
        {"name": name, "version": "1.0.0", "optional": name == "x"} for name in ("x", "antenna")
    ]
    assert_holds(open_recording(sigmf(tmp_path / "a", extensions=known)))
    assert_holds(open_recording(sigmf(tmp_path / "b", metadata_only=True, dataset="b.dat")))
    late = sigmf(tmp_path / "c", captures=[{"core:sample_start": n} for n in (0, 51)])
    with pytest.warns(UserWarning, match="past the end"):
        assert_holds(open_recording(late))
    (tmp_path / "a.json").write_text((tmp_path / "a.sigmf-meta").read_text(), "utf-16")
    assert_holds(open_recording(tmp_path / "a.json"))


def test_a_recording_that_is_named_twice_is_read_once(tmp_path):
    metas = [sigmf(tmp_path / name, SIGNAL[:, [m]]) for m, name in enumerate("zab")]
    assert_holds(open_recording(sorted(tmp_path.glob("z.sigmf-*"))), SIGNAL[:, :1])
    gathered = collection(tmp_path / "z.sigmf-collection", metas)
    assert_holds(open_recording(sorted(tmp_path.glob("*.sigmf-*"))))
    assert_holds(open_recording(archive(tmp_path / "c.sigmf", [gathered, *metas])))
    with pytest.raises(InputError, match="--recording"):
        open_recording(archive(tmp_path / "c.sigmf", [gathered, *metas, sigmf(tmp_path / "more")]))


@pytest.mark.parametrize("mode", ["w:gz", "zip"])
def test_a_compressed_archive_is_unpacked_once_and_within_a_limit(mode, tmp_path, monkeypatch):
    metas = [sigmf(tmp_path / f"m{m}", SIGNAL[:, :1]) for m in range(64)]
    path = archive(
        tmp_path / "a", [collection(tmp_path / "c.sigmf-collection", metas), *metas], "", mode
    )
    opened, own_open = [], tarfile.open
    monkeypatch.setattr(tarfile, "open", lambda *args: opened.append(args) or own_open(*args))
    assert open_recording(path).antennas == 64
    assert len(opened) <= 1
    monkeypatch.setattr(archives, "UNPACKED_LIMIT", 1 << 20)
    path = archive(path, [sigmf(tmp_path / "zeros", np.zeros((1 << 18, 1), complex))], "", mode)
    with pytest.raises(InputError, match=r"over the limit.*unpack"):
        open_recording(path)


@pytest.mark.parametrize("name", WRITERS)
def test_no_container_is_taken_for_raw_samples(name, tmp_path, monkeypatch):
    WRITERS[name](tmp_path / name, SIGNAL)
    if name != "v4.mat":  # which has no signature
        path = (tmp_path / name).rename(tmp_path / "x.cf32")
        assert_holds(open_recording(path, antennas=3, datatype="cf32_le"))
        monkeypatch.setattr(sys, "stdin", SimpleNamespace(buffer=io.BytesIO(path.read_bytes())))
        with pytest.raises(InputError, match="not raw samples"):
            open_recording("-", antennas=3, datatype="cf32_le").read()


@pytest.mark.parametrize(
    ("head", "words"),
    [
        (b"RIFF\0\0\0\0AVI ", "RIFF"),
        (b"fLaC", "audio"),
        (b"\x1f\x8b\x08\0", "damaged"),
        (b"PK\3\4", "damaged"),
        (b"Octave-1-L", "-v7"),
    ],
)
def test_other_formats_are_named(head, words, tmp_path):
    (tmp_path / "x.ci8").write_bytes(head.ljust(64, b"\0"))
    with pytest.raises(InputError, match=words):
        open_recording(tmp_path / "x.ci8", antennas=1)


def test_wav_channels_pair_up_as_the_antennas_say(tmp_path):
    path, parts = tmp_path / "x.raw", SIGNAL.view(float).astype("f4")
    scipy.io.wavfile.write(path, 8000, parts)
    assert_holds(open_recording(path, antennas=3, datatype="ci16_le"))
    assert_holds(open_recording(path, real=True), parts)


@pytest.mark.parametrize(
    "name", {"sc8": "ci8", "sc16": "ci16_le", "fc32": "cf32_le", "fc64": "cf64_le"}.items()
)
def test_uhds_names(name, tmp_path):
    for path, given in (tmp_path / f"x.{name[0]}", None), (tmp_path / "x.dat", name[0]):
        path.write_bytes(encoded(SIGNAL, name[1]))
        assert_holds(open_recording(path, antennas=3, datatype=given), tolerance=6e-3)


@pytest.mark.parametrize("kind", ["v5", "v7", "v7.3"])
def test_samples_in_a_struct(kind, tmp_path, monkeypatch):
    path, others = tmp_path / "a.mat", {"pilots": SIGNAL[:8, :1], "log": np.ones((400, 2))}
    if kind == "v7.3":
        mat73(path, **{"cap/rx": SIGNAL}, **others)
    else:
        cap = {"note": "text", "old": np.zeros(999), "rx": SIGNAL, "runs": [{"a": 1}, {"a": 2}]}
        scipy.io.savemat(path, others | {"cap": cap}, do_compression=kind == "v7")
    monkeypatch.setattr(arrays, "MEMORY_LIMIT", SIGNAL.nbytes)
    with pytest.raises(InputError, match=r"--variable.*cap\.rx"):
        open_recording(path)
    assert_holds(open_recording(path, variable="cap.rx"), tolerance=0)


def test_octaves_text(tmp_path):
    head = "# Created by Octave\n# name: rx\n# type: complex matrix\n# rows: 50\n# columns: 3\n"
    rows = ("".join(f" ({z.real!r},{z.imag!r})" for z in row) for row in SIGNAL.tolist())
    (tmp_path / "a.mat").write_text(text := head + "\n".join(rows) + "\n\n\n")
    assert_holds(open_recording(tmp_path / "a.mat", variable="rx"), tolerance=0)
    (tmp_path / "a.mat").write_text(text + "# name: fs\n# type: scalar\n1\n")
    with pytest.raises(InputError, match="-v7"):
        open_recording(tmp_path / "a.mat")


def test_faint_samples_on_an_offset_are_not_text(tmp_path):
    counts = np.random.default_rng(0).integers(40, 90, 600)
    for name, dtype in ("a.ci16", "<i2"), ("a.ci8", "i1"):
        counts.astype(dtype).tofile(tmp_path / name)
        assert open_recording(tmp_path / name, antennas=3).length == 100
