"""Pilots as people's tools save them: the right symbols, or a message that names the line."""

import json
import tracemalloc

import numpy as np
import pytest
import scipy.io
from recordings import SIGNAL

from jidfrx.io import InputError, read_symbols

ONE = np.array([1, -1, -1, 1, 1, -1])
TWO = np.c_[ONE, [-1, -1, 1, 1, -1, 1]]
QPSK = TWO @ [1, 1j] / 2**0.5
LONG = np.resize(QPSK, 201)
PARTS = np.c_[QPSK.real, QPSK.imag].round(4)


def each(form, rows, top="", end="\n"):
    """A line for each row, which may use its index as n."""
    table = np.reshape(rows, (len(rows), -1)).tolist()
    return top + end.join(form.format(*row, n=n) for n, row in enumerate(table)) + "\n"


@pytest.fixture
def read(tmp_path):
    def run(text, **options):
        (tmp_path / "p.txt").write_text(text)
        return read_symbols(tmp_path / "p.txt", **options)

    return run


@pytest.mark.parametrize(
    ("text", "right"),
    [
        (each("{} % pilot {n}", ONE), ONE),
        (
            each("{}, // pilot {n}", ONE, "/* two\nlines 1 */ static const float p[6] = {\n")
            + "};",
            ONE,
        ),
        ("import numpy as np\nN = 6\np = np.array([1, -1, -1,\n  1, 1, -1], dtype=np.int8)\n", ONE),
        ("p = 1, -1, -1, 1, 1, -1", ONE),
        ("p <- c(1, -1, -1, 1, 1, -1)", ONE),
        ("p = [1 -1 -1 ...\n 1 1 -1];", ONE),
        ("p = [ ...\n 1, -1, -1, ...\n 1, 1, -1];", ONE),
        ("p = [1;-1;-1;1;1;-1];", ONE),
        ("std::vector<float> p = {1.f, -1.f, -1.f, 1.f, 1.f, -1.f};", ONE),
        (str(list(ONE * 1.0)), ONE),
        ("p =\n\n" + each("   {}", ONE), ONE),
        (each("{n},{}", ONE, ",0\n"), ONE),
        (each("{n},{}", ONE, "index,pilot\n"), ONE),
        (each('"{n}7",{}', ONE, '"","x"\n'), ONE),
        (each("{n}  {:2}", ONE, "    0\n"), ONE),
        (each(";;{};", ONE, "Pilots of 24 December 2026;;;\n;;;\n"), ONE),
        (each('"{},0"', ONE), ONE),
        (each("{}", ONE, "# name: p\n# type: matrix\n# rows: 6\n# columns: 1\n"), ONE),
        (json.dumps({"url": "a://b#c", "rate": 1, "pilots": ONE.tolist()}, indent=1), ONE),
        (json.dumps({"0": dict(enumerate(ONE.tolist()))}), ONE),
        (json.dumps([{"pilot": b} for b in ONE.tolist()]), ONE),
        (str({"pilots": ONE.tolist()}), ONE),
        (str(np.resize(ONE, 240)), np.resize(ONE, 240)),
        (str(np.resize(ONE, 100) * 1.0), np.resize(ONE, 100)),
        (repr(np.resize(ONE, 100).astype("f4")), np.resize(ONE, 100)),
        *(
            (show(TWO), TWO)
            for show in (str, repr, lambda x: repr(1.0 * x), lambda x: str(list(x)))
        ),
        (json.dumps(TWO.tolist(), indent=2), TWO),
        (str(tuple(map(tuple, TWO.tolist()))), TWO),
        (each("[{}, {}]", TWO), TWO),
        (each("({}, {})", TWO, end=", "), TWO),
        (each("{} {}", TWO, "p = [", "; ") + "];", TWO),
        (each("{}, {};", TWO, "p = [\n") + "];", TWO),
        ("p = [1 -1 -1 1 1 -1\n -1 -1 1 1 -1 1]';", TWO),
        (each("{{{}, {}}},", TWO, "int p[6][2] = {\n") + "};", TWO),
        (each("{n},{},{}", TWO, ",0,1\n"), TWO),
        (each("{},{}", TWO, "stream 0,stream 1\n"), TWO),
    ],
)
@pytest.mark.parametrize("modulation", ["bpsk", None])
def test_real_symbols_keep_their_shape(read, text, right, modulation):
    np.testing.assert_array_equal(read(text, modulation=modulation), right * 1.0, strict=True)


@pytest.mark.parametrize(
    ("text", "right"),
    [
        *(
            (each("{},{}", PARTS, top), QPSK)
            for top in ("# re,im\n", "pilot_re,pilot_im\n", "I0,Q0\n")
        ),
        (each("{1}\t{0}", PARTS, "Im(p)\tRe(p)\n"), QPSK),
        (each("{n},{},{}", PARTS, "i,real part,imaginary part\n"), QPSK),
        (each("{0},{1},{1},{0}", PARTS, "I1,Q1,I2,Q2\n"), np.c_[QPSK, 1j * QPSK.conj()]),
        (each("({},{})", PARTS), QPSK),
        (each(" ({0},{1}) ({0},{1})", PARTS), np.c_[QPSK, QPSK]),
        (each("{} {:+}i", PARTS), QPSK),
        (each("complex({}, {})", PARTS, "p = [", ", ") + "]", QPSK),
        (each("{n},{}", QPSK, ",0\n"), QPSK),
        ("1+i\n-1-i\n1 - j\n-1+j1\n1+1*I\n", [1 + 1j, -1 - 1j, 1 - 1j, -1 + 1j, 1 + 1j]),
        ("p = [1+1i, 1-2i]';", [1 - 1j, 1 + 2j]),
        ("p = [1+1i, 1-2i].';", [1 + 1j, 1 - 2j]),
        ("0,7071\n-0,7071\n0,25\n", [0.7071, -0.7071, 0.25]),
        (json.dumps({"re": PARTS[:, 0].tolist(), "im": PARTS[:, 1].tolist()}), QPSK),
        (json.dumps([{"real": a, "imag": b} for a, b in PARTS.tolist()]), QPSK),
        (json.dumps(list(map(str, QPSK.tolist()))), QPSK),
        *(
            (show(x), x)
            for show in (str, repr, lambda x: str(x.tolist()), lambda x: str(list(x)))
            for x in (LONG, np.c_[QPSK, -QPSK], np.array([1, 0.5j, -0.25 + 1j, 1]))
        ),
    ],
)
def test_complex_symbols_need_no_modulation(read, text, right):
    np.testing.assert_allclose(read(text), right, atol=1e-4)


@pytest.mark.parametrize("text", [each("{},{}", PARTS), each("{} {}", PARTS), str(PARTS.tolist())])
def test_two_bare_columns_are_parts_only_of_complex_points(read, text):
    np.testing.assert_allclose(read(text, modulation="qpsk"), QPSK)
    np.testing.assert_array_equal(read(text), PARTS)
    np.testing.assert_array_equal(read(each("{},{}", TWO), modulation="8psk").real.round(), TWO)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("pilots: 1\n-1\n1", "line 1: 1 in"),
        ("pilots: 1-1j\n1+1j", "line 1"),
        ("[1] 1 -1 1", "line 1: .*index"),
        ("p = [1 -1];\ndisp(p)", "line 2"),
        ("title\n1 first\n-1\n1", "line 2"),
        ("p = -1\n-1\n1", "line 1"),
        ("0\n1\n-1\n1", "line 1: .*pandas"),
        ("0,1\n1,1\n-1,1\n1,-1", "line 1: .*pandas"),
        ("1.0e-03 *\n1\n-1", "line 1"),
        ("1\n-1\n1\nsum 1", "line 4"),
        ("100%\n1", "line 1"),
        ("1\np = [1, -1]", "line 1"),
        ("p = [1, -1]\n1", "line 2"),
        ("p = [1, -1] * 100", "line 1"),
        ("p = np.array([1, -1]) / np.sqrt(2)", "line 1"),
        ("p = [1, -1]\np = -p", "line 2"),
        ("p = [1, -1]\np[0] = -1", "line 2"),
        ("p = [1, -1]\np += [1, 1]", "line 2"),
        ("p = [1,\n -1,\n x,\n 1]", "line 3: 'x'"),
        ("p = [1 1; 1 -1; 1]", "line 1: has 1"),
        ("\n[[1, 1],\n [1, x]]", "line 3"),
        ("[1,, -1]", "missing"),
        ("[1, -1", "line 1"),
        ("[[1, 1], [1]]", "row 1"),
        ("[1, null]", "not a finite"),
        ("[1, true]", "not a finite"),
        ("[1, NaN]", "not a finite"),
        ("[" * 5000, "line 1|damaged"),
        *((show(np.resize(x, 2000)), "left out") for show in (str, repr) for x in (ONE, QPSK)),
        ("a = [1, -1]\nb = [1, 1]", "--pilot-variable.* a .* b "),
        ("# name: a\n1\n-1\n\n# name: b\n1\n1", "-v7"),
        ("# name: a\n# type: range\n# base, limit, increment\n1 1 1\n", "-v7"),
    ],
)
def test_nothing_is_dropped_or_guessed(read, text, words):
    with pytest.raises(InputError, match=rf"p\.txt.*({words})"):
        read(text)


def test_a_variable_is_chosen_by_name(read):
    assert read("a = [1, -1]; b = [1, 1];", variable="b").tolist() == [1, 1]
    assert read('{"a": [1, -1], "c": {"b": [1, 1]}}', variable="c.b").tolist() == [1, 1]


def test_a_file_is_known_by_its_content(tmp_path):
    for write in np.save, np.savez, lambda file, x: scipy.io.savemat(file, {"p": x}), np.savetxt:
        for name in "p.txt", "p.npy", "p.mat", "p":
            with open(tmp_path / name, "wb") as file:
                write(file, ONE)
            np.testing.assert_array_equal(read_symbols(tmp_path / name), ONE)


@pytest.mark.parametrize("form", ["{}", "{},", "[{}]"])
def test_long_text_takes_memory_near_its_size(read, form):
    values = "1\n-1\n" * 100_000 if form == "{}" else "1,-1," * 100_000 + "1"
    tracemalloc.start()
    count = len(read(form.format(values), modulation="bpsk"))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert count >= 200_000
    assert peak < 15 * len(values) + 4e6  # the answer alone is 3.2 times as large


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
