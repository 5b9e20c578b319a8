"""Time for each symbol while adapting in DD, in complex64, beside the peers in the same run."""

from functools import partial
from typing import Any

import numpy as np
import padasip
from common import (
    Targets,
    machine,
    on_backend,
    peers,
    race,
    signal,
    trained,
    wide_backends,
)

import jidfrx
from jidfrx.sim import Rayleigh, RicianArray, claimed_information, delivered_information

ROWS = {40: 4096, 64: 4096, 256: 4096, 1024: 2048}
QAM = {"modulation": "16qam", "snr_db": 22}

# A case, its peer, and how many times as fast as the peer it must be.
TARGETS = [
    ("JIDF(40)", "VOLK LMS, 40", 2),
    ("JIDF(40), line of sight", "VOLK LMS, 40, same block", None),
    ("JIDF(40), 64 vectors a call", "VOLK LMS, 40", None),
    ("JIDF(40, streams=16), per stream", "VOLK LMS, 40", 3),
    ("JIDF(40), 16-QAM", "VOLK LMS, 40", 2),
    ("JIDF(40), fast fading", "VOLK LMS, 40", 1.2),
    ("JIDF(40), 20 dB interferers", "VOLK LMS, 40", 0.4),
    ("JIDF(256)", "VOLK LMS, 256", 1.5),
    ("JIDF(256), line of sight", "VOLK LMS, 256, same block", None),
    ("JIDF(1024)", "VOLK LMS, 1024", 1),
    ("JIDF(1024), line of sight", "VOLK LMS, 1024, same block", None),
    ("JIDF(40, 8, 8, 4)", "liquid-dsp eqlms, 40", 4),
    ("SwitchedJIDF(40)", "liquid-dsp eqlms, 40", 1),
    ("NLMS(40)", "VOLK LMS, 40", 2),
    ("MultiuserJIDF, 64 x 16", "VOLK LMS, 64", 1),
    ("the same at 18 dB", "VOLK LMS, 64", 2),
    ("the same at 10 dB, LLRs", "VOLK LMS, 64", 1),
    ("the same in fast fading", "VOLK LMS, 64", 0.5),
    ("MultiuserJIDF, 64 x 16, LLRs", "MultiuserJIDF, 64 x 16", 0.75),
    ("JIDF, 64 x 16, LLRs", "JIDF, 64 x 16", 0.75),
    ("JIDF(40).push", "padasip NLMS, 80 real", 20),
    ("JIDF(40, 8, 8, 4).push", "padasip NLMS, 80 real", 10),
]


def processing(receiver: jidfrx.Receiver, streams: int = 8, **options: Any) -> tuple[Any, int]:
    block, sent = signal(receiver.antennas, ROWS[receiver.antennas], streams, **options)
    out = trained(receiver, block, sent).process(block)
    return partial(receiver.process, block, out=out), out.size


def short_calls() -> tuple[Any, int]:
    block, sent = signal(40, 4096, 8)
    process, parts = trained(jidfrx.JIDF(40), block, sent).process, np.split(block, 64)

    def run() -> None:
        for part in parts:
            process(part)

    return run, len(block)


def fading() -> tuple[Any, int]:
    """The channel runs forwards and then backwards, so that the block can repeat."""
    block, sent = signal(40, 2048, channel=Rayleigh(1e-3))
    receiver, loop = jidfrx.JIDF(40), np.concatenate([block, block[::-1]])
    return partial(trained(receiver, loop, sent).process, loop), len(loop)


def cell(
    kind: Any, doppler: float, output: jidfrx.Output = "decisions", snr_db: float = 22
) -> tuple[Any, int]:
    """For each of 16 streams of 16-QAM. As in `fading`, the block can repeat.

    Its fading then turns about abruptly, so a few pilots mend any lock that has been lost.
    """
    block, sent = signal(64, 2048, 16, channel=Rayleigh(doppler), **QAM | {"snr_db": snr_db})
    loop = np.concatenate([block, block[::-1]])
    receiver = trained(kind(64, streams=16, modulation="16qam"), loop, sent)
    out = receiver.process(loop, output=output)
    if output == "llr" and kind is jidfrx.MultiuserJIDF:
        llrs = out[: len(sent)]
        bits = jidfrx.symbols_to_bits(sent.ravel(), "16qam").reshape(llrs.shape)
        assert claimed_information(llrs) - delivered_information(llrs, bits) < 0.02

    def run() -> None:
        receiver.process(loop, sent[:16] if doppler else None, out=out, output=output)
        assert np.mean(receiver.locked) > 0.75, "the time of a lost receiver would mean nothing"

    return run, len(loop) * 16


def pushing(receiver: jidfrx.Receiver) -> tuple[Any, int]:
    block, sent = signal(40, 1024)
    push, vectors = trained(receiver, block, sent).push, list(block)

    def run() -> None:
        for vector in vectors:
            push(vector)

    return run, len(vectors)


def padasip_steps() -> tuple[Any, int]:
    vectors = list(signal(40, 256)[0].view(np.float32).astype(float))
    nlms = padasip.filters.FilterNLMS(80, mu=0.1)

    def run() -> None:
        for vector in vectors:
            nlms.adapt(1.0 if nlms.predict(vector) > 0 else -1.0, vector)

    return run, len(vectors)


def single_core(targets: Targets) -> None:
    compiled, samples = peers(), signal(40, 4096, 8)[0].ctypes.data
    cases = {
        "liquid-dsp eqlms, 40": (partial(compiled.liquid_eqlms, samples, 4096, 40), 4096),
        "padasip NLMS, 80 real": padasip_steps(),
        "JIDF(40, streams=16), per stream": processing(jidfrx.JIDF(40, streams=16), 16),
        "JIDF(40), 20 dB interferers": processing(jidfrx.JIDF(40), amplitudes=(1,) + 7 * (10,)),
        "JIDF(40), 16-QAM": processing(jidfrx.JIDF(40, modulation="16qam"), **QAM),
        "JIDF(40), fast fading": fading(),
        "JIDF(40), 64 vectors a call": short_calls(),
        "JIDF(40, 8, 8, 4)": processing(jidfrx.JIDF(40, 8, 8, 4)),
        "SwitchedJIDF(40)": processing(jidfrx.SwitchedJIDF(40)),
        "NLMS(40)": processing(jidfrx.NLMS(40)),
        "MultiuserJIDF, 64 x 16": cell(jidfrx.MultiuserJIDF, 0),
        "MultiuserJIDF, 64 x 16, LLRs": cell(jidfrx.MultiuserJIDF, 0, "llr"),
        "the same at 18 dB": cell(jidfrx.MultiuserJIDF, 0, snr_db=18),
        "the same at 10 dB, LLRs": cell(jidfrx.MultiuserJIDF, 0, "llr", 10),
        "the same in fast fading": cell(jidfrx.MultiuserJIDF, 1e-3),
        "JIDF, 64 x 16": cell(jidfrx.JIDF, 0),
        "JIDF, 64 x 16, LLRs": cell(jidfrx.JIDF, 0, "llr"),
        "JIDF(40).push": pushing(jidfrx.JIDF(40)),
        "JIDF(40, 8, 8, 4).push": pushing(jidfrx.JIDF(40, 8, 8, 4)),
    }  # fmt: skip
    for m, rows in ROWS.items():
        for own, peers_own, options in (
            ("", "", {}),
            (", line of sight", ", same block", {"channel": RicianArray(10, 0)}),
        ):
            address = signal(m, rows, 8, **options)[0].ctypes.data
            cases[f"VOLK LMS, {m}{peers_own}"] = partial(compiled.volk_lms, address, rows, m), rows
            cases[f"JIDF({m}){own}"] = processing(jidfrx.JIDF(m), **options)
    ns = race(cases)
    print(machine())
    for case, peer, least in TARGETS:
        ratio = ns[peer] / ns[case]
        text = f"{case:34}{ns[case]:7.1f} ns  {ratio:5.2f}x {peer} ({ns[peer]:.0f} ns)"
        if least is None:
            print("      " + text)
        else:
            targets.check(f"{text}; target {least}x", ratio >= least)


def threads(targets: Targets) -> None:
    block, sent = signal(40, 4096)
    receivers = [trained(jidfrx.JIDF(40), block, sent) for _ in range(128)]
    run = partial(jidfrx.process_many, receivers, [block] * len(receivers))
    ns = race({str(count): (partial(run, threads=count), 1) for count in (1, 2)})
    ratio = ns["1"] / ns["2"]
    targets.check(
        f"process_many, 128 receivers: {ratio:.2f}x on two threads; target 1.7x", ratio >= 1.7
    )


if __name__ == "__main__":
    report = Targets()
    for name in wide_backends():
        with on_backend(name):
            single_core(report)
    threads(report)
    report.finish()
