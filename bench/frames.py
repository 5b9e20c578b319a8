"""Whole frames, from a reset to their LLRs, beside a bare LMS for each stream in the same run."""

from functools import partial
from typing import Any, NamedTuple

from common import Targets, machine, peers, race, signal

import jidfrx
from jidfrx.sim import delivered_information


class Frame(NamedTuple):
    receiver: Any
    antennas: int
    users: int
    streams: int
    modulation: str
    snr_db: float
    pilots: int
    payload: int
    offset: float = 0
    target: float | None = None  # how many times as fast as the peer it must be


ONE, MANY = jidfrx.JIDF, jidfrx.MultiuserJIDF
FRAMES = (
    Frame(ONE, 40, 8, 1, "bpsk", 15, 200, 1000, target=0.5),
    Frame(ONE, 40, 8, 1, "bpsk", 15, 200, 1000, 2e-3, 0.4),
    Frame(ONE, 8, 2, 1, "qpsk", 12, 32, 500, target=1.5),
    Frame(ONE, 256, 8, 1, "qpsk", 12, 32, 1000, target=1),
    Frame(MANY, 40, 8, 1, "qpsk", 12, 200, 1000, target=0.25),
    Frame(MANY, 64, 16, 16, "16qam", 18, 32, 1000, target=0.75),
    Frame(MANY, 64, 16, 16, "16qam", 10, 64, 1000, 2e-3, 0.5),
    # Sizes that nothing was tuned for.
    Frame(ONE, 2, 1, 1, "qpsk", 14, 16, 200),
    Frame(ONE, 19, 5, 5, "16qam", 24, 48, 3000),
    Frame(ONE, 1000, 4, 1, "bpsk", 12, 100, 2000),
    Frame(MANY, 12, 3, 3, "64qam", 27, 12, 600),
    Frame(MANY, 128, 40, 40, "qpsk", 12, 80, 4000),
)


def time_frame(frame: Frame, targets: Targets) -> None:
    rows, pilots = frame.pilots + frame.payload, frame.pilots
    options = {"modulation": frame.modulation, "streams": frame.streams}
    block, sent = signal(
        frame.antennas, rows, frame.users, modulation=frame.modulation, snr_db=frame.snr_db,
        carrier_offset=frame.offset,
    )  # fmt: skip
    receiver, sent = frame.receiver(frame.antennas, **options), sent[:, : frame.streams]

    def run() -> Any:
        receiver.reset()
        return receiver.process(block, sent[:pilots], output="llr")[pilots:]

    llrs, bits = run(), jidfrx.symbols_to_bits(sent[pilots:].ravel(), frame.modulation)
    assert delivered_information(llrs, bits.reshape(llrs.shape)) > 0.5, "it has not decoded"
    lms = partial(peers().volk_lms, block.ctypes.data, rows, frame.antennas)
    ns = race({"ours": (run, 1), "peer": (lms, 1)}, 40)
    ratio = ns["peer"] * frame.streams / ns["ours"]
    text = " ".join(map(str, (frame.receiver.__name__, *frame[1:-1])))
    text = f"{text:48}{ns['ours'] / 1000:8.0f} us {ratio:5.2f}x"
    if frame.target is None:
        print("      " + text)
    else:
        targets.check(f"{text}; target {frame.target}x", ratio >= frame.target)


if __name__ == "__main__":
    print(machine())
    report = Targets()
    for each in FRAMES:
        time_frame(each, report)
    report.finish()
