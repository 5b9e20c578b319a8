"""Each baseline against a plain NumPy version of its equations."""

from functools import partial

import numpy as np
import pytest
from scipy.stats import norm
from support import error_rate, link, noise

import jidfrx
from jidfrx.modulation import nearest_points

M, D, RHO, COUNT, PILOTS = 12, 3, 0.4, 150, 100
FIRST = np.eye(M, dtype=complex)[0]

# Each version is a generator: it yields its filter, and is sent (r, b, whether b is a pilot).


def lms(real):
    f = FIRST
    while True:
        r, b, _ = yield f
        f = f + 0.085 * np.conj(b - np.vdot(f, r)) * r


def nlms(real):
    r, b, known = yield FIRST
    f = 1e-6 * FIRST / np.linalg.norm(r)
    while True:
        error = b - (np.vdot(f, r).real if real else np.vdot(f, r))
        r, b, known = yield (f := f + (0.7 if known else 0.3) * np.conj(error) * r / np.vdot(r, r))


def rls(real):
    """Weighted least squares, solved afresh for each vector."""
    r, b, _ = yield FIRST
    size = 2 * M if real else M
    covariance = 4 * np.vdot(r, r).real / size * np.eye(size)
    cross = 1e-6 / np.linalg.norm(r) * covariance[0]
    while True:
        x = r.view(float) if real else r
        covariance = 0.998 * covariance + np.outer(x, x.conj())
        cross = 0.998 * cross + np.conj(b) * x
        r, b, _ = yield np.linalg.solve(covariance, cross).view(complex)


def descent(f, r, b):
    """Minus the gradient of the error probability, for BPSK and QPSK."""
    y = np.vdot(f, r)
    pull = np.sign(b.real) * norm.pdf(y.real, scale=RHO)
    pull = (pull + 1j * np.sign(b.imag) * norm.pdf(y.imag, scale=RHO)) / 2
    return np.conj(pull) * r - (np.conj(pull) * y).real * f


def mber(real):
    f = FIRST
    while True:
        r, b, _ = yield f
        f = f + 0.05 * descent(f, r, b)
        f /= np.linalg.norm(f)


def orthonormal(columns):
    q, triangle = np.linalg.qr(columns)
    return q * np.sign(np.diag(triangle).real)


def mwf(real):
    f, w, basis, covariance, p = FIRST, FIRST[:D], np.zeros((M, D)), 0, 0
    for seen in range(1, COUNT + 2):
        r, b, _ = yield f
        w = w + 0.035 * basis.conj().T @ descent(f, r, b)
        covariance = 0.998 * covariance + 0.002 * np.outer(r, r.conj())
        p = 0.998 * p + 0.002 * np.conj(b) * r
        krylov = [np.linalg.matrix_power(covariance, n) @ p for n in range(D)]
        basis = orthonormal(np.transpose(krylov)) * (np.arange(D) < seen)
        w = w / np.linalg.norm(basis @ w)
        f = basis @ w


def eig(real):
    f, covariance = FIRST, 0
    basis = np.exp(2j * np.pi * np.outer(range(M), range(D)) / M) / np.sqrt(M)
    while True:
        r, b, _ = yield f
        covariance = 0.998 * covariance + 0.002 * np.outer(r, r.conj())
        basis = orthonormal(covariance @ basis + 1e-4 * np.trace(covariance) * basis)
        f = basis @ basis.conj().T @ (f + 0.035 * np.conj(b - np.vdot(f, r)) * r)


def jio(real):
    basis, w = np.eye(M, D), FIRST[:D]
    while True:
        r, b, _ = yield basis @ w
        e = 0.035 * descent(basis @ w, r, b)
        basis, w = basis + np.outer(e, w.conj()), w + basis.conj().T @ e
        w /= np.linalg.norm(basis @ w)


VERSIONS = {
    "LMS": (lms, {}),
    "NLMS": (nlms, {"phase_tracking": False}),
    "RLS": (rls, {"regularization": 4, "phase_tracking": False}),
    "MBER": (mber, {"kernel_width": RHO}),
    "MWF": (mwf, {"rank": D, "kernel_width": RHO}),
    "EIG": (eig, {"rank": D}),
    "JIO": (jio, {"rank": D, "kernel_width": RHO}),
}


@pytest.mark.parametrize("kind", VERSIONS)
@pytest.mark.parametrize("modulation", ["bpsk", "qpsk"])
@pytest.mark.parametrize(("dtype", "tolerance"), [("complex128", 1e-8), ("complex64", 2e-4)])
def test_it_matches_numpy(kind, modulation, dtype, tolerance):
    version, options = VERSIONS[kind]
    block, sent = link(COUNT, M, 3, 15, modulation=modulation)
    block = block.astype(complex)
    block *= 1.8 / np.linalg.norm(block, axis=1, keepdims=True)  # so that no guard steps in
    rx = getattr(jidfrx, kind)(M, **options, modulation=modulation, dtype=dtype)
    decided, soft = rx.process(block, sent[:PILOTS, 0], output=("decisions", "soft"))
    steps = version(modulation == "bpsk")
    f, expected = next(steps), []
    for i, r in enumerate(block):
        expected.append(np.vdot(f, r) / np.linalg.norm(f))
        b = sent[i, 0] if i < PILOTS else nearest_points(expected[-1], modulation)[0]
        f = steps.send((r, b, i < PILOTS))
    np.testing.assert_allclose(soft, np.real(expected) if rx.modulation == "bpsk" else expected, 0,
                               tolerance)  # fmt: skip
    assert error_rate(decided[PILOTS:], sent[PILOTS:, 0]) < 0.2


def test_mber_on_qam_descends_the_symbol_error_probability():
    block, sent = link(1501, M, 2, 25, modulation="16qam")
    rx = jidfrx.MBER(M, 0.02, 0.15, modulation="16qam", dtype=complex)
    rx.process(block[:1500], sent[:1500, 0])
    assert rx.locked
    f, r, b = rx.weights, block[1500].astype(complex), sent[1500, 0]
    rx.push(r)
    rx.train(b)
    gain, unit = rx.state["arrays"]["slicer.gain"][0], 0.1**0.5

    def probability(f):
        y, total = np.vdot(f, r) / np.linalg.norm(f), 0
        for output, level in (y.real, b.real), (y.imag, b.imag):
            for side in -1, 1:
                if abs(level + side * unit) < 3 * unit:
                    total += norm.sf(side * (gain * (level + side * unit) - output) / 0.15)
        return total

    steps = 1e-6 * np.eye(M)
    slope = sum(
        j * np.array([probability(f + j * s) - probability(f - j * s) for s in steps]) / 4e-6
        for j in (1, 1j)
    )
    expected = f - 0.02 * slope
    assert np.linalg.norm(expected - f) > 1e-5
    np.testing.assert_allclose(rx.weights, expected / np.linalg.norm(expected), atol=1e-8)


@pytest.mark.parametrize("snr_db", [15, np.inf])
def test_rls_is_stable_over_ten_million_symbols(snr_db):
    block, sent = link(100_000, 4, 2, snr_db)
    block[:, 3] = 0
    rx = jidfrx.RLS(4)
    first = error_rate(rx.process(block, sent[:200, 0])[200:], sent[200:, 0])
    for _ in range(99):
        decided = rx.process(block)
    assert error_rate(decided, sent[:, 0]) <= 2 * first + 1e-4 < 0.01
    assert rx.locked


def test_rls_stops_forgetting_what_the_input_never_shows():
    block, sent = link(30_000, 4, 2, 15)
    block[:, 3] = 0
    rx = jidfrx.RLS(4, regularization=1)
    rx.process(block, sent[:200, 0])
    assert abs(rx.state["arrays"]["root"]).max() < 1e3


def test_nlms_takes_no_huge_step_on_a_weak_vector():
    block, sent = link(100, 2, 8, 20)  # crowded, so that no pilot is a surprise
    rx = jidfrx.NLMS(2, step_size=1, phase_tracking=False)
    rx.process(block, sent[:, 0])
    before = rx.state["arrays"]
    weak = noise(1, 2)[0]
    weak *= np.sqrt(0.1 * before["level.energy"]) / np.linalg.norm(weak * before["level.scale"])
    rx.push(weak)
    rx.train(1)
    # A full step would fit this vector exactly. A fifth of one is due at a tenth of the energy.
    first, second = (
        np.vdot(arrays["filters"], weak * before["level.scale"]).real
        for arrays in (before, rx.state["arrays"])
    )
    assert (second - first) / (1 - first) == pytest.approx(0.2, abs=0.03)


def test_jio_keeps_its_projection_from_growing():
    block, sent = link(20_000, 8, 2, 3)
    rx = jidfrx.JIO(8, rank=2, step_size=0.2)
    rx.process(block, sent[:, 0])
    assert np.sum(abs(rx.state["arrays"]["basis"]) ** 2) <= 2 * 2


@pytest.mark.parametrize(("modulation", "snr_db"), [("bpsk", 7), ("16qam", 19)])
def test_rls_finds_its_regularization_with_fewer_pilots_than_antennas(modulation, snr_db):
    links = [link(600, 64, 6, snr_db, seed, modulation=modulation) for seed in range(8)]

    def rate(regularization):
        make = partial(jidfrx.RLS, 64, None, regularization, streams=6, modulation=modulation)
        return sum(error_rate(make().process(x, b[:32])[32:], b[32:]) for x, b in links)

    assert rate(None) < 1.5 * min(map(rate, 10.0 ** np.arange(-1, 4.1, 0.5)))


def test_rls_stays_the_exact_solution_when_it_changes_its_regularization():
    block, sent = link(60, M, 3, 10, modulation="qpsk")
    block = block.astype(complex) / np.linalg.norm(block, axis=1, keepdims=True)
    rx = jidfrx.RLS(M, 1, modulation="qpsk", dtype=complex, phase_tracking=False)
    rx.process(block, sent[:, 0])
    loading = rx.state["arrays"]["loading.left"]
    assert loading > 0.1
    f = np.linalg.solve(block.T @ block.conj() + loading * np.eye(M), block.T @ sent[:, 0].conj())
    np.testing.assert_allclose(rx.weights, f / np.linalg.norm(f), atol=1e-5)
