"""Faults and odd inputs that break adaptive receivers, and what each must do here."""

import threading

import numpy as np
import pytest
from support import (
    DECODERS,
    FIXED_STEP,
    KINDS,
    SCALE_FREE,
    assert_same_state,
    assert_sound_filters,
    backend,
    error_rate,
    link,
    noise,
)

import jidfrx

PILOTS = 300
every_kind = pytest.mark.parametrize("kind", KINDS)
scale_free = pytest.mark.parametrize("kind", SCALE_FREE)


def trained(kind, count=2000, antennas=16, snr_db=20, modulation="bpsk", **options):
    """A locked receiver, with the rest of its stream."""
    block, sent = link(500 + count, antennas, snr_db=snr_db, modulation=modulation)
    rx = DECODERS[kind](antennas, modulation=modulation, **options)
    rx.process(block[:500], sent[:PILOTS, 0])
    assert rx.locked
    return rx, block[500:], sent[500:, 0]


@scale_free
@pytest.mark.parametrize("scale", [1e-6, 32768, 3e-13, 7e14])
def test_scale_leaves_the_error_rate(kind, scale):
    block, sent = link(5000, snr_db=6)
    rates = [
        error_rate(KINDS[kind](16).process(block * s, sent[:PILOTS, 0])[PILOTS:], sent[PILOTS:, 0])
        for s in (1, scale)
    ]
    assert 0 < rates[0] < 0.05
    assert rates[1] == pytest.approx(rates[0], rel=0.05)


@pytest.mark.parametrize("kind", ["LMS", "EIG"])
def test_divergence_is_reported_and_does_not_wedge(kind):
    block, sent = link(1000)
    rx = KINDS[kind](16)
    with pytest.raises(jidfrx.DivergenceError, match=r"diverged at row \d+.*step_size"):
        rx.process(block * 32768, sent[:PILOTS, 0])
    assert error_rate(rx.process(block, sent[:PILOTS, 0])[PILOTS:], sent[PILOTS:, 0]) == 0


@pytest.mark.parametrize("kind", FIXED_STEP)
@pytest.mark.parametrize("scale", [1e-12, 1e-6, 32768, 1e16])
def test_a_fixed_step_at_the_wrong_scale_raises_or_stays_finite(kind, scale):
    block, sent = link(600)
    rx = KINDS[kind](16)
    try:
        assert np.isfinite(rx.process(block * scale, sent[:PILOTS, 0], output="soft")).all()
    except jidfrx.DivergenceError:
        assert not rx.locked
    assert_sound_filters(rx)


@every_kind
def test_decoding_resumes_after_silence(kind):
    rx, block, sent = trained(kind)
    assert np.isfinite(rx.process(np.zeros((5000, 16)), output="llr")).all()
    assert not rx.locked
    assert error_rate(rx.process(block), sent) == 0
    assert rx.locked


@every_kind
@pytest.mark.parametrize("level", [0.1, 0.4])
def test_after_long_noise_pilots_give_a_new_receiver(kind, level):
    rx, block, sent = trained(kind)
    hiss = level * noise(50_000, 16)
    for _ in range(1 if kind in ("MWF", "EIG") else 20):
        rx.process(hiss)
    assert not rx.locked
    soft = rx.process(block, sent[:PILOTS], output="soft")
    fresh = DECODERS[kind](16).process(block, sent[:PILOTS], output="soft")
    assert rx.locked
    np.testing.assert_allclose(soft[1:], fresh[1:], atol=0.02)


@every_kind
@pytest.mark.parametrize("modulation", ["bpsk", "qpsk"])
def test_the_output_is_vdot_of_the_weights(kind, modulation):
    if kind == "SwitchedJIDF":
        modulation = "bpsk"
    channel = jidfrx.sim.Measured([1j ** np.arange(16) / 4], shuffle=False)
    block, sent = link(500, streams=1, channel=channel, modulation=modulation)
    rx = DECODERS[kind](16, modulation=modulation)
    rx.process(block[:403], sent[:PILOTS, 0])
    rx.frozen = True
    weights = rx.weights
    decided, soft = rx.process(block[403:], sent[403:420, 0], output=("decisions", "soft"))
    expected = block[403:] @ weights.conj()
    np.testing.assert_allclose(soft, expected.real if modulation == "bpsk" else expected, atol=1e-5)
    np.testing.assert_array_equal(rx.weights, weights)
    assert error_rate(decided, sent[403:, 0]) == 0


@every_kind
@pytest.mark.parametrize("streams", [1, 3])
def test_no_noise_at_all(kind, streams):
    block, sent = link(20_000, streams=streams, snr_db=np.inf)
    outputs = DECODERS[kind](16).process(block, sent[:500, 0], output=("decisions", "soft", "llr"))
    assert error_rate(outputs[0][500:], sent[500:, 0]) == 0
    assert all(np.isfinite(output).all() for output in outputs)


@every_kind
def test_chunks_across_the_end_of_training(kind):
    block, sent = link(5000)
    whole, pieces, first, found = KINDS[kind](16), KINDS[kind](16), 0, []
    for size in 0, 1, 7, 0, 4096, 1, 7, 888:
        found.append(pieces.process(block[first : first + size], sent[first:PILOTS, 0][:size]))
        first += size
    np.testing.assert_array_equal(np.concatenate(found), whole.process(block, sent[:PILOTS, 0]))
    assert_same_state(whole.state, pieces.state)


@every_kind
@pytest.mark.parametrize("seed", range(5))
def test_wrong_pilots_give_no_lock(kind, seed):
    block, sent = link(3000, streams=3, amplitudes=[1, 1, 0], seed=seed)
    for pilots in sent[1 : PILOTS + 1, 0], sent[:PILOTS, 2]:
        rx = DECODERS[kind](16)
        rx.process(block[:PILOTS], pilots)
        assert not rx.locked
        rx.process(block[PILOTS:])
        assert not rx.locked


@every_kind
def test_pilots_off_the_constellation(kind):
    rx, block, _ = trained(kind)
    rx.push(block[0])
    before = rx.state
    for pilots in [1, 0, 1], [1, 2], [1, 1j], [np.nan]:
        with pytest.raises(ValueError, match=r"\+1 and -1"):
            rx.process(block, pilots)
    with pytest.raises(ValueError, match=r"\+1 and -1"):
        rx.train(0.0)
    assert_same_state(before, rx.state)


def test_pilots_may_be_rounded_but_no_more():
    block = link(2)[0]
    jidfrx.JIDF(16).process(block, [1.009, -0.991])
    with pytest.raises(ValueError, match="pilot 1"):
        jidfrx.JIDF(16).process(block, [1, -1.011])


@every_kind
def test_freezing_drops_the_pending_update(kind):
    rx, block, sent = trained(kind)
    rx.push(block[0])
    weights = rx.weights
    rx.frozen = True
    rx.frozen = False
    rx.train(-sent[0])
    np.testing.assert_array_equal(rx.weights, weights)


def test_qpsk_pilots_of_the_wrong_amplitude():
    block, sent = link(50, modulation="qpsk")
    with pytest.raises(ValueError, match=r"pilot 0 .*0\.7071"):
        jidfrx.JIDF(16, modulation="qpsk").process(block, 2 * sent[:, 0])


@every_kind
@pytest.mark.parametrize("turn", [1j, -1])
@pytest.mark.parametrize("gap", [20, 1000])
def test_pilots_repair_a_turned_channel(kind, turn, gap):
    rx, block, sent = trained(kind)
    rx.process(turn * block[:gap])
    decided = rx.process(turn * block[gap:], sent[gap : gap + PILOTS])
    assert error_rate(decided[PILOTS:], sent[gap + PILOTS :]) == 0
    assert rx.locked


@scale_free
@pytest.mark.parametrize("modulation", ["bpsk", "16qam"])
def test_bursts_from_new_channels_at_new_levels_need_no_reset(kind, modulation):
    rx, snr_db = KINDS[kind](16, modulation=modulation), 14 if modulation == "bpsk" else 26
    for seed in range(60):
        block, sent = link(1500, 16, 3, snr_db, seed, modulation=modulation)
        block *= 10 ** np.random.default_rng(seed).uniform(-1, 1)
        assert error_rate(rx.process(block, sent[:200, 0])[200:], sent[200:, 0]) < 0.002, seed
        assert rx.locked


@scale_free
@pytest.mark.parametrize(("modulation", "turn"), [("bpsk", -1), ("qpsk", 1j), ("64qam", -1j)])
def test_a_few_pilots_repair_a_turn_that_decisions_cannot_see(kind, modulation, turn):
    rx, block, sent = trained(kind, snr_db=32, modulation=modulation)
    rx.process(turn * block[:500])
    assert error_rate(rx.process(turn * block[500:], sent[500:508])[8:], sent[508:]) == 0


@every_kind
@pytest.mark.parametrize("fault", ["first dead", "other dead", "twins"])
def test_faulty_antennas(kind, fault):
    block, sent = link(20_000)
    target, source = {"first dead": (0, 0), "other dead": (5, 0), "twins": (1, block[:, 0])}[fault]
    block[:, target] = source
    assert error_rate(DECODERS[kind](16).process(block, sent[:500, 0])[500:], sent[500:, 0]) < 1e-3


@every_kind
@pytest.mark.parametrize("is_pilot", [False, True])
def test_an_impulse_keeps_the_lock(kind, is_pilot):
    rx, block, sent = trained(kind)
    block[0] += 1000 * noise(1, 16)[0] / 4
    assert error_rate(rx.process(block, sent[: int(is_pilot)])[1:], sent[1:]) == 0
    assert rx.locked


@scale_free
@pytest.mark.parametrize("modulation", ["bpsk", "qpsk", "16qam", "64qam"])
@pytest.mark.parametrize("gain", [10, 0.1])
def test_a_gain_step_keeps_the_lock(kind, modulation, gain):
    rx, block, sent = trained(kind, snr_db=32, modulation=modulation)
    settle = 0 if "sk" in modulation else 50
    assert error_rate(rx.process(gain * block)[settle:], sent[settle:]) == 0
    assert rx.locked


@scale_free
def test_a_slow_ramp_over_200_db(kind):
    rx, block, sent = trained(kind, count=100_000)
    assert error_rate(rx.process(block * np.logspace(0, -10, len(block))[:, None]), sent) == 0


@scale_free
@pytest.mark.parametrize("seed", range(4))
def test_a_strong_user_who_joins_is_nulled(kind, seed):
    block, sent = link(1500, 40, 7, 12, seed)
    block[700:] += link(800, 40, 1, np.inf, seed + 100, amplitudes=10)[0]
    decided = KINDS[kind](40).process(block, sent[:200, 0])
    assert error_rate(decided[800:], sent[800:, 0]) < 0.005


@scale_free
def test_a_transmitter_of_short_bursts_is_no_impulse_and_is_nulled(kind):
    block, sent = link(3000, snr_db=15)
    bursts = link(3000, streams=1, snr_db=np.inf, seed=9, amplitudes=10)[0]
    bursts[(np.arange(3000) % 16 > 3) | (np.arange(3000) < 100)] = 0
    decided = KINDS[kind](16).process(block + bursts, sent[:600, 0])
    assert error_rate(decided[600:], sent[600:, 0]) < 0.005


@every_kind
@pytest.mark.parametrize("bad", [np.nan, np.inf, -1j * 1e300])
@pytest.mark.parametrize("rows", [1, 5, 2000])
def test_an_invalid_sample_names_its_row_and_changes_nothing(kind, bad, rows):
    rx, block, sent = trained(kind)
    block = block[:rows].astype(complex)
    block[rows - 1 - rows // 4, 15] = bad
    before = rx.state
    with pytest.raises(ValueError, match=f"row {rows - 1 - rows // 4} "):
        rx.process(block, sent[: rows // 2])
    with pytest.raises(ValueError, match="NaN"):
        rx.push(block[rows - 1 - rows // 4])
    assert_same_state(before, rx.state)


@every_kind
def test_skipping_invalid_samples(kind):
    rx, block, sent = trained(kind, on_invalid="skip")
    clean = jidfrx.from_state(rx.state)
    block[[0, 700, 701], 3] = np.nan
    good = np.isfinite(block).all(axis=1)
    decided, llr = rx.process(block, sent[:5], output=("decisions", "llr"))
    assert not decided[~good].any()
    assert not llr[~good].any()
    assert rx.skipped == 3
    np.testing.assert_array_equal(decided[good], clean.process(block[good], sent[1:5]))
    np.testing.assert_array_equal(rx.weights, clean.weights)


@every_kind
def test_wrong_shapes_and_types(kind):
    rx, block, sent = trained(kind)
    before = rx.state
    for call, error, words in [
        (lambda: rx.push(block[0, :15]), ValueError, r"\(16,\).*\(15,\)"),
        (lambda: rx.push(block[:2]), ValueError, r"\(16,\).*\(2, 16\)"),
        (lambda: rx.push("samples"), TypeError, r"\(16,\).*str"),
        (lambda: rx.push(None), TypeError, r"\(16,\).*None"),
        (lambda: rx.process(block.T), ValueError, r"\(N, 16\).*\(16, 2000\).*transpose"),
        (lambda: rx.process([[1] * 16, [1]]), ValueError, "ragged"),
        (lambda: rx.process(block[:3], sent[:4]), ValueError, "4 pilots.*3 rows"),
        (lambda: rx.process(block, sent[:2], [5, 5]), ValueError, "distinct"),
        (lambda: rx.process(block, sent[:2], [0, 2000]), ValueError, r"0\.\.1999"),
        (lambda: rx.process(block, sent[:2], [0.0, 1.0]), TypeError, "row numbers"),
        (lambda: rx.process(block, pilot_at=[1]), ValueError, "without pilots"),
        (lambda: rx.process(block, out=np.empty(2000)), ValueError, "float32"),
        (lambda: rx.process(block, out=block.view("f4").ravel()[:2000]), ValueError, "overlap"),
        (lambda: rx.process(block[1:], out=block.view("f4").ravel()[:1999]), ValueError, "overlap"),
        (lambda: rx.process(block, out=np.empty(1999, "f4")), ValueError, r"\(2000,\)"),
        (
            lambda: rx.process(block, out=np.empty((2000, 2), "f4"), output="llr"),
            ValueError,
            r"\(2000, 1\)",
        ),
        (lambda: rx.process(block, out=np.empty(4000, "f4")[::2]), ValueError, "contiguous"),
        (lambda: rx.process(block, out=np.frombuffer(bytes(8000), "f4")), ValueError, "writable"),
        (lambda: rx.process(block, output=["llr"]), ValueError, "decisions"),
        (lambda: rx.process(block, output="hard"), ValueError, "decisions"),
        (lambda: rx.train([1, 1]), ValueError, r"\(\).*\(2,\)"),
    ]:
        with pytest.raises(error, match=words):
            call()
    assert_same_state(before, rx.state)


@every_kind
def test_any_layout_gives_the_same_result(kind):
    block, sent = link(400)
    expected = KINDS[kind](16).process(block, sent[:100, 0], output="soft")
    read_only = block.copy()
    read_only.flags.writeable = False
    unaligned = np.frombuffer(b"\0" + block.tobytes(), np.complex64, offset=1).reshape(-1, 16)
    for form in (
        block.tolist(),
        block.astype(complex),
        block.astype(">c8"),
        read_only,
        unaligned,
        np.repeat(block, 2, axis=1)[:, ::2],
        np.asfortranarray(block),
    ):
        rx, out = KINDS[kind](16), np.empty(399, np.float32)
        pilots = sent[:100, 0].astype(int).tolist()
        assert rx.process(form[:399], pilots, out=out, output="soft") is out
        rx.push(form[399])
        np.testing.assert_array_equal([*out, rx.soft], expected)


def test_pilot_rows_in_any_order_or_as_a_mask():
    block, sent = link(400)
    at = np.random.default_rng(0).permutation(400)[:150]
    mask = np.isin(np.arange(400), at)
    np.testing.assert_array_equal(
        jidfrx.JIDF(16).process(block, sent[at, 0], at, output="soft"),
        jidfrx.JIDF(16).process(block, sent[mask, 0], mask, output="soft"),
    )


@scale_free
def test_sparse_pilots_acquire(kind):
    block, sent = link(3000, snr_db=12)
    rx, at = KINDS[kind](16), np.arange(0, 3000, 10)
    assert error_rate(rx.process(block, sent[at, 0], at)[1500:], sent[1500:, 0]) < 0.002
    assert rx.locked


@every_kind
def test_train_needs_exactly_one_vector_and_mode_follows(kind):
    rx, block = KINDS[kind](16), link(3)[0]
    for _ in range(2):
        before = rx.state
        with pytest.raises(RuntimeError, match="push first"):
            rx.train(1)
        assert_same_state(before, rx.state)
        rx.push(block[0])
        rx.train(1)
    assert rx.mode == "TR"
    rx.process(block)
    assert rx.mode == "DD"
    rx.train(-1)
    assert (rx.mode, rx.vectors_seen) == ("TR", 5)


def test_two_threads_are_refused_and_never_corrupt():
    rx, block, _ = trained("RLS", count=20_000)
    twin = jidfrx.from_state(rx.state)
    done, refused = [], threading.Event()

    def work():
        while not refused.is_set():
            try:
                done.append(len(rx.process(block)))
            except RuntimeError as error:
                assert "another thread" in str(error)
                refused.set()

    threads = [threading.Thread(target=work, daemon=True) for _ in range(2)]
    for thread in threads:
        thread.start()
    assert refused.wait(60), "process never let the other thread run"
    for thread in threads:
        thread.join()
    for _ in done:
        twin.process(block)
    assert_same_state(rx.state, twin.state)


@pytest.mark.parametrize(
    ("make", "error", "words"),
    [
        (lambda: jidfrx.JIDF(0), ValueError, "between 1 and 4096"),
        (lambda: jidfrx.RLS(10**12), ValueError, "between 1 and 4096"),
        (lambda: jidfrx.JIDF(4.0), TypeError, "integer"),
        (lambda: jidfrx.JIDF(8, rank=9), ValueError, "rank must be between 1 and 8"),
        (lambda: jidfrx.JIDF(8, taps=0), ValueError, "taps"),
        (lambda: jidfrx.JIDF(8, branches=2**70), ValueError, "branches"),
        (lambda: jidfrx.JIDF(8, dtype=float), ValueError, "complex64"),
        (lambda: jidfrx.JIDF(8, modulation="9psk"), ValueError, "16qam"),
        (lambda: jidfrx.JIDF(8, cancellation=True), ValueError, "streams"),
        (lambda: jidfrx.JIDF(8, step_size=1), TypeError, "step_size"),
        (lambda: jidfrx.JIO(4096, rank=4096, streams=1024), ValueError, "MiB"),
        (lambda: jidfrx.LMS(8, step_size=np.nan), ValueError, "step_size"),
        (lambda: jidfrx.SwitchedJIDF(8, modulation="qpsk"), ValueError, "BPSK only"),
        (lambda: jidfrx.JIDF.__new__(jidfrx.JIDF).push([1]), RuntimeError, "never initialised"),
        (lambda: jidfrx.JIDF(8).__init__(9), RuntimeError, "once"),
    ],
)
def test_impossible_receivers(make, error, words):
    with pytest.raises(error, match=words):
        make()


def test_an_unknown_backend():
    with backend("sparc"), pytest.raises(ValueError, match="plain"):
        jidfrx.JIDF(8)


@pytest.mark.parametrize("dtype", ["complex64", "complex128"])
@pytest.mark.parametrize(("antennas", "users"), [(1, 1), (4, 1), (16, 4), (40, 8)])
def test_rls_is_stable_in_bpsk_at_60_db(antennas, users, dtype):
    block, sent = link(30_000, antennas, users, 60)
    rx = jidfrx.RLS(antennas, dtype=dtype)
    assert error_rate(rx.process(block, sent[:200, 0])[200:], sent[200:, 0]) == 0
    assert rx.locked
    assert rx.sinr_db > 50


def test_weak_chains_keep_their_diversity():
    sinrs = []
    for seed in range(10):
        block, sent = link(1800, 6, 2, 22, seed, modulation="qpsk")
        for gains in 1, 10 ** (np.arange(6) % 2 * -25 / 20):
            z = jidfrx.JIDF(6, modulation="qpsk").process(
                block * gains, sent[:160, 0], output="unbiased"
            )
            sinrs.append(-10 * np.log10(np.mean(abs(z - sent[:, 0])[400:] ** 2)))
    assert np.mean(sinrs[1::2]) > np.mean(sinrs[::2]) - 2.5


def test_freezing_right_after_the_pilots_keeps_the_filter_of_them_all():
    block, sent = link(202, 32, 8, 6, modulation="qpsk")
    frozen, free = (jidfrx.JIDF(32, modulation="qpsk", phase_tracking=False) for _ in range(2))
    frozen.process(block[:200], sent[:200, 0])
    frozen.frozen = True
    free.process(block, sent[:200, 0])
    np.testing.assert_array_equal(frozen.weights, free.weights)
