"""Saved state: old versions open, and damaged ones are refused."""

import json
import pickle

import numpy as np
import pytest
from support import FIXTURES, KINDS, assert_same_state, error_rate, link, noise

import jidfrx
from jidfrx.io import InputError, load_receiver, save_receiver
from jidfrx.receivers.state import VERSION, as_stored, pack
from jidfrx.receivers.stored import STORED


def array_from(record):
    """Zeros at the end may be left out."""
    array = np.zeros(record["shape"], record["dtype"])
    array.reshape(-1).view(array.real.dtype)[: len(record["values"])] = record["values"]
    return array


def fixtures(version):
    return [json.loads(line) for line in (FIXTURES / f"state-v{version}.jsonl").open()]


@pytest.mark.parametrize("version", range(1, VERSION + 1))
def test_every_released_version_opens_and_goes_on(version, tmp_path):
    saved = fixtures(version)
    assert len({fixture["state"]["receiver"] for fixture in saved}) >= 9
    for fixture in saved:
        header = fixture["state"]
        arrays = {name: array_from(record) for name, record in header.pop("arrays").items()}
        np.savez(
            tmp_path / "rx.npz", header=list(map(np.uint8, json.dumps(header).encode())), **arrays
        )
        for rx in (
            jidfrx.from_state(header | {"arrays": arrays}),
            load_receiver(tmp_path / "rx.npz"),
        ):
            np.testing.assert_allclose(rx.weights, array_from(fixture["weights"]), atol=1e-6)
            old = "lane.locked" in arrays
            locked = arrays["lane.locked"] if old else arrays["slicer.stage"] == 1
            np.testing.assert_array_equal(np.ravel(rx.locked), locked)
            assert rx.vectors_seen == arrays["stream.vectors"] > 0
            soft = rx.process(array_from(fixture["block"]), output="soft")
            # Before version 4, the carrier and the two JIDFs moved at other times.
            tolerance = 0.1 if version < 4 and "phase_tracking" in rx.config else 2e-3
            np.testing.assert_allclose(soft, array_from(fixture["soft"]), atol=tolerance)


def version_1(kind):
    header = next(f["state"] for f in fixtures(1) if f["state"]["receiver"] == kind)
    return header | {"arrays": {name: array_from(v) for name, v in header["arrays"].items()}}


@pytest.mark.parametrize("kind", ["JIDF", "NLMS", "RLS", "LMS"])
def test_a_version_1_state_goes_into_a_default_receiver_and_decodes_on(kind):
    state = version_1(kind)
    rx = KINDS[kind](state["config"]["antennas"])
    rx.state = state
    # A channel along the filter, at the gain and the noise that the state remembers.
    arrays, sent = state["arrays"], link(3000)[1][:, 0]
    gain = arrays["lane.gain"] / np.linalg.norm(arrays["filters"]) / arrays["level.scale"]
    block = gain * (np.outer(sent, rx.weights) + 0.1 * noise(3000, rx.antennas))
    assert error_rate(rx.process(block), sent) == 0
    assert rx.locked
    assert_same_state(rx.state, jidfrx.from_state(rx.state).state)


@pytest.mark.parametrize("name", ["filters", "lane.locked", "stream.count", "stray.re"])
@pytest.mark.parametrize("damage", [lambda x: x + 9, lambda x: x[:0], lambda x: None])
def test_a_damaged_version_1_state_is_refused(name, damage):
    state = version_1("JIDF")
    state["arrays"][name] = damage(state["arrays"][name])
    with pytest.raises(ValueError, match="damaged"):
        jidfrx.from_state(state)


@pytest.mark.parametrize("stage", range(5))
def test_a_version_2_state_keeps_its_stage_and_decodes_on(stage):
    header = next(f["state"] for f in fixtures(2) if f["state"]["receiver"] == "NLMS")
    arrays = {name: array_from(record) for name, record in header["arrays"].items()}
    arrays["slicer.stage"][...] = stage
    rx = jidfrx.from_state(pack("NLMS", header["config"], arrays) | {"version": 2})
    assert rx.status == ["training", "tracking", "holding", "recovering", "lost"][stage]
    sent = link(3000)[1][:, 0]
    gain = arrays["slicer.gain"] / np.linalg.norm(arrays["filters"]) / arrays["level.scale"]
    block = gain * (np.outer(sent, rx.weights) + 0.1 * noise(3000, rx.antennas))
    decided, llr = rx.process(block, output=("decisions", "llr"))
    assert error_rate(decided, sent) == 0
    assert (abs(llr).max() < 0.2) == (rx.status == "lost") == (stage == 4)


def test_the_table_of_stored_names_is_that_of_the_fixture():
    saved = {name for fixture in fixtures(VERSION) for name in fixture["state"]["arrays"]}
    assert saved <= set(STORED.values())
    assert len(set(STORED.values())) == len(STORED)
    with pytest.raises(RuntimeError, match=r"slicer\.renamed"):
        as_stored({"slicer.renamed": np.zeros(1)})


def test_pickles_name_only_stable_places():
    assert jidfrx.JIDF(4).__reduce__()[0] is jidfrx.receivers.base._restore
    assert jidfrx.JIDF.__module__ == "jidfrx.receivers.jidf"


class Labelled(jidfrx.NLMS):
    def __init__(self, label):
        super().__init__(16)
        self.label = label


def test_a_subclass_pickles_with_its_attributes():
    twin = pickle.loads(pickle.dumps(Labelled("north")))
    assert (type(twin), twin.label, twin.antennas) == (Labelled, "north", 16)


def used(kind="JIDF"):
    block, sent = link(203)
    rx = KINDS[kind](16)
    rx.process(block, sent[:100, 0])
    return rx


def resealed(state, name, value):
    state["arrays"][name][...] = value
    return pack(state["receiver"], state["config"], state["arrays"])


def altered(state):
    state["arrays"]["filters"][0, 0] += 1e-3
    return state


@pytest.mark.parametrize(
    ("damage", "words"),
    [
        (lambda s: s | {"version": VERSION + 1}, "newer"),
        (lambda s: s | {"version": "1"}, "damaged"),
        (lambda s: {"bit_generator": "PCG64"}, "not a jidfrx"),
        (lambda s: used("NLMS").state, "of a NLMS"),
        (lambda s: jidfrx.JIDF(17).state, "antennas=17"),
        (lambda s: s | {"arrays": {}}, "damaged"),
        (lambda s: s | {"arrays": s["arrays"] | {"u": np.zeros(3)}}, "u is not"),
        (altered, "checksum"),
        (lambda s: resealed(s, "u", np.nan), "out of range"),
        (lambda s: resealed(s, "stream.count", 999), "out of range"),
        (lambda s: resealed(s, "stream.count", 0), "disagree"),
        (lambda s: resealed(s, "spectrum.kept", -1), "out of range"),
    ],
)
def test_a_bad_state_is_refused_whole(damage, words):
    rx = used()
    before = rx.state
    with pytest.raises(ValueError, match=words):
        rx.state = damage(rx.state)
    assert_same_state(before, rx.state)


def test_a_state_cannot_ask_for_an_enormous_receiver():
    state = used().state
    state["config"]["antennas"] = 10**9
    with pytest.raises(ValueError, match="4096"):
        jidfrx.from_state(state)


@pytest.mark.parametrize("kind", ["JIDF", "NLMS"])
def test_counters_pass_2_to_the_32(kind):
    rx = used(kind)
    rx.state = resealed(
        resealed(rx.state, "stream.vectors", 2**32 - 100), "slicer.age", 2**32 - 100
    )
    block, sent = link(1000)
    assert error_rate(rx.process(block), sent[:, 0]) == 0
    assert rx.vectors_seen == 2**32 + 900


def test_files_round_trip_and_never_unpickle(tmp_path):
    rx, path = used(), tmp_path / "rx.state"
    save_receiver(rx, path)
    assert_same_state(rx.state, load_receiver(path).state)
    path.write_bytes(pickle.dumps(rx))
    with pytest.raises(InputError, match=r"rx\.state"):
        load_receiver(path)
