"""Any arguments, on any damaged capture: no crash, no hang, finite results, in any chunks."""

import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from airwaves import air, symbols
from support import APSK, PAM, noise

import jidfrx


def damaged(rng, samples):
    for _ in range(rng.integers(4)):
        first = rng.integers(len(samples))
        part, kind = slice(first, first + int(10 ** rng.uniform(0, 4))), rng.integers(9)
        if kind == 0:
            samples = np.delete(samples, slice(max(first, 1), part.stop), axis=0)
        elif kind == 1:
            samples[part] = rng.choice([0, np.nan, np.inf, 1, 1e14])
        elif kind == 2:
            samples[first:] *= 10 ** rng.uniform(-3, 3) * np.exp(6j * rng.random())
        elif kind == 3:
            samples[part] += 10 ** rng.uniform(-1, 2) * noise(*samples[part].shape)
        elif kind == 4:
            samples[:, rng.integers(samples.shape[1])] = rng.choice([0, 1]) * samples[:, 0]
        elif kind > 6:  # a spur, or a carrier that leaks
            turns = rng.uniform(-0.15, 0.15) if kind == 7 else 0.005
            spur = np.exp(2j * np.pi * turns * np.arange(len(samples)))
            samples += 10 ** rng.uniform(-1.5, 0.5) * spur[:, None]
        else:
            samples = samples[: first + 1] if kind == 5 else samples[first:]
    return samples * 10.0 ** rng.choice([-8, 0, 0, 5])


def case(seed):
    rng = np.random.default_rng(seed)
    modulation = ["bpsk", "qpsk", "8psk", "64qam", APSK, PAM][rng.integers(6)]
    preamble, size = symbols(rng.choice([11, 32, 300]), seed=99), int(10 ** rng.uniform(0, 4))
    payload = np.resize(symbols(rng.choice([1, 8, 100, size, size, size]), modulation, seed), size)
    frame, offset = [preamble, payload, rng.choice([0, 20, 600])], rng.choice([0.02, 0.02, 0.26])
    samples = air(
        [300, *frame * 2], rng.uniform(0, 40), offset, rng.choice([1, 1, 3, 20]), (0.4, 2), seed
    )
    options = {"modulation": modulation, "span": rng.choice([None, None, 1, 6])}
    options |= {
        "receiver": rng.choice([None, None, None, "JIDF"]),
        "max_offset": rng.choice([0, 0.05, 0.5]),
    }
    kind = rng.integers(5)
    if kind == 0:
        options["header"] = jidfrx.Header(1, "bpsk", lambda llrs: size - 1)
    elif kind == 1:
        options |= {"payload": size, "pilots": [1], "pilot_at": [True, False][:size]}
    elif kind == 2:
        options["payload"] = size
    options["differential"] = modulation in ("bpsk", "qpsk") and rng.random() < 0.3
    rate = rng.choice([4, 4, 4, 1])
    samples = damaged(rng, samples[:: 4 // rate].copy())
    return samples, None if kind == 3 else preamble, rate, options


@pytest.mark.parametrize("seed", range(40))
def test_it_cannot_be_wedged(seed):
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        samples, preamble, rate, options = case(seed)
    results = []
    for parts in 1, 7:
        modem = jidfrx.Demodulator(samples.shape[1], preamble, rate, **options)
        with warnings.catch_warnings(action="error"):
            bursts = [one for part in np.array_split(samples, parts) for one in modem.process(part)]
            results.append(bursts + modem.flush())
    assert sorted(burst.start for burst in results[0]) == [burst.start for burst in results[1]]
    for burst, other in zip(*results, strict=True):
        np.testing.assert_array_equal(burst.llrs, other.llrs)
        assert len(burst.symbols) == len(burst.soft) == len(burst.llrs)
        assert len(burst.symbols) <= options.get("payload", np.inf)
        figures = burst.end, burst.sinr_db, burst.carrier_offset, burst.clock_ppm
        assert all(np.isfinite(x).all() for x in (burst.symbols, burst.soft, burst.llrs, figures))


@pytest.mark.parametrize("call", ["process", "skip", "retune", "flush"])
def test_a_second_caller_gets_a_clear_error(call):
    errors, preamble = [], symbols(64, seed=99)
    arguments = {"process": [np.zeros(9)], "skip": [1], "retune": [0.1], "flush": []}[call]

    def parse(llrs):
        with ThreadPoolExecutor(1) as pool:
            errors.append(pool.submit(getattr(modem, call), *arguments).exception())
        return 100

    modem = jidfrx.Demodulator(1, preamble, 4, header=jidfrx.Header(8, "bpsk", parse))
    (burst,) = modem.process(air([300, preamble, symbols(108, "bpsk"), 3000], 20))
    assert burst.locked
    assert [str(error) for error in errors] == ["this demodulator is in use by another thread"]
