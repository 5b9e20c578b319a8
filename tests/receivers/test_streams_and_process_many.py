"""Many streams in one receiver, and many receivers in one call."""

import numpy as np
import pytest
from support import KINDS, assert_same_state, error_rate, link

import jidfrx


@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind != "MultiuserJIDF"])
@pytest.mark.parametrize("modulation", ["bpsk", "16qam"])
def test_each_stream_does_as_well_as_a_receiver_of_its_own(kind, modulation):
    if kind == "SwitchedJIDF":
        modulation = "bpsk"
    block, sent = link(900, 36, 5, 22, modulation=modulation)
    # Streams share RLS's regularization, which it would otherwise choose for them all.
    options = {"modulation": modulation} | ({"regularization": 4} if kind == "RLS" else {})
    rx = KINDS[kind](36, streams=5, **options)
    soft = rx.process(block, sent[:400], output="unbiased")
    assert (soft.shape, rx.weights.shape, rx.locked.shape) == ((900, 5), (5, 36), (5,))
    for stream in range(5):
        single = KINDS[kind](36, **options)
        own = single.process(block, sent[:400, stream], output="unbiased")
        # Streams share their blocks' lengths, so each one's gain and carrier move at other times.
        ours, alone = (
            np.mean(abs(z[400:] - sent[400:, stream]) ** 2) for z in (soft[:, stream], own)
        )
        assert ours == pytest.approx(alone, rel=0.25)
        assert single.locked == rx.locked[stream]
    assert rx.push(block[0]).shape == (5,)


@pytest.mark.parametrize("kind", ["JIDF", "RLS"])
@pytest.mark.parametrize("users", [16, 19])
def test_cancellation_beats_the_linear_receiver_at_high_load(kind, users):
    block, sent = link(1500, 40, 2 * users, 14, modulation="qpsk")
    linear, cancelled = (
        error_rate(
            KINDS[kind](40, streams=2 * users, modulation="qpsk", cancellation=on).process(
                block, sent[:400]
            )[400:],
            sent[400:],
        )
        for on in (False, True)
    )
    assert cancelled < linear / 10


def test_cancellation_does_no_harm_beside_undecoded_or_silent_streams():
    block, sent = link(3000, 16, 8, 14, amplitudes=[1, 1, 0, 3, 3, 3, 3, 3])
    rates = []
    for on in False, True:
        rx = jidfrx.JIDF(16, streams=3, cancellation=on)
        rates.append(error_rate(rx.process(block, sent[:300, :3])[300:, :2], sent[300:, :2]))
        assert rx.locked.tolist() == [True, True, False]
    assert rates[1] <= rates[0] + 1e-3 < 0.01


@pytest.mark.parametrize("threads", [1, 2, 5, None])
def test_process_many_equals_a_loop(threads):
    blocks, sent = zip(
        *(link(300 + seed, seed=seed) for seed in range(4 * len(KINDS))), strict=True
    )
    pilots = [symbols[:50, 0] for symbols in sent]
    together, alone = ([make(16) for make in KINDS.values() for _ in range(4)] for _ in "ab")
    results = jidfrx.process_many(together, blocks, pilots, output="soft", threads=threads)
    for one, other, block, own, result in zip(
        together, alone, blocks, pilots, results, strict=True
    ):
        np.testing.assert_array_equal(result, other.process(block, own, output="soft"))
        assert_same_state(one.state, other.state)


def test_process_many_names_the_receiver_that_failed():
    receivers, blocks = [jidfrx.NLMS(16) for _ in range(3)], np.stack([link(20)[0]] * 3)
    with pytest.raises(ValueError, match="receiver 2: a block"):
        jidfrx.process_many(receivers, [*blocks[:2], blocks[2].T])
    with pytest.raises(ValueError, match="twice"):
        jidfrx.process_many(receivers[:1] * 3, blocks)
    blocks[1, 7, 0] = np.nan
    with pytest.raises(jidfrx.SampleError, match="receiver 1: row 7") as caught:
        jidfrx.process_many(receivers, blocks)
    error = caught.value
    assert (error.receiver, error.row, list(error.failures), error.results[1]) == (1, 7, [1], None)
    for index in 0, 2:
        np.testing.assert_array_equal(error.results[index], jidfrx.NLMS(16).process(blocks[index]))
    assert [rx.vectors_seen for rx in receivers] == [20, 0, 20]
    assert jidfrx.process_many([], []) == []


@pytest.mark.parametrize("kind", ["JIDF", "NLMS", "RLS"])
@pytest.mark.parametrize(
    ("antennas", "users", "streams", "snr_db", "pilots"),
    [(8, 2, 2, 8, 16), (8, 6, 2, 14, 64), (16, 12, 12, 6, 32), (4, 6, 6, 20, 100)],
)
def test_cancellation_is_never_worse(kind, antennas, users, streams, snr_db, pilots):
    rates = np.zeros(2)
    for seed, on in np.ndindex(6, 2):
        block, sent = link(1000, antennas, users, snr_db, seed, modulation="qpsk")
        rx = KINDS[kind](antennas, streams=streams, modulation="qpsk", cancellation=bool(on))
        decided = rx.process(block, sent[:pilots, :streams])
        rates[on] += error_rate(decided[pilots:], sent[pilots:, :streams])
    assert rates[1] <= 1.05 * rates[0]
