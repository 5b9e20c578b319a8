"""OFDM from raw samples: the demodulator, layout files, the commands and the simulator."""

import json
import tracemalloc
import zlib
from dataclasses import replace

import numpy as np
import pytest
from grids import PACKET, SLOT
from support import example, is_picture, noise

import jidfrx
from jidfrx.io import InputError, read_layout
from jidfrx.io.layouts import layout_text
from jidfrx.modem.ofdm.layout import checked_layout
from jidfrx.sim import OFDMScenario, pilot_pattern, sweep
from jidfrx.sim.grid_trials import sent_bits

SHORT = replace(PACKET, symbols=12, modulation="qpsk")
LINKS = {
    "slots": replace(SLOT, modulation="qpsk", snr_db=18, timing_spread=0.5),
    "cover codes": replace(SLOT, modulation="qpsk", snr_db=18, pattern="cover-codes"),
    "one antenna": replace(SHORT, antennas=1, snr_db=35),
    "users in turn": replace(SHORT, antennas=6, users=3, snr_db=22),
    "a long channel": replace(SHORT, antennas=4, snr_db=20, delay_spread=0.3),
}


def capture(link, count=3, seed=0, **options):
    pieces = list(link.frames(count, seed, **options))
    firsts = np.cumsum([0, *(len(piece.samples) for piece in pieces[:-1])])
    starts = firsts + [piece.start for piece in pieces]
    return np.concatenate([piece.samples for piece in pieces]), starts, [p.grid for p in pieces]


def error_rate(frame, grid, link):
    return np.mean(frame.bits[~grid.pilot_at] != sent_bits(grid, link))


@pytest.mark.parametrize(("offset", "gap"), [(0, 0), (0.37, 500), (-0.9, 6000)])
@pytest.mark.parametrize("name", LINKS)
def test_each_frame_is_found_once_and_decoded(name, offset, gap):
    link, layout = LINKS[name], LINKS[name].layout()
    samples, starts, grids = capture(link, carrier_offset=offset, gap=gap)
    frames = jidfrx.demodulate_ofdm(1e4 * (samples + 2 - 1j), **layout)
    assert len(frames) == 3
    for frame, start, grid in zip(frames, starts, grids, strict=True):
        assert -2 <= frame.start - start <= layout["prefix"] / 2
        assert frame.carrier_offset == pytest.approx(offset, abs=0.02)
        assert frame.locked.all()
        assert error_rate(frame, grid, link) < 2e-3
        assert frame.grid.shape == grid.received.shape


def test_the_antennas_together_find_a_frame_that_one_cannot():
    link = OFDMScenario(32, 1, 144, modulation="qpsk", snr_db=3)
    samples, starts, _ = capture(link)
    assert (
        np.abs([f.start for f in jidfrx.demodulate_ofdm(samples, **link.layout())] - starts).max()
        < 5
    )
    assert not jidfrx.demodulate_ofdm(samples[:, 0], **link.layout())


def test_noise_tones_and_other_frames_are_no_frames():
    layout, n = SHORT.layout(), np.arange(100_000)[:, None]
    other = layout | {"pilots": np.random.default_rng(1).permutation(layout["pilots"])}
    for samples in (
        noise(100_000, 2),
        0.01 * noise(100_000, 2) + np.exp(0.3j * n),
        np.zeros((9000, 2)),
        np.zeros((0, 2)),
        capture(SHORT, 40, layout=other, gap=100)[0],
    ):
        assert not jidfrx.demodulate_ofdm(samples, **layout)


@pytest.mark.parametrize("size", [1, 777, 5000])
def test_the_chunks_do_not_matter(size):
    samples, layout = capture(SHORT, 6)[0], SHORT.layout()
    modem = jidfrx.OFDMDemodulator(2, **layout)
    frames = [
        f for at in range(0, len(samples), size) for f in modem.process(samples[at : at + size])
    ]
    frames += modem.flush()
    whole = jidfrx.demodulate_ofdm(samples, **layout)
    assert (len(whole), modem.samples_seen, modem.flush()) == (6, len(samples), [])
    for ours, expected in zip(frames, whole, strict=True):
        np.testing.assert_array_equal(ours.llrs, expected.llrs)
    with pytest.raises(RuntimeError, match="flushed"):
        modem.process(samples)


def test_memory_is_flat():
    samples, modem, sizes = capture(SHORT, 20)[0], jidfrx.OFDMDemodulator(2, **SHORT.layout()), []
    modem.process(samples)
    tracemalloc.start()
    for _ in range(12):
        assert modem.process(samples)
        sizes.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert max(sizes[6:]) < max(sizes[:6]) + samples.nbytes / 2


def test_a_frame_that_is_cut_off_is_dropped_and_a_nan_costs_little():
    samples, starts, grids = capture(SHORT)
    samples[starts[0] + 500], modem = np.nan, jidfrx.OFDMDemodulator(2, **SHORT.layout())
    frames = modem.process(samples[starts[0] : starts[2] + 700]) + modem.flush()
    assert (len(frames), modem.skipped) == (2, 1)
    assert error_rate(frames[0], grids[0], SHORT) < 0.01


def test_subcarriers_may_have_gaps_and_be_bins_from_0():
    link, layout = LINKS["one antenna"], LINKS["one antenna"].layout()
    samples, used = capture(link, 1)[0], np.arange(53) != 26
    known = checked_layout(layout).known[:, used, 0]
    at, bins = layout["pilot_at"][:, used], np.arange(-26, 27)[used] % 64
    (ours,) = jidfrx.demodulate_ofdm(
        samples[:, 0], known[at], at, fft=64, prefix=[16] * 12, subcarriers=bins
    )
    (expected,) = jidfrx.demodulate_ofdm(samples, **layout)
    np.testing.assert_array_equal(ours.llrs, expected.llrs[:, used, 0])
    assert (ours.locked, ours.channel.shape) == (True, (52, 1))


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"prefix": 0.25}, "prefix must be a count of samples"),
        ({"prefix": [32, 0, 16]}, "one for each of the 12 symbols"),
        ({"prefix": -1}, "negative"),
        ({"fft": 32}, "distinct bins"),
        ({"subcarriers": range(52)}, "53 subcarriers, but 52"),
        ({"subcarriers": range(26, -27, -1)}, "lowest frequency"),
        ({"pilots": np.ones(5)}, "marks 156 places"),
        ({"pilots": np.zeros(156)}, "not all 0"),
        ({"pilots": np.ones((156, 2))}, "cannot tell the streams apart"),
        ({"max_offset": -1}, "max_offset"),
    ],
)
def test_a_bad_layout_is_named(change, words):
    with pytest.raises(ValueError, match=words):
        jidfrx.demodulate_ofdm(np.zeros((10, 2)), **SHORT.layout() | change)


def test_a_layout_file_is_json_or_npz(tmp_path):
    layout, text = SLOT.layout(), layout_text(SLOT.layout())
    edited = "// mine\r\n" + text.replace("j", "i").replace("\n  ]", ",]")
    lists = json.loads(text) | {
        "pilot_at": layout["pilot_at"].astype(int).tolist(),
        "description": "#1",
        "fft": 128.0,
    }
    files = {
        "a.json": text.encode(),
        "b.json": edited.encode("utf-16"),
        "c": json.dumps(lists).encode(),
    }
    np.savez(tmp_path / "d.npz", **layout)
    for name, data in files.items():
        (tmp_path / name).write_bytes(data)
    for name in *files, "d.npz":
        found = read_layout(tmp_path / name)
        np.testing.assert_allclose(
            checked_layout(found).known, checked_layout(layout).known, atol=1e-6
        )
        assert (found["fft"], found["prefix"], found["modulation"]) == (128, 9, "16qam")


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('"fft"', '"FFT"', "unknown key 'FFT'"),
        ('"fft": 64,', "", "lacks 'fft'"),
        ('"fft": 64', '"fft": 64, "fft": 128', "given twice"),
        ('"fft": 64', '"fft": "64"', "fft must be an integer"),
        ('"qpsk"', '"qam"', "modulation must be"),
        ("x.", "xo", "a dot for data; got 'o'"),
        ('["0"]', '["zero"]', "a pilot is a number"),
        ('["0"],', "", "marks 156 places"),
        ("}", "", "is not a layout in JSON"),
    ],
)
def test_a_faulty_layout_file_is_named(old, new, words, tmp_path):
    (tmp_path / "f.json").write_text(layout_text(SHORT.layout()).replace(old, new))
    with pytest.raises(InputError, match=f"f.json: .*{words}"):
        read_layout(tmp_path / "f.json")


@pytest.mark.parametrize(
    "layout", ["packet", "comb --subcarriers 72 --users 2 --snr 25", "own.json --snr 25"]
)
def test_the_commands_go_round(layout, cli, tmp_path):
    (tmp_path / "own.json").write_text(layout_text(LINKS["users in turn"].layout()))
    made = cli(
        f"simulate air --layout {layout} --modulation qpsk --frames 2 --carrier-offset 0.2 "
        "--plot a.png"
    )
    command = made.splitlines()[-1].removeprefix("jidfrx ")
    out = cli(f"{command} --plot b.png --llrs l.npy --symbols s.npy --annotations n.sigmf-meta")
    rows = [line.split() for line in out.splitlines()[1:3]]
    assert "2 frames" in out
    assert all(float(row[-1]) < 1e-3 for row in rows)
    truth = np.load(tmp_path / "air.truth.npy")
    assert np.mean(abs(np.load(tmp_path / "s.npy") - truth) > 0.01) < 2e-3
    assert np.load(tmp_path / "l.npy").shape == (*truth.shape, 2)
    marks = json.loads((tmp_path / "n.sigmf-meta").read_text())["annotations"]
    assert [mark["core:sample_start"] for mark in marks] == [int(row[1]) for row in rows]
    assert is_picture(tmp_path / "a.png")
    assert is_picture(tmp_path / "b.png")


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("decode air.sigmf-meta --layout air.layout.json --swap-iq", "no frame in"),
        (
            "decode air.sigmf-meta --layout air.layout.json --span 9",
            "--span does not",
        ),
        ("decode air.sigmf-meta --layout air.layout.json --receiver RLS", "--receiver does not go"),
        ("decode air.sigmf-meta --layout missing.json", "missing.json"),
        ("decode air.sigmf-meta --pilots p.txt --passes 1", "--passes needs --layout"),
        ("simulate b --frames 2", "--frames needs --layout"),
        ("simulate b --layout comb --rays 2", "--rays does not go with"),
        ("simulate b --layout comb --users 17", "room for 16 streams"),
        ("simulate b --layout air.layout.json --users 2", "--users does not go with a layout file"),
    ],
)
def test_the_commands_name_a_fault(command, words, cli):
    cli("simulate air --layout packet --frames 1")
    assert words in cli(command, fails=True)


@pytest.mark.parametrize(("name", "streams"), [("comb", 3), ("comb", 16), ("cover-codes", 8)])
def test_a_pattern_s_streams_are_orthogonal(name, streams):
    pilots, _ = pilot_pattern(name, 14, 48, streams)
    gram = pilots.conj().T @ pilots
    np.testing.assert_allclose(gram / gram[0, 0], np.eye(streams), atol=1e-12)


def test_the_samples_are_the_grid_s_at_the_stated_snr():
    link = replace(SLOT, doppler=0, snr_db=10, prefix=0.2)
    (piece,), layout = link.frames(1, gap=0), checked_layout(link.layout())
    error = layout.transform(piece.samples.T, 0) - piece.grid.received
    assert np.mean(abs(error) ** 2) == pytest.approx(0.1, rel=0.05)
    np.testing.assert_allclose(np.sum(abs(piece.grid.channel) ** 2, 3).mean((0, 1)), 1, rtol=1e-6)


def test_a_sweep_of_grids(tmp_path):
    names = ["OFDMReceiver", "OFDMReceiver:passes=0", "MMSE"]
    result = sweep("snr_db", [8, 14], names, SLOT, trials=2, out=tmp_path / "s", workers=1)
    usual, fast, bound = result.information
    assert (fast < usual).all()
    np.testing.assert_allclose(usual, bound, atol=0.025)
    assert (result.ber[:, 1] < result.ber[:, 0] / 2).all()
    assert is_picture(tmp_path / "s.png")
    for axis, receivers, words in (
        ("rank", names, "axis must be"),
        ("users", ["JIDF"], "OFDM sweep"),
    ):
        with pytest.raises(ValueError, match=words):
            sweep(axis, [1], receivers, SLOT)


@pytest.mark.parametrize("code", ["1101", "0111", "1001", "0001"])
def test_the_wifi_example_on_a_packet_of_our_own(code):
    pytest.importorskip("komm", reason="the example's decoder needs NumPy 2")
    wifi, data = example("wifi.py"), bytes(range(40))
    rate = wifi["RATES"][code]

    def symbols(bits, modulation, kept):
        past = np.lib.stride_tricks.sliding_window_view(np.r_[[0] * 6, bits], 7)
        coded = (past @ np.transpose([[1, 1, 0, 1, 1, 0, 1], [1, 0, 0, 1, 1, 1, 1]]) % 2).ravel()
        depth = len(jidfrx.constellation(modulation)).bit_length() - 1
        coded = coded[np.resize(kept, len(coded)) > 0].reshape(-1, 48 * depth)
        sent = 1 - coded[:, np.argsort(wifi["interleaver"](depth))].reshape(-1, 48, depth)
        order = np.argsort([*range(0, depth, 2), *range(1, depth, 2)])
        return jidfrx.bits_to_symbols(sent[..., order], modulation)[..., 0]

    header = [*map(int, code), 0, *(44 >> np.arange(12) & 1)]
    header = symbols([*header, sum(header) % 2, *[0] * 6], "bpsk", [1])
    count = -(-374 // (4 * rate.megabits))
    frame = np.frombuffer(bytes(2) + data + zlib.crc32(data).to_bytes(4, "little"), np.uint8)
    bits = np.unpackbits(frame, count=count * 4 * rate.megabits, bitorder="little")
    bits = bits ^ wifi["scrambler"]([1, 0, 1, 1, 1, 0, 1], len(bits))
    bits[368:374] = 0
    layout = checked_layout(wifi["layout"](count, header[0]))
    grid = layout.known[..., 0].copy()
    grid[3:, wifi["IS_DATA"]] = symbols(bits, rate.modulation, wifi["KEPT"][rate.code])
    samples = np.convolve(np.pad(layout.modulate(grid), 300), [1, 0.3j])
    (packet,) = wifi["packets"](samples + 0.03 * noise(len(samples), 1)[:, 0])
    assert packet[:4] == (300, rate.megabits, data, True)
