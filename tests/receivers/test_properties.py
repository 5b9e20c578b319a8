"""What holds for every receiver, geometry, precision and backend."""

import copy
import pickle
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from support import (
    APSK,
    KINDS,
    MODULATIONS,
    PAM,
    SCALE_FREE,
    UNIT_NORM,
    assert_same_state,
    assert_sound_filters,
    backend,
    link,
)

import jidfrx
from jidfrx.receivers.state import pack

every_kind = pytest.mark.parametrize("kind", KINDS)
constellations = st.sampled_from([*MODULATIONS, PAM, APSK])
OUTPUTS = ("decisions", "soft", "unbiased", "llr")


@dataclass
class Case:
    kind: str
    antennas: int
    options: dict
    backend: str
    seed: int

    def receiver(self, name=None):
        with backend(name or self.backend):
            if self.kind == "fixed JIDF":
                return jidfrx.JIDF(self.antennas, **self.options)
            return KINDS[self.kind](self.antennas, **self.options)

    def signal(self, count, rough=False):
        """Vectors, symbols and pilot rows. A rough signal has silence, a pause and more faults."""
        near_far = rough and self.kind in SCALE_FREE and self.seed % 3 == 0
        options = {"modulation": self.options["modulation"], "amplitudes": [1, 1, 1 + 9 * near_far]}
        block, sent = link(count, self.antennas, 3, 18, self.seed, **options)
        rng = np.random.default_rng(self.seed)
        at = np.flatnonzero((np.arange(count) % 300 < 40) | (rng.random(count) < 0.02))
        if rough:
            block[rng.integers(count, size=3)] = 0
            block[rng.integers(count) :][: rng.integers(60)] *= rng.choice([0, 0.05])
            block *= np.exp(1j * rng.choice([0, 0, 0.003, 0.1]) * np.arange(count))[:, None]
            if self.kind in SCALE_FREE:
                block[rng.integers(count)] *= 1000
                block[rng.integers(count) :] *= rng.choice([0.1, 10])
        if self.options["free_pilots"]:
            sent[rng.integers(count, size=4)] = 0
        streams = self.options["streams"]
        return block, sent[:, :streams] if streams else sent[:, 0], at


@st.composite
def cases(draw, kind):
    antennas = draw(st.integers(1, 70))
    size = st.integers(1, min(antennas, 12))
    options = {
        "dtype": draw(st.sampled_from(["complex64", "complex128"])),
        "modulation": "bpsk" if kind == "SwitchedJIDF" else draw(constellations),
        "streams": draw(st.sampled_from([None, 1, 3])),
    }
    options["cancellation"] = options["streams"] == 3 and draw(st.booleans())
    if kind in ("fixed JIDF", "SwitchedJIDF"):
        options |= {"rank": draw(size), "taps": draw(size), "branches": draw(size)}
    options["free_pilots"] = draw(st.booleans())
    if kind in SCALE_FREE:
        options["phase_tracking"] = draw(st.sampled_from([True, True, False]))
    if kind in ("MWF", "EIG", "JIO"):
        options["rank"] = draw(size)
    name = draw(st.sampled_from(jidfrx.backends()))
    return Case(kind, antennas, options, name, draw(st.integers(0, 2**16)))


@pytest.mark.parametrize("kind", UNIT_NORM)
@pytest.mark.parametrize("factor", [7, 0])
def test_the_norm_check_catches_a_forged_filter(kind, factor):
    rx = KINDS[kind](8)
    state = rx.state
    state["arrays"]["branch.filters" if kind == "SwitchedJIDF" else "filters"][-1] *= factor
    rx.state = pack(kind, state["config"], state["arrays"])
    with pytest.raises(AssertionError):
        assert_sound_filters(rx)


@every_kind
@given(data=st.data())
def test_unit_norm_and_bounded_steps_after_every_call(kind, data):
    case = data.draw(cases(kind))
    rx = case.receiver()
    block, sent, at = case.signal(100, rough=True)
    low, high = {"SwitchedJIDF": (1e-5, 1e-2)}.get(
        kind, (1e-3 if kind in SCALE_FREE else 1e-4, 1.5)
    )
    assert_sound_filters(rx)
    for i, vector in enumerate(block):
        rx.push(vector)
        assert_sound_filters(rx)
        if i in at:
            rx.train(sent[i])
            assert_sound_filters(rx)
        assert np.all((low <= rx.step_size) & (rx.step_size <= high))


@every_kind
@given(data=st.data())
def test_any_chunking_and_any_mix_with_push_gives_the_same_bits(kind, data):
    case = data.draw(cases(kind))
    block, sent, at = case.signal(500, rough=True)
    kinds = data.draw(st.sampled_from([OUTPUTS, OUTPUTS[:1], OUTPUTS[::2]]))
    whole, pieces = case.receiver(), case.receiver()
    expected = whole.process(block, sent[at], at, output=kinds)
    cuts = [0, *sorted(data.draw(st.lists(st.integers(0, 500), max_size=8))), 500]
    found = {kind: [] for kind in kinds}
    for first, end in pairwise(cuts):
        if data.draw(st.booleans()):
            rows = at[(first <= at) & (at < end)]
            results = pieces.process(block[first:end], sent[rows], rows - first, output=kinds)
            for name, result in zip(kinds, results, strict=True):
                found[name].extend(result)
            continue
        for i in range(first, end):
            found["decisions"].append(pieces.push(block[i]))
            for name in kinds[1:]:
                found[name].append(getattr(pieces, name))
            if i in at:
                pieces.train(sent[i])
    for name, result in zip(kinds, expected, strict=True):
        np.testing.assert_array_equal(found[name], result, err_msg=name)
    assert_same_state(whole.state, pieces.state)


@every_kind
@given(data=st.data())
def test_no_output_depends_on_its_own_pilot_or_on_the_future(kind, data):
    case = data.draw(cases(kind))
    block, sent, _ = case.signal(120)
    now = data.draw(st.integers(0, 119))
    other_block, other_sent = block.copy(), sent.copy()
    other_sent[now:] *= -1
    other_block[now + 1 :] *= 1j
    first = case.receiver().process(block, sent, output=OUTPUTS)
    second = case.receiver().process(other_block, other_sent, output=OUTPUTS)
    for one, other in zip(first, second, strict=True):
        np.testing.assert_array_equal(one[: now + 1], other[: now + 1])


@pytest.mark.parametrize("kind", SCALE_FREE)
@given(data=st.data(), exponent=st.integers(-25, 25))
def test_a_power_of_two_changes_no_decision(kind, data, exponent):
    case = data.draw(cases(kind))
    block, sent, at = case.signal(300, rough=True)
    np.testing.assert_array_equal(
        case.receiver().process(block * 2.0**exponent, sent[at], at),
        case.receiver().process(block, sent[at], at),
    )


def through_state(rx):
    return jidfrx.from_state(rx.state)


def through_pickle(rx):
    return pickle.loads(pickle.dumps(rx))


@every_kind
@given(data=st.data())
def test_a_clone_goes_on_bit_for_bit(kind, data):
    case = data.draw(cases(kind))
    block, sent, at = case.signal(400, rough=True)
    cut = data.draw(st.integers(0, 399))
    clone = data.draw(st.sampled_from([through_state, through_pickle, copy.copy, copy.deepcopy]))
    rx, untouched = case.receiver(), case.receiver()
    for each in rx, untouched:
        each.process(block[:cut], sent[at[at < cut]], at[at < cut])
        each.push(block[cut])
    with backend(case.backend):
        twin = clone(rx)
    late_pilot = data.draw(st.booleans())
    results = []
    for each in rx, twin, untouched:
        if late_pilot:
            each.train(sent[cut])
        results.append(each.process(block[cut + 1 :], output="soft"))
    np.testing.assert_array_equal(results[0], results[1])
    np.testing.assert_array_equal(results[0], results[2])
    assert_same_state(rx.state, twin.state)


@every_kind
@pytest.mark.parametrize(("dtype", "tolerance"), [("complex128", 1e-7), ("complex64", 1e-3)])
@given(data=st.data())
def test_every_backend_agrees_with_plain_c(kind, dtype, tolerance, data):
    case = data.draw(cases(kind))
    case.options["dtype"] = dtype
    if kind == "MWF":  # later Krylov vectors magnify rounding without bound
        case.options["rank"] = min(case.options["rank"], 2)
    if kind == "MultiuserJIDF" and case.options["streams"]:  # or they would share one direction
        assume(case.options["streams"] <= case.antennas)
    block, sent, at = case.signal(90)
    rx = case.receiver()
    assert rx.backend == case.backend
    (decided, soft), (plain_decided, plain_soft) = (
        each.process(block, sent[at], at, output=("decisions", "soft"))
        for each in (rx, case.receiver("plain"))
    )
    # Rounding may tip a decision that lies on a boundary, and the two then learn different things.
    tipped = np.setdiff1d(np.nonzero(decided != plain_decided)[0], at)
    end = tipped[0] + 1 if len(tipped) and dtype == "complex64" else None
    if dtype == "complex64":  # and a filter that cannot decode may amplify any rounding
        case.options["dtype"] = "complex128"
        exact = case.receiver("plain").process(block, sent[at], at, output="soft")
        end = min([end or 90, *np.nonzero(abs(plain_soft - exact) > tolerance / 20)[0][:1]])
        end = max(end, 1 if kind == "MultiuserJIDF" else 10)  # it inverts its first few pilots
    np.testing.assert_allclose(soft[:end], plain_soft[:end], rtol=0, atol=tolerance)


@every_kind
@given(data=st.data())
def test_reset_gives_a_new_receiver(kind, data):
    case = data.draw(cases(kind))
    block, sent, at = case.signal(200, rough=True)
    used, new = case.receiver(), case.receiver()
    used.process(block[::-1], sent[at], at)
    used.reset()
    assert_same_state(used.state, new.state)
    np.testing.assert_array_equal(
        used.process(block, sent[at], at, output="soft"),
        new.process(block, sent[at], at, output="soft"),
    )
