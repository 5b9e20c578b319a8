"""Print the AX.25 frames of a BPSK satellite, from a recording and its baud rate alone.

    python satellite.py RECORDING.wav 9600

The recording is a receiver's audio, or I and Q as its two channels. Only frames whose CRC checks
are printed.
"""

import re
import sys
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

import jidfrx
from jidfrx.io import open_recording

SHORTEST = 17  # bytes: two addresses, a control byte and the CRC


def descramble(bits: NDArray[Any]) -> NDArray[Any]:
    """G3RUH's scrambler, 1 + x^12 + x^17, needs no starting state."""
    return np.asarray(bits[17:] ^ bits[5:-12] ^ bits[:-17])


def crc(bits: str) -> int:
    """HDLC's, in the order that bits are sent."""
    register = 0xFFFF
    for bit in bits:
        register = register >> 1 ^ (0x8408 if register & 1 != int(bit) else 0)
    return register ^ 0xFFFF


def hdlc_frames(bits: NDArray[Any]) -> Iterator[bytes]:
    """What lies between flags, less the 0 that was put in after every five 1s."""
    for stuffed in re.split("01111110(?:1111110)*", "".join(map(str, bits))):
        frame = stuffed.replace("111110", "11111")
        if (
            len(frame) % 8 == 0
            and len(frame) >= 8 * SHORTEST
            and crc(frame[:-16]) == int(frame[:-17:-1], 2)
        ):
            yield int(frame[-17::-1], 2).to_bytes(len(frame) // 8 - 2, "little")


def frames(samples: NDArray[Any], samples_per_symbol: float) -> Iterator[bytes]:
    carrier = jidfrx.find_carrier(samples, samples_per_symbol)
    for burst in jidfrx.demodulate(
        samples, None, samples_per_symbol, carrier=carrier, differential=True
    ):
        bits = 1 - burst.bits.ravel()  # in NRZI, a 1 is no change of phase
        yield from hdlc_frames(bits)
        yield from hdlc_frames(descramble(bits))


def callsign(address: bytes) -> str:
    letters = "".join(chr(byte >> 1) for byte in address[:6]).strip()
    return f"{letters if letters.isprintable() else address[:6].hex()}-{address[6] >> 1 & 15}"


if __name__ == "__main__":
    if len(sys.argv) != 3:
        raise SystemExit(__doc__)
    recording = open_recording(sys.argv[1], real=True)
    assert recording.sample_rate
    for frame in frames(recording.read(), recording.sample_rate / float(sys.argv[2])):
        route = f"{callsign(frame[7:14])} > {callsign(frame[:7])}"
        print(f"{route}, {len(frame)} bytes: {frame[14:].hex()}")
