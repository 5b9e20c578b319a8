"""No sequence of calls, and no state that passes validation, can crash or wedge a receiver."""

import contextlib
import copy

import numpy as np
import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, rule
from support import KINDS, assert_same_state, assert_sound_filters, backend, error_rate, link, noise

import jidfrx
from jidfrx.receivers.state import pack

SAMPLES = st.sampled_from([0, 1, 1, 1, -1, 1j, 10, 1e3, 1e-9, 1e-25, 1e-42, 1e17, 1e30, np.nan])
VALUES = st.sampled_from([0, -1, 1, 2, 7, 8, 9, 1e-30, 1e9, -1e9, 1e18, 1e30, 2**31, np.nan])


class Calls(RuleBasedStateMachine):
    @initialize(
        kind=st.sampled_from(list(KINDS)),
        antennas=st.sampled_from([1, 5, 33]),
        modulation=st.sampled_from(["bpsk", "qpsk", "64qam"]),
        streams=st.sampled_from([None, 2]),
        cancellation=st.booleans(),
        dtype=st.sampled_from(["complex64", "complex128"]),
        on_invalid=st.sampled_from(["raise", "skip"]),
        name=st.sampled_from(jidfrx.backends()),
    )
    def build(self, kind, antennas, name, **options):
        if kind == "SwitchedJIDF":
            options["modulation"] = "bpsk"
        options["cancellation"] &= options["streams"] is not None
        with backend(name):
            self.rx = KINDS[kind](antennas, **options)
        self.block, sent = link(400, antennas, 2, 30, modulation=options["modulation"])
        self.sent = sent if options["streams"] else sent[:, 0]
        self.forged = self.pushed = False

    @contextlib.contextmanager
    def call(self, refusal=None):
        """A valid call must succeed. Any other must raise `refusal`, and change nothing."""
        if refusal:
            before = self.rx.state
            with pytest.raises(refusal):
                yield
            assert_same_state(before, self.rx.state)
            return
        try:
            yield
        except jidfrx.DivergenceError:
            assert not self.rx._scale_free
            assert not np.any(self.rx.locked)
            self.pushed = False

    def refusal(self, block):
        """SampleError if a vector is not finite or is too large, unless those are skipped."""
        largest = 1e36 if self.rx.dtype == np.complex64 else 1e120
        valid = np.all(np.sum(abs(block) ** 2, axis=-1) < largest)
        return None if valid or self.rx.config["on_invalid"] == "skip" else jidfrx.SampleError

    @rule(row=st.integers(0, 399), factor=SAMPLES)
    def push(self, row, factor):
        vector = self.block[row].astype(complex) * factor
        with self.call(self.refusal(vector)):
            assert np.isfinite(self.rx.push(vector)).all()
            self.pushed = True

    @rule(row=st.integers(0, 399), factor=st.sampled_from([1, 1, 1, -1, 0]))
    def train(self, row, factor):
        with self.call(RuntimeError if not self.pushed else None if factor else ValueError):
            self.rx.train(self.sent[row] * factor)
            self.pushed = False

    @rule(rows=st.integers(0, 400), pilots=st.integers(0, 200), factor=SAMPLES, hiss=st.booleans())
    def process(self, rows, pilots, factor, hiss):
        block = (noise(rows, self.rx.antennas) if hiss else self.block[:rows]).astype(complex)
        block *= factor
        with self.call(self.refusal(block)):
            outputs = self.rx.process(
                block, self.sent[: min(pilots, rows)], output=("decisions", "llr")
            )
            assert all(np.isfinite(output).all() for output in outputs)
            self.pushed = pilots < rows if rows else self.pushed

    @rule(frozen=st.booleans())
    def freeze(self, frozen):
        self.rx.frozen = frozen

    @rule()
    def reset(self):
        self.rx.reset()
        self.forged = self.pushed = False

    @rule()
    def clone(self):
        if not self.forged:
            self.rx = copy.copy(self.rx)

    @rule(data=st.data(), value=VALUES, reseal=st.booleans())
    def damage(self, data, value, reseal):
        before, state = self.rx.state, self.rx.state
        array = state["arrays"][data.draw(st.sampled_from(sorted(state["arrays"])))]
        array[...] = value if array.dtype.kind != "i" else int(min(np.nan_to_num(value), 2**62))
        sealed = pack(state["receiver"], state["config"], state["arrays"])
        if sealed["checksum"] == before["checksum"]:
            return
        if not reseal:
            with self.call(ValueError):
                self.rx.state = state
            return
        try:  # a forgery may pass validation or not, but never in part
            self.rx.state = sealed
        except ValueError as error:
            assert "damaged" in str(error)
            assert_same_state(before, self.rx.state)
        else:
            self.forged, self.pushed = True, bool(state["arrays"]["stream.pending"][0])

    @invariant()
    def stays_sound(self):
        assert np.isfinite(self.rx.weights).all()
        assert self.rx.mode in ("TR", "DD")
        if not self.forged:
            assert_sound_filters(self.rx)
            assert not self.rx.state["arrays"]["supervisor.refused"].any()
            for value in self.rx.sinr_db, self.rx.step_size, self.rx.soft, self.rx.llr:
                assert np.isfinite(value).all()
            assert not [
                name for name, x in self.rx.state["arrays"].items() if not np.isfinite(x).all()
            ]
            assert np.isfinite(getattr(self.rx, "factors", [0])[-1]).all()

    def teardown(self):
        """Whatever came before, enough pilots make a scale-free receiver decode again."""
        rx = getattr(self, "rx", None)
        if rx is None or self.forged or not rx._scale_free:
            return
        if rx.antennas == 33 and rx.modulation != "64qam":
            rx.frozen = False
            rx.process(self.block, self.sent)
            assert error_rate(rx.process(self.block), self.sent) < 0.01


TestCalls = Calls.TestCase
TestCalls.settings = settings(max_examples=5 * settings().max_examples, stateful_step_count=25)
