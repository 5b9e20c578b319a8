"""Recordings and pilot files, in the forms that people have them."""

import io
import sys
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.io
from recordings import SIGNAL, archive, collection, encoded, mat73, sigmf

from jidfrx.io import InputError, arrays, open_recording, read_symbols, write_sigmf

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
    with pytest.raises(InputError, match=r"z\.bin has 50 samples, but .*b\.bin has 49"):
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


@pytest.mark.parametrize(("name", "mode"), [("a.sigmf", "w"), ("a.sigmf.gz", "w:gz")])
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
        ({"captures": [{"core:sample_start": 51}]}, "truncated"),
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


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        "0.5+0.5i\n-0.5+0.5i\n0.5-0.5i\n",
        "0.5+0.5j,-0.5+0.5j,0.5-0.5j",
        "(0.5+0.5j) (-0.5+0.5j) (0.5-0.5j)\n",
        " (5.0e-01+5.0e-01j)\n (-5.0e-01+5.0e-01j)\n (5.0e-01+-5.0e-01j)\n",
        "   0.5000 + 0.5000i  -0.5000 + 0.5000i   0.5000 - 0.5000i\n",
        'Données du 3 mai 2026\r\n\r\npilot\r\n"0.5+0.5i"\r\n\r\n"-0.5+0.5i"\r\n"0.5-0.5i"\r\n\r\n',
        "0,5+0,5i;-0,5+0,5i;0,5-0,5i;\r\n",
        "0,5+0,5i\n-0,5+0,5i\n0,5-0,5i\n",
        "I;Q\n0,5;0,5\n-0,5;0,5\n;\n0,5;-0,5\n",
        "imag,real\nV,V\n0.5,0.5\n0.5,-0.5\n-0.5,0.5\n",
        "# three pilots\n[0.5+0.5j, -0.5+0.5j, 0.5-0.5j]  # three\n",
    ],
)
def test_pilots_as_text(text, encoding, tmp_path):
    (tmp_path / "p.txt").write_bytes(text.encode(encoding))
    assert read_symbols(tmp_path / "p.txt").tolist() == [0.5 + 0.5j, -0.5 + 0.5j, 0.5 - 0.5j]


@pytest.mark.parametrize(
    "text", ["1\n-1\n1", "+1 -1 +1", "1,0\n-1,0\n1,00", "1,0;-1,0;1,0", "1\t\u22121\t1"]
)
def test_bpsk_pilots_as_text(text, tmp_path):
    (tmp_path / "p.csv").write_text(text, "utf-8")
    assert read_symbols(tmp_path / "p.csv", modulation="bpsk").tolist() == [1, -1, 1]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "no numbers"),
        ("1\n-1\none\n1", "line 3: 'one'"),
        ("1x\n-1\n1", "line 1: '1x'"),
        ("a,b\n#DIV/0!,1\n1,1\n1,1", "line 2: '#DIV/0!'"),
        ("a,b\nabout 1,1\n1,1\n1,1", "line 2: 'about 1'"),
        ("1\n(1)\n1", "line 2: .*negative"),
        ("NaN\n-1\n1", "line 1"),
        ("1;1\n-1\n1;1", "line 2: has 1 values"),
        ("1,,1\n1,1,1", "line 1"),
        ("1\n0\n1", r"symbol 1 .*\+1 and -1"),
        ("1,1,1\n1,1,-1", "--streams"),
    ],
)
def test_bad_pilots_name_the_cause(text, words, tmp_path):
    (tmp_path / "p.csv").write_text(text)
    with pytest.raises(InputError, match=rf"p\.csv.*{words}"):
        read_symbols(tmp_path / "p.csv", modulation="bpsk")


def test_pilots_of_several_streams(tmp_path):
    pilots = np.sign(SIGNAL.real)
    np.savetxt(tmp_path / "p.csv", pilots, delimiter=",", header="a,b,c", comments="")
    np.save(tmp_path / "p.npy", pilots.T)
    np.testing.assert_array_equal(read_symbols(tmp_path / "p.csv"), pilots)
    np.testing.assert_array_equal(read_symbols(tmp_path / "p.npy", streams=3), pilots)
