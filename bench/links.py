"""The links that JIDF's constants are fitted and ablated on, and its error rate on each."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

import jidfrx
from jidfrx.receivers.tuning import Tuning
from jidfrx.sim import Scenario

STREAMS = 4  # decoded from each signal, where that many are alike


class Link(NamedTuple):
    scenario: Scenario
    signals: int = 16
    # Which streams are on the air at each time, (length, streams). Stream 0 counts while it is.
    traffic: Callable[[Any, int], Any] | None = None
    pilot_period: int | None = None  # single pilots in place of a preamble; the last half counts
    geometry: tuple[int, ...] = ()
    weight: float = 1  # more where the rate is near the best possible, and so moves little


def others_come_and_go(times: Any, streams: int) -> Any:
    return (times[:, None] // 300 % 2 == 0) | (np.arange(streams) == 0)


def others_join(times: Any, streams: int) -> Any:
    return (times[:, None] > 600) | (np.arange(streams) < streams // 2)


def wanted_pauses(times: Any, streams: int) -> Any:
    return (times[:, None] % 400 < 300) | (np.arange(streams) > 0)


BASE = Scenario(user_antennas=1, users=8)
QAM = replace(BASE, modulation="16qam", snr_db=18)
ARRAY = replace(BASE, antennas=256, snr_db=8, pilots=32, length=600, channel="array")
SMALL = replace(QAM, antennas=8, users=3, snr_db=20)
LINKS = {
    "32 streams, 13 dB": Link(replace(BASE, users=32, snr_db=13), 32),
    "32 streams, 15 dB": Link(replace(BASE, users=32), 64),
    "16 streams, 6 dB": Link(replace(BASE, users=16, snr_db=6), 32, weight=12),
    "16 streams, 10 dB": Link(replace(BASE, users=16, snr_db=10), 32),
    "fading 1e-3": Link(replace(BASE, doppler=1e-3, snr_db=12), 32),
    "fading 3e-4, QPSK": Link(replace(BASE, doppler=3e-4, snr_db=12, modulation="qpsk")),
    "offset 1e-3": Link(replace(BASE, snr_db=9, carrier_offset=1e-3)),
    "24 pilots": Link(replace(BASE, snr_db=11, pilots=24, length=600), 32),
    "32 pilots, QPSK": Link(replace(BASE, snr_db=14, pilots=32, length=600, modulation="qpsk")),
    "interferers +10 dB": Link(replace(BASE, snr_db=8, interferer_db=10), 32),
    "interferers +20 dB": Link(replace(BASE, snr_db=9, interferer_db=20), 32),
    "interferers +20 dB, fading": Link(replace(BASE, snr_db=12, interferer_db=20, doppler=2e-4)),
    "8 antennas": Link(replace(BASE, antennas=8, users=4, snr_db=10, pilots=50), 32),
    "2 antennas, QPSK": Link(replace(BASE, antennas=2, users=1, snr_db=13, modulation="qpsk"), 32),
    "16-QAM": Link(QAM, weight=2),
    "16-QAM, 48 pilots": Link(replace(QAM, pilots=48, snr_db=20)),
    "16-QAM, 20 streams": Link(replace(QAM, users=20, snr_db=22)),
    "16-QAM, 8 antennas": Link(SMALL, 32),
    "16-QAM, interferers +15 dB": Link(replace(QAM, users=4, interferer_db=15), 32),
    "64-QAM, fading 1e-4": Link(replace(QAM, modulation="64qam", snr_db=26, doppler=1e-4)),
    "64-QAM, interferer +30 dB": Link(
        replace(SMALL, antennas=16, modulation="64qam", snr_db=26, interferer_db=30), 32
    ),
    "others come and go": Link(replace(SMALL, snr_db=22), 32, others_come_and_go),
    "others join": Link(replace(BASE, snr_db=14, modulation="qpsk"), 32, others_join),
    "the user pauses": Link(replace(BASE, snr_db=9), 32, wanted_pauses),
    "one pilot in 16": Link(replace(SMALL, length=2400), 16, pilot_period=16),
    "line of 256": Link(ARRAY, 48),
    "line of 256, fast": Link(replace(ARRAY, doppler=1e-3, snr_db=10), 48),
    "plane of 256": Link(replace(ARRAY, rows=16)),
    "line of 128, three rays": Link(replace(ARRAY, antennas=128, rays=3)),
    "line of 64, 16-QAM": Link(replace(ARRAY, antennas=64, users=4, snr_db=19, modulation="16qam")),
    "256 in rich scattering": Link(replace(ARRAY, channel="rayleigh", snr_db=10, pilots=64)),
    "given geometry": Link(replace(BASE, users=16, snr_db=9), geometry=(8, 8, 4)),
    "given geometry, line of 256": Link(ARRAY, 32, geometry=(16, 16, 1)),
}


class Signal(NamedTuple):
    block: Any
    pilots: Any
    pilot_at: Any
    sent: Any
    counted: Any


def draw(link: Link, seed: list[int]) -> Signal:
    scenario = replace(link.scenario, doppler=0) if link.traffic else link.scenario
    uplink, times = scenario.uplink(seed), np.arange(scenario.length)
    block, sent = uplink.take(scenario.length)
    is_pilot, counted = times < scenario.pilots, times >= scenario.pilots
    if link.pilot_period:
        is_pilot = times % link.pilot_period == 0
        counted = (times >= len(times) // 2) & ~is_pilot
    if link.traffic:
        off = ~link.traffic(times, uplink.streams)
        block -= (sent * off) @ uplink.channel_at(0)[0].T
        counted &= ~off[:, 0]
    sent = sent[:, : 1 if link.traffic or scenario.interferer_db else STREAMS]
    sent = sent.astype(np.complex64 if np.iscomplexobj(sent) else np.float32)
    return Signal(block, sent[is_pilot], np.flatnonzero(is_pilot), sent[counted], counted)


def error_rate(link: Link, signals: list[Signal], tuning: Tuning, **options: Any) -> float:
    """The share of wrong symbols."""
    kind = type("Tuned", (jidfrx.JIDF,), {"_tuning": tuning})
    options |= {"modulation": link.scenario.modulation, "streams": signals[0].sent.shape[1]}
    receiver, rates = kind(link.scenario.antennas, *link.geometry, **options), []
    for signal in signals:
        receiver.reset()
        decided = receiver.process(signal.block, signal.pilots, signal.pilot_at)
        rates.append(np.mean(abs(decided[signal.counted] - signal.sent) > 1e-3))
    return float(np.mean(rates))
