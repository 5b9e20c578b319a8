"""SwitchedJIDF against the paper's matrices, and against finite differences of its cost."""

import numpy as np
import pytest
from scipy.linalg import hankel, toeplitz
from scipy.stats import norm
from support import backend, link

import jidfrx

RHO = 0.4


class Dense:
    """The algorithm with the Toeplitz P, the Hankel R' and the decimation matrices T."""

    def __init__(self, antennas, taps, patterns, mu=1e-2):
        self.T = [np.eye(2 * antennas)[rows, :antennas] for rows in patterns]
        self.w = np.eye(len(patterns[0]), dtype=complex)[0]
        self.p = np.eye(taps, dtype=complex)[[0] * len(patterns)]
        self.mu_p, self.mu_w, self.high, self.antennas = (
            np.full(len(patterns), mu),
            mu,
            mu,
            antennas,
        )

    def projection(self, branch, p=None):
        p = self.p[branch] if p is None else p
        column = np.pad(p, (0, self.antennas - len(p)))
        return toeplitz(column, np.eye(self.antennas)[0] * p[0]) @ self.T[branch].T

    def filters(self):
        return np.array([self.projection(branch) @ self.w for branch in range(len(self.p))])

    def outputs(self, r):
        return (self.filters().conj() @ r).real

    def constrain(self):
        self.p /= np.linalg.norm(self.filters(), axis=1, keepdims=True)

    def advance(self, mu, x):
        return np.clip(0.99 * mu + 1e-4 * norm.sf(abs(x) / RHO), 1e-5, self.high)

    def update(self, r, b):
        for branch, (x, f) in enumerate(zip(self.outputs(r), self.filters(), strict=True)):
            windows = self.T[branch] @ hankel(r - x * f)[:, : self.p.shape[1]]
            pull = b * norm.pdf(x, scale=RHO) / 2
            self.p[branch] += self.mu_p[branch] * pull * windows.T @ self.w.conj()
            self.mu_p[branch] = self.advance(self.mu_p[branch], x)
        self.constrain()
        best = np.argmax(b * self.outputs(r))
        x, e = self.outputs(r)[best], r - self.outputs(r)[best] * self.filters()[best]
        pull = b * norm.pdf(x, scale=RHO) / 2
        self.w = self.w + self.mu_w * pull * self.projection(best).conj().T @ e
        self.mu_w = self.advance(self.mu_w, x)
        self.constrain()
        return self.filters()[best]


GEOMETRIES = [
    {"antennas": 40, "rank": 8, "taps": 8, "branches": 4},
    {"antennas": 24, "rank": 4, "taps": 5, "branches": 1},
    {"antennas": 13, "rank": 12, "taps": 13, "branches": 7},
    {"antennas": 19, "taps": 4, "patterns": [[17, 0, 5], [2, 3, 18]]},
    {"antennas": 4, "rank": 2, "taps": 2, "patterns": "exhaustive"},
]


@pytest.mark.parametrize("name", jidfrx.backends())
@pytest.mark.parametrize("geometry", GEOMETRIES)
@pytest.mark.parametrize(
    ("dtype", "mu", "tolerance"),
    [("complex128", 1e-2, 1e-10), ("complex128", 0.3, 1e-9), ("complex64", 1e-2, 2e-5)],
)
def test_it_matches_the_dense_algorithm(name, geometry, dtype, mu, tolerance):
    with backend(name):
        rx = jidfrx.SwitchedJIDF(
            **geometry, kernel_width=RHO, dtype=dtype, step_size=mu, max_step_size=mu
        )
    reference = Dense(rx.antennas, geometry["taps"], rx.factors.patterns, mu)
    block, sent = link(70, rx.antennas, 4, 15)
    for i, r in enumerate(block.astype(complex)):
        x = reference.outputs(r)
        decision = rx.push(r)
        assert decision == np.sign(x[np.argmax(abs(x))])
        np.testing.assert_allclose(rx.branch_outputs, x, atol=tolerance)
        is_pilot = i < 40 or i == 69
        selected = reference.update(r, sent[i, 0] if is_pilot else decision)
        if is_pilot:
            rx.train(sent[i, 0])
            np.testing.assert_allclose(rx.weights, selected, atol=tolerance)
    np.testing.assert_allclose(rx.factors.interpolators, reference.p, atol=tolerance)
    np.testing.assert_allclose(rx.factors.filters[0], reference.w, atol=tolerance)
    np.testing.assert_allclose(rx.branch_step_sizes, reference.mu_p, rtol=tolerance)
    assert rx.step_size == pytest.approx(reference.mu_w, rel=tolerance)


def gradient(cost, at):
    """The derivative by conj(at), by central differences."""
    steps = 1e-6 * np.eye(len(at))
    along = [np.array([cost(at + j * s) - cost(at - j * s) for s in steps]) for j in (1, 1j)]
    return (along[0] + 1j * along[1]) / 4e-6


@pytest.mark.parametrize(
    ("rank", "taps"), [(4, 5), (8, 8), (20, 17)], ids=["apart", "paper", "deep"]
)
def test_its_steps_are_the_gradients_of_the_error_probability(rank, taps):
    block, sent = link(61, 40, 4, 15)
    steps = {"step_size": 0.3, "max_step_size": 0.3, "min_step_size": 0.3}
    rx = jidfrx.SwitchedJIDF(40, rank, taps, 1, RHO, dtype=complex, **steps)
    rx.process(block[:60], sent[:60, 0])
    (p,), (w,), patterns, _ = rx.factors
    r, b, matrices = block[60].astype(complex), -sent[60, 0], Dense(40, taps, patterns)

    def probability(p, w):
        f = matrices.projection(0, p) @ w
        return norm.sf(b * np.vdot(f, r).real / (RHO * np.linalg.norm(f)))

    def constrained(p, w):
        return p / np.linalg.norm(matrices.projection(0, p) @ w)

    new_p = constrained(p - 0.3 * gradient(lambda p: probability(p, w), p), w)
    new_w = w - 0.3 * gradient(lambda w: probability(new_p, w), w)
    rx.push(r)
    rx.train(b)
    assert np.linalg.norm(new_w - w) > 1e-3
    np.testing.assert_allclose(rx.factors.filters[0], new_w, atol=1e-8)
    np.testing.assert_allclose(rx.factors.interpolators[0], constrained(new_p, new_w), atol=1e-8)


def test_the_exhaustive_search_has_every_ordered_pattern():
    patterns = jidfrx.SwitchedJIDF(6, rank=3, patterns="exhaustive").factors.patterns
    assert len(set(map(tuple, patterns))) == len(patterns) == 6 * 5 * 4


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"patterns": "exhaustive"}, r"10\^12.5 patterns"),
        ({"patterns": [[0, 40]]}, r"0\.\.39"),
        ({"patterns": [[3, 3]]}, "twice"),
        ({"patterns": [[0.5]]}, "integers"),
        ({"patterns": [[0, 1], [2]]}, "unequal"),
        ({"patterns": [[0, 1]], "rank": 3}, "rank is 3"),
    ],
)
def test_bad_patterns(options, words):
    with pytest.raises(ValueError, match=words):
        jidfrx.SwitchedJIDF(40, **options)
