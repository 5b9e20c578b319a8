"""The demodulator: speed beside liquid-dsp's, time and memory on long captures, and errors.

Name any of `speed`, `length`, `errors` and `satellites`. The default is the first two. The last
reads NAME.wav in $JIDFRX_DATA/satellites, for each NAME whose `baud` truth.json there gives.
"""

import ctypes
import json
import os
import resource
import runpy
import sys
import time
from dataclasses import replace
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np
from common import Targets, machine, peers, race
from scipy.io import wavfile

import jidfrx
from jidfrx.modem import echoes
from jidfrx.sim import Transmission

LONG = Transmission(1, 1, 2, 15, payload=400_000, bursts=1, echoes=0, carrier_offset=1e-3)
NOISY = "the same, its length not given either"
LINKS = {
    "1 antenna, QPSK, 12 dB": Transmission(1, 1, 4, 12),
    "4 antennas, 16-QAM, 18 dB": Transmission(4, 1, 2.5, 18, "16qam", 128, echoes=4),
    "32 antennas, QPSK, 11 dB": Transmission(32, 1, 2, 11),
    "2 users on 8 antennas, 16-QAM, 19 dB": Transmission(8, 2, 2, 19, "16qam", 128),
    "2 antennas, QPSK, 12 dB, 5000 ppm": Transmission(2, 1, 2, 12, clock_ppm=5000),
}


def speed(targets: Targets) -> None:
    samples, _, payloads = LONG.capture()
    decode = partial(
        jidfrx.demodulate, preamble=LONG.preamble(), samples_per_symbol=2, modulation="qpsk"
    )
    (burst,) = decode(samples, payload=LONG.payload)
    assert np.mean(abs(burst.symbols - payloads[0]) > 0.1) < 1e-4
    symtrack, out = peers().liquid_symtrack, np.empty(2 * len(samples), np.complex64)
    symtrack.argtypes = [ctypes.c_void_p, ctypes.c_uint, ctypes.c_void_p]
    cases = {
        "peer": (
            partial(symtrack, samples.ctypes.data, len(samples), out.ctypes.data),
            len(samples),
        ),
        "a long burst": (partial(decode, samples, payload=LONG.payload), len(samples)),
        "the same, its length not given": (partial(decode, samples), len(samples)),
    }
    noisy = replace(LONG, snr_db=12, echoes=2).capture().samples
    cases["at 12 dB, with echoes"] = partial(decode, noisy, payload=LONG.payload), len(noisy)
    cases[NOISY] = partial(decode, noisy), len(noisy)
    short = replace(LONG, payload=500, bursts=100, echoes=2).capture().samples
    cases["bursts of 500 symbols, with echoes"] = partial(decode, short, payload=500), len(short)
    for antennas in 1, 8, 64:
        noise = np.random.default_rng(0).standard_normal((800_000 // antennas, 2 * antennas), "f4")
        run = partial(decode, noise.view(np.complex64))
        cases[f"searching noise on {antennas}"] = run, noise.size // 2
    ns = race(cases, 5)
    peer, least = ns.pop("peer"), {"a long burst": 3, NOISY: 2.5, "searching noise on 1": 2}
    for case, own in ns.items():
        text = f"{case:38}{own:6.1f} ns a value, {peer / own:.2f}x symtrack ({peer:.0f} ns)"
        if case in least:
            targets.check(f"{text}; target {least[case]}x", peer / own >= least[case])
        else:
            print("      " + text)


def length(targets: Targets) -> None:
    """A piece with one burst and a long gap, again and again."""
    sent = Transmission(1, 1, 2, 15, payload=100_000, bursts=1, gap=50_000)
    piece, seconds, peaks = sent.capture().samples, [], []
    for size in 200e6, 2e9:
        modem = jidfrx.Demodulator(1, sent.preamble(), 2, payload=sent.payload, modulation="qpsk")
        copies, began = round(size / piece.nbytes), time.perf_counter()
        assert sum(len(modem.process(piece)) for _ in range(copies)) + len(modem.flush()) == copies
        seconds.append((time.perf_counter() - began) / copies)
        peaks.append(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)
    ratio = seconds[1] / seconds[0]
    targets.check(f"from 200 MB to 2 GB, the time for each sample goes {ratio:.2f}x", ratio < 1.3)
    targets.check(
        f"and the peak memory from {peaks[0]:.0f} to {peaks[1]:.0f} MB", peaks[1] < 1.1 * peaks[0]
    )


def errors(targets: Targets) -> None:
    print("| link | BER | found | locked | BER without cancelling |\n|---|---|---|---|---|")
    for name, sent in LINKS.items():
        sent = replace(sent, bursts=60)
        samples, _, payloads = sent.capture()
        bits, rates = jidfrx.symbols_to_bits(payloads.ravel(), sent.modulation), []
        for worth in 0, echoes.WORTH:
            with mock.patch.object(echoes, "WORTH", worth):
                bursts = jidfrx.demodulate(
                    samples, sent.preamble(), sent.samples_per_symbol, payload=sent.payload,
                    modulation=sent.modulation,
                )  # fmt: skip
            decided = np.concatenate([burst.llrs.ravel() < 0 for burst in bursts])
            rates.append(np.mean(decided != bits) if len(decided) == len(bits) else 0.5)
        locked = sum(burst.locked.all() for burst in bursts)
        print(f"| {name} | {rates[1]:.1e} | {len(bursts)} | {locked} | {rates[0]:.1e} |")


def satellites(targets: Targets) -> None:
    """The frames that docs/examples/satellite.py gets from the baud rate alone."""
    folder = Path(os.environ["JIDFRX_DATA"], "satellites")
    frames = runpy.run_path(str(Path(__file__).parents[1] / "docs/examples/satellite.py"))["frames"]
    for name, facts in json.loads((folder / "truth.json").read_text()).items():
        rate, audio = wavfile.read(folder / f"{name}.wav")
        print(f"{name}: {len(list(frames(audio, rate / facts['baud'])))} frames with a valid CRC")


if __name__ == "__main__":
    print(machine())
    report = Targets()
    for part in sys.argv[1:] or ("length", "speed"):
        {run.__name__: run for run in (speed, length, errors, satellites)}[part](report)
    report.finish()
