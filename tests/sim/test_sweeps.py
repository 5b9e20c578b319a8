"""Sweeps: the same wherever they run, resumable, and readable by later releases."""

import csv
import json
import re
import shutil
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
import scipy.io
from support import FIXTURES

import jidfrx
from jidfrx.io import channels
from jidfrx.sim import OFDMScenario, Scenario, SweepResult, delivered_information, sweep, sweeps
from jidfrx.sim.results import VERSION

SMALL = Scenario(8, 2, 1, snr_db=3, pilots=40, length=140)
CHANNELS = np.random.default_rng(0).standard_normal((300, 16)).view(complex)
ARGUMENTS = ("snr_db", [0, 6], ["JIDF", "MMSE"], SMALL)


@pytest.mark.parametrize(
    ("axis", "values"),
    [
        ("symbols", [10, 140]),
        ("users", [8, 1]),
        ("snr_db", [-3, 9]),
        ("pilots", [1, 100]),
        ("doppler", [0.02, 0]),
        ("antennas", [1, 16]),
        ("rank", [1, 8]),
        ("branches", [1, 4]),
        ("carrier_offset", [0.1, 0.02]),
        ("offset_spread", [0.3, 0]),
        ("interferer_db", [30, -10]),
        ("user_antennas", [4, 1]),
    ],
)
def test_each_axis_moves_the_error_rate_its_way(axis, values):
    name = {"rank": "JIDF:taps=1,branches=1", "branches": "JIDF:rank=2,taps=1"}.get(axis, "JIDF")
    result = sweep(axis, values, [name], SMALL, trials=40, workers=1)
    assert result.ber[0, 0] > 1.3 * result.ber[0, 1]


def test_every_numeric_field_can_be_the_axis():
    scenario = replace(SMALL, channel="array")
    for name, value in vars(scenario).items():
        if isinstance(value, int | float):
            result = sweep(name, [value], ["NLMS"], scenario, trials=1, workers=1)
            assert result.ber[0, 0] == sweep("users", [2], ["NLMS"], scenario, trials=1).ber[0, 0]
    with pytest.raises(ValueError, match="changes nothing"):
        sweep("rays", [1, 2], ["NLMS"], SMALL)


def test_the_information_is_that_of_the_llrs():
    scenario = replace(SMALL, modulation="16qam", snr_db=12, counted="all")
    names = ["MultiuserJIDF", "MMSE", "LS-MMSE", "LMS:step_size=50"]
    ours, known, textbook, diverged = sweep("users", [2], names, scenario, trials=1).information[
        :, 0
    ]
    block, sent = scenario.uplink([0, 0]).take(140)
    rx = jidfrx.MultiuserJIDF(8, streams=2, modulation="16qam")
    llrs, bits = rx.process(block, sent[:40], output="llr"), jidfrx.symbols_to_bits(sent, "16qam")
    assert ours == pytest.approx(delivered_information(llrs[40:], bits[40:]), abs=1e-5)
    assert 0.5 < textbook < known < 1
    assert diverged == 0
    assert np.isnan(sweep("users", [2], ["Oracle"], SMALL, trials=1).information).all()


class Timid(jidfrx.NLMS):
    def __init__(self, antennas, share=0.5, **options):
        super().__init__(antennas, 0.7 * share, **options)


class Matched:
    """No relative of ours: it has blocks, and no LLRs."""

    def process(self, block, pilots):
        return np.sign((block @ (pilots @ block[: len(pilots)]).conj()).real)


@pytest.mark.parametrize("workers", [1, 2])
def test_the_callers_own_classes_are_swept_beside_ours(workers, tmp_path):
    class Streaming:
        def __init__(self, antennas):
            self.inner = jidfrx.NLMS(antennas)
            self.push, self.train = self.inner.push, self.inner.train

        llr = property(lambda self: self.inner.llr)

    for own in [Timid, partial(Timid, share=1), Matched], [Streaming]:
        out = tmp_path / str(len(own))
        result = sweep("snr_db", [3], ["NLMS", *own], SMALL, trials=4, workers=workers, out=out)
        same = result.receivers.index("Timid:share=1" if len(own) > 1 else "Streaming")
        np.testing.assert_array_equal(result.errors[same], result.errors[0])
        np.testing.assert_array_equal(result.delivered[same], result.delivered[0])
        np.testing.assert_array_equal(SweepResult.load(out).delivered, result.delivered)
    result = SweepResult.load(tmp_path / "3")
    assert result.receivers == ["NLMS", "Timid", "Timid:share=1", "Matched"]
    assert result.ber[1] != result.ber[0]
    assert result.ber[3] < 0.2
    assert np.isnan(result.information[3])
    with pytest.raises(TypeError, match="a name, a class"):
        sweep("snr_db", [3], [jidfrx.NLMS(8)], SMALL)


def test_all_receivers_see_the_same_signals():
    names = ["NLMS", "nlms:step_size=0.7", "WL-MMSE", "Oracle", "SwitchedJIDF", "LMS:step_size=50"]
    result = sweep("snr_db", [3], names, SMALL, trials=20, workers=1)
    np.testing.assert_array_equal(result.errors[0], result.errors[1])
    ber = result.ber[:, 0]
    assert 0 < ber[2] < ber[0]
    assert ber[3] < ber[4]
    assert (ber[5], result.diverged[5, 0]) == (0.5, 20)


def test_results_do_not_depend_on_the_workers():
    expected = sweep(*ARGUMENTS, trials=9, workers=1).errors
    np.testing.assert_array_equal(sweep(*ARGUMENTS, trials=9, workers=3).errors, expected)
    with ThreadPoolExecutor(4) as executor:
        np.testing.assert_array_equal(
            sweep(*ARGUMENTS, trials=9, executor=executor).errors, expected
        )


def test_a_real_dask_cluster(tmp_path):
    from distributed import LocalCluster

    with LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as cluster:
        command = "sweep snr 0 6 --receivers JIDF MMSE --antennas 8 --users 2 --user-antennas 1"
        command += f" --pilots 40 --length 140 --trials 9 --scheduler {cluster.scheduler_address}"
        subprocess.run([sys.executable, "-m", "jidfrx", *command.split()], cwd=tmp_path, check=True)
        assert cluster.scheduler.n_tasks == 18
        np.save(tmp_path / "h.npy", CHANNELS)  # the workers run in another folder
        run = [sys.executable, "-m", "jidfrx", *command.split(), "--quiet", "--out"]
        failed = subprocess.run(
            [*run, "h", "--channels", "h.npy"], cwd=tmp_path, capture_output=True
        )
        assert re.fullmatch(rb".*worker tcp://127.*no h.npy\n", failed.stderr)
        child = subprocess.Popen(
            [*run, "gone", "--trials", "99999"], cwd=tmp_path, stderr=subprocess.PIPE
        )
        partial = tmp_path / "gone.partial"
        while child.poll() is None and not (
            partial.exists() and partial.read_text().count("\n") > 3
        ):
            time.sleep(0.1)
    assert re.fullmatch(rb".*Dask cluster.*went away.*\n", child.communicate(timeout=120)[1])
    assert partial.read_text().count("\n") > 3
    expected = sweep(*ARGUMENTS, trials=9, workers=1).errors
    np.testing.assert_array_equal(SweepResult.load(tmp_path / "sweep.json").errors, expected)


def test_an_interrupted_sweep_loses_no_finished_trial(tmp_path, monkeypatch):
    expected = sweep(*ARGUMENTS, trials=8, workers=1).errors
    run_trial, ran = sweeps.run_trial, []

    def counted(plan, *key):
        if len(ran) == 5 and not (tmp_path / "resumed").exists():
            raise KeyboardInterrupt
        ran.append(key)
        return run_trial(plan, *key)

    monkeypatch.setattr(sweeps, "run_trial", counted)
    with pytest.raises(KeyboardInterrupt):
        sweep(*ARGUMENTS, trials=6, workers=1, out=tmp_path / "s")
    with (tmp_path / "s.partial").open("a") as file:
        file.write("[1, 2, [[")  # as a crash would leave it
    (tmp_path / "resumed").touch()
    for trials in 6, 3, 8:
        result = sweep(*ARGUMENTS, trials=trials, workers=1, out=tmp_path / "s")
    assert len(ran) == len(set(ran)) == 16
    np.testing.assert_array_equal(result.errors, expected)
    assert {path.name for path in tmp_path.glob("s.*")} == {"s.json", "s.csv", "s.png"}
    rows = list(csv.DictReader((tmp_path / "s.csv").open()))
    assert [float(row["ber"]) for row in rows] == result.ber.ravel().tolist()
    with pytest.raises(ValueError, match="different sweep"):
        sweep(*ARGUMENTS, seed=1, out=tmp_path / "s")


def test_intervals_cover_bursty_errors():
    rng = np.random.default_rng(0)
    errors = rng.binomial(1000, np.where(rng.random((1, 500, 100)) < 0.1, 0.3, 0.001))
    low, high = SweepResult({"bits": [1000] * 500}, errors, "").interval
    assert 0.92 < np.mean((low < 0.0309) & (high > 0.0309)) < 0.99


@pytest.mark.parametrize("version", range(1, VERSION + 1))
def test_every_released_version_opens_and_resumes(version, tmp_path):
    saved = json.loads((FIXTURES / f"sweep-v{version}.json").read_text())
    result = SweepResult.load(FIXTURES / f"sweep-v{version}.json")
    assert result.errors.tolist() == saved["errors"]
    assert [row["ber"] for row in result.rows()] == pytest.approx(
        [r["ber"] for r in saved["summary"]]
    )
    shutil.copy(FIXTURES / f"sweep-v{version}.partial", tmp_path / "s.partial")
    scenario = (OFDMScenario if "ofdm" in result.plan else Scenario)(**result.plan["scenario"])
    resumed = sweep(
        result.axis, result.values, result.receivers, scenario, trials=1, out=tmp_path / "s"
    )
    np.testing.assert_array_equal(resumed.errors, result.errors[..., :1])
    assert (
        np.isnan(resumed.information).all() == np.isnan(result.information).all() == (version < 4)
    )
    more = sweep(
        result.axis, result.values, result.receivers, scenario, trials=2, out=tmp_path / "s"
    )
    assert np.isfinite(more.information).all()


@pytest.mark.parametrize(
    ("change", "words"), [({"version": VERSION + 1}, "version"), ({"errors": [[1]]}, "damaged")]
)
def test_a_newer_or_damaged_result_is_refused(change, words, tmp_path):
    saved = json.loads((FIXTURES / "sweep-v1.json").read_text())
    (tmp_path / "s.json").write_text(json.dumps(saved | change))
    with pytest.raises(ValueError, match=words):
        SweepResult.load(tmp_path / "s.json")


def test_the_error_rate_over_all_streams_leaves_out_the_hidden():
    scenario = replace(SMALL, users=4, hidden=1, interferer_db=20, snr_db=0)
    names = ["RLS", "MultiuserJIDF", "LS-MMSE", "WL-MMSE"]
    first, every = (
        sweep("snr_db", [0], names, replace(scenario, counted=which), trials=10, workers=1)
        for which in ("first", "all")
    )
    assert (first.plan["bits"], every.plan["bits"]) == ([100], [300])
    np.testing.assert_array_equal(every.errors[3], first.errors[3])  # the strong ones make none
    assert (every.ber[[0, 1, 3]] < first.ber[[0, 1, 3]] / 2).all()
    assert every.ber[2] > every.ber[1]


@pytest.mark.parametrize("name", ["s.csv", "s.png", "s.json", "s.partial"])
def test_the_users_own_files_are_refused(name, tmp_path):
    for finished in False, True:
        (tmp_path / name).write_text("precious")
        before = {path: path.read_bytes() for path in tmp_path.iterdir()}
        with pytest.raises(ValueError, match=name):
            sweep(*ARGUMENTS, trials=1 + finished, workers=1, out=tmp_path / "s")
        assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before
        (tmp_path / name).unlink()
        if not finished:
            sweep(*ARGUMENTS, trials=1, workers=1, out=tmp_path / "s")


def test_a_stored_result_never_shrinks(tmp_path):
    for trials in 4, 2:
        assert sweep(*ARGUMENTS, trials=trials, workers=1, out=tmp_path / "s").trials == trials
    assert SweepResult.load(tmp_path / "s").trials == 4


def test_channel_files_of_any_kind_either_way_round(tmp_path, monkeypatch):
    def errors(name, **fields):
        scenario = replace(SMALL, channel=str(tmp_path / name), **fields)
        return sweep("antennas", [2, 8], ["NLMS"], scenario, trials=3, workers=1).errors

    np.save(tmp_path / "h.npy", CHANNELS)
    np.savez(tmp_path / "h.npz", h=CHANNELS.T, other=-CHANNELS[::-1])
    scipy.io.savemat(tmp_path / "h.mat", {"h": CHANNELS.T, "places": np.ones((300, 3))})
    opened, own_open = [], channels.open_grid
    monkeypatch.setattr(channels, "open_grid", lambda *a: opened.append(a) or own_open(*a))
    expected = errors("h.npy")
    assert len(opened) == 1
    np.testing.assert_array_equal(errors("h.mat"), expected)
    np.testing.assert_array_equal(errors("h.npz", channel_variable="h"), expected)
    assert (errors("h.mat", antenna_axis=1) != expected).any()
    with pytest.raises(ValueError, match="--channel-variable"):
        errors("h.npz")
    scenario = Scenario(channel=str(tmp_path / "h.mat")).fitted(antennas=True, users=True)
    assert scenario.antennas == 8
    with pytest.raises(ValueError, match="changes nothing"):
        sweep("doppler", [0, 1e-3], ["NLMS"], scenario)


def test_a_channel_file_that_changes_stops_the_sweep(tmp_path, monkeypatch):
    path, run_trial = tmp_path / "h.npy", sweeps.run_trial
    np.save(path, CHANNELS)
    monkeypatch.setattr(
        sweeps, "run_trial", lambda *a: (run_trial(*a), np.save(path, CHANNELS[1:]))[0]
    )
    with pytest.raises(ValueError, match=r"worker \d+ on .*differs"):
        sweep(*ARGUMENTS[:3], replace(SMALL, channel=str(path)), workers=1, out=tmp_path / "s")
    assert (tmp_path / "s.partial").read_text().count("\n") == 2
