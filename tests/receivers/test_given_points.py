"""Constellations given as points, and pilots that are not points."""

import pickle

import numpy as np
import pytest
from scipy.special import logsumexp
from support import APSK, KINDS, PAM, SCALE_FREE, error_rate, link

import jidfrx
from jidfrx.io import load_receiver, save_receiver
from jidfrx.modulation import points_of
from jidfrx.sim import Rayleigh, Uplink

GIVEN = {
    "pam": PAM,
    "apsk": APSK,
    "on-off": (0, 1e-3),
    "three points": tuple(np.exp(2j * np.pi * np.arange(3) / 3)),
    "relabelled 16-QAM": tuple(100 * jidfrx.constellation("16qam")[::-1]),
}
given = pytest.mark.parametrize("name", GIVEN)
scale_free = pytest.mark.parametrize("kind", SCALE_FREE)


def test_8psk_is_gray_mapped():
    order = np.argsort(np.angle(jidfrx.constellation("8psk")) % (2 * np.pi))
    assert order.tolist() == [0, 1, 3, 2, 6, 7, 5, 4]


@pytest.mark.parametrize(
    ("modulation", "symmetry"), [("8psk", 8), (PAM, 2), (APSK, 4), ((0, 1), 1), ((0, 1, -1), 2)]
)
def test_symmetry(modulation, symmetry):
    assert points_of(modulation).symmetry == symmetry


@given
@pytest.mark.parametrize("kind", [*SCALE_FREE, "LMS", "MBER"])
def test_decisions_are_the_given_points_themselves(kind, name):
    points = np.array(GIVEN[name])
    block, sent = link(4000, snr_db=28, modulation=points)
    rx = KINDS[kind](16, modulation=points, dtype=complex)
    decided, unbiased = rx.process(block, sent[:2000, 0], output=("decisions", "unbiased"))
    np.testing.assert_array_equal(decided[2000:], sent[2000:, 0])
    assert np.std(unbiased[2000:] - sent[2000:, 0]) < 0.15 * np.std(points)
    assert rx.locked


@given
def test_llrs_follow_the_labels(name):
    points = np.array(GIVEN[name])
    block, sent = link(400, snr_db=14, modulation=points)
    rx = jidfrx.JIDF(16, modulation=points, dtype=complex)
    rx.process(block[:350], sent[:350, 0])
    bits = jidfrx.symbols_to_bits(points[:, None], points)
    np.testing.assert_array_equal(bits @ 2 ** np.arange(bits.shape[1])[::-1], range(len(points)))
    np.testing.assert_array_equal(jidfrx.bits_to_symbols(bits.ravel(), points), points)
    for vector in block[350:]:
        rx.push(vector)
        variance = 10 ** (-rx.sinr_db / 10) * np.mean(abs(points) ** 2) * (1 + np.isrealobj(points))
        fit = -(abs(rx.unbiased - points) ** 2) / variance
        exact = [logsumexp(fit[bit == 0]) - logsumexp(fit[bit == 1]) for bit in bits.T]
        np.testing.assert_allclose(rx.llr, np.clip(exact, -60, 60), atol=1e-3)


def test_points_survive_every_kind_of_saving(tmp_path):
    block, sent = link(400, modulation=APSK)
    rx = jidfrx.RLS(16, modulation=np.array(APSK, np.complex64))
    rx.process(block[:200], sent[:200, 0])
    save_receiver(rx, tmp_path / "rx")
    twins = [
        load_receiver(tmp_path / "rx"),
        pickle.loads(pickle.dumps(rx)),
        jidfrx.RLS(**rx.config),
    ]
    twins[2].state = rx.state
    expected = rx.process(block[200:], output="llr")
    for twin in twins:
        assert twin.modulation == rx.modulation
        np.testing.assert_array_equal(twin.process(block[200:], output="llr"), expected)
    with pytest.raises(ValueError, match="modulation"):
        jidfrx.RLS(16, modulation=APSK[::-1]).state = rx.state


@pytest.mark.parametrize(
    ("points", "words"),
    [
        ([1], "2 to 256"),
        (np.arange(257), "2 to 256"),
        ([[1, -1]], "shape"),
        ([1, -1, 1], "points 0 and 2"),
        ([1, np.nan], "finite"),
        ([0, 0], "finite"),
        (None, "None"),
    ],
)
def test_impossible_points(points, words):
    with pytest.raises(ValueError, match=words):
        jidfrx.JIDF(4, modulation=points)


def frame(pilots, modulation, streams=3, **options):
    uplink = Uplink(16, streams, 1, 24, channel=Rayleigh(0), modulation=modulation, **options)
    return uplink.take(1000, pilots)


def zadoff_chu(root, length=139):
    return np.exp(-1j * np.pi * root * np.arange(length) * np.arange(1, length + 1) / length)


FREE = {
    "Zadoff-Chu": np.stack([zadoff_chu(root) for root in (25, 29, 34)], axis=1),
    "signs": np.random.default_rng(0).choice([-1.0, 1.0], (139, 3)),
    "in turn": np.random.default_rng(0).choice([-1.0, 1.0], (144, 1))
    * np.eye(3).repeat(48, axis=0),
    "interleaved": 3**0.5 * np.tile(np.eye(3), (46, 1)),
}


@scale_free
@pytest.mark.parametrize("modulation", ["bpsk", "16qam"])
@pytest.mark.parametrize("name", FREE)
@pytest.mark.parametrize("offset", [0, 0.01])
def test_free_pilots_train(kind, modulation, name, offset):
    pilots = FREE[name]
    if name == "in turn" and offset:  # no stream's frequency is known well enough for the wait
        offset = 1e-4
    block, sent = frame(pilots, modulation, carrier_offset=offset)
    rx = KINDS[kind](16, streams=3, modulation=modulation, free_pilots=True)
    # A gradient forgets the first user's field by the time that the last one's ends.
    limit = 0.02 if name == "in turn" and kind != "RLS" else 0.002
    assert error_rate(rx.process(block, pilots)[len(pilots) :], sent[len(pilots) :]) < limit
    assert rx.locked.all()


@pytest.mark.parametrize("kind", KINDS)
def test_free_pilots_must_only_be_finite(kind):
    block, rx = link(200)[0], KINDS[kind](16, free_pilots=True)
    with pytest.raises(ValueError, match="free_pilots=True"):
        KINDS[kind](16).process(block, [0.5])
    with pytest.raises(ValueError, match=r"pilot 1 .*finite"):
        rx.process(block, [0.5, np.inf])
    assert np.isfinite(rx.process(block, np.zeros(100), output="llr")).all()
    assert not rx.locked


def test_free_pilots_from_c():
    pilots = FREE["Zadoff-Chu"].astype(np.complex64)
    block, sent = frame(pilots, "16qam")
    handle = jidfrx.RLS(16, streams=3, modulation="16qam", free_pilots=True).handle
    decided = np.zeros((1000, 3), np.complex64)
    arguments = block.ctypes.data, 1000, pilots.ctypes.data, None, 139, decided.ctypes.data, 0, 0
    assert handle.process(handle.address, *arguments) == 0
    assert error_rate(decided[139:], sent[139:]) == 0
