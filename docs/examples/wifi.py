"""Decode the 802.11a packets in a capture at 20 MS/s, and check each one's CRC.

    pip install komm
    python docs/examples/wifi.py CAPTURE [VARIABLE]

A packet is found by its two long training symbols. The symbol after them is the header, which gives
the rate and the length. With those the layout of the whole packet is known, and it is decoded.
"""

import sys
import zlib
from collections.abc import Iterator
from typing import Any, NamedTuple

import komm
import numpy as np

import jidfrx

TONES = np.arange(-26, 27)
TRAINING = np.array(
    [{"+": 1, "-": -1, "0": 0}[c] for c in "++--++-+-++++++--++-+-++++0+--++-+-+-----++--+-+-++++"]
)
PILOT_TONES = np.select([np.isin(TONES, (-21, -7, 7)), TONES == 21], [1, -1])
IS_DATA = (PILOT_TONES == 0) & (TONES != 0)
KEPT = {"1/2": [1, 1], "2/3": [1, 1, 1, 0], "3/4": [1, 1, 1, 0, 0, 1]}  # of the coded bits


class Rate(NamedTuple):
    megabits: int
    modulation: str
    code: str


RATES = {  # by the header's first four bits
    "1101": Rate(6, "bpsk", "1/2"), "1111": Rate(9, "bpsk", "3/4"),
    "0101": Rate(12, "qpsk", "1/2"), "0111": Rate(18, "qpsk", "3/4"),
    "1001": Rate(24, "16qam", "1/2"), "1011": Rate(36, "16qam", "3/4"),
    "0001": Rate(48, "64qam", "2/3"), "0011": Rate(54, "64qam", "3/4"),
}  # fmt: skip


class Packet(NamedTuple):
    start: int
    megabits: int
    data: bytes
    crc_ok: bool
    sinr_db: float


def scrambler(first: Any, count: int) -> Any:
    """The sequence of x^7 + x^4 + 1 that begins with these seven bits."""
    bits = list(first)
    while len(bits) < 127:
        bits.append(bits[-7] ^ bits[-4])
    return np.resize(bits, count)


def layout(symbols: int, header: Any = None) -> dict[str, Any]:
    """The training, the header and so many symbols of data. A decoded header is known too."""
    polarity = 1 - 2 * scrambler([0, 0, 0, 0, 1, 1, 1], symbols + 1)
    known = np.r_[[TRAINING, TRAINING], np.outer(polarity, PILOT_TONES)].astype(complex)
    at = np.tile(~IS_DATA, (len(known), 1))
    at[: 2 if header is None else 3] = True
    known[2, IS_DATA] = 0 if header is None else header
    prefix = [32, 0] + [16] * (symbols + 1)
    return {"pilots": known[at], "pilot_at": at, "fft": 64, "prefix": prefix, "subcarriers": TONES}


def interleaver(depth: int) -> Any:
    """Where each of a symbol's coded bits is sent, with `depth` bits on a subcarrier."""
    count, half = 48 * depth, max(depth // 2, 1)
    i = count // 16 * (np.arange(count) % 16) + np.arange(count) // 16
    return half * (i // half) + (i + count - 16 * i // count) % half


def decode_bits(llrs: Any, code: str, count: int) -> Any:
    """From the LLRs of whole symbols, the first `count` bits, which six zeros follow."""
    depth = llrs.shape[-1]
    # 802.11 has the opposite sign for every bit, and sends those of I before those of Q.
    llrs = -llrs[:, IS_DATA][..., [*range(0, depth, 2), *range(1, depth, 2)]]
    llrs = llrs.reshape(len(llrs), -1)[:, interleaver(depth)].ravel()
    kept = np.resize(KEPT[code], 2 * (count + 6)).astype(bool)
    coded = np.zeros(len(kept))
    coded[kept] = llrs[: kept.sum()]
    encoder = komm.ConvolutionalCode([[0o155, 0o117]])  # 133 and 171, with their bits reversed
    block = komm.TerminatedConvolutionalCode(encoder, count, "zero-termination")
    return komm.ViterbiDecoder(block, input_type="soft").decode(coded)


def packets(samples: Any) -> Iterator[Packet]:
    for found in jidfrx.demodulate_ofdm(samples, **layout(0), modulation="bpsk"):
        header = decode_bits(found.llrs[2:], "1/2", 18)
        rate, length = RATES.get("".join(map(str, header[:4]))), header[5:17] @ 2 ** np.arange(12)
        if rate is None or header.sum() % 2 or length < 5:
            continue
        count, first = 16 + 8 * int(length), max(found.start - 100, 0)
        symbols = -(-(count + 6) // (4 * rate.megabits))
        whole = layout(symbols, found.symbols[2, IS_DATA])
        own = samples[first : found.start + 80 * (symbols + 4)]
        for frame in jidfrx.demodulate_ofdm(own, **whole, modulation=rate.modulation):
            bits = decode_bits(frame.llrs[3:], rate.code, count)
            data = np.packbits(
                (bits ^ scrambler(bits[:7], count))[16:], bitorder="little"
            ).tobytes()
            crc_ok = zlib.crc32(data[:-4]) == int.from_bytes(data[-4:], "little")
            yield Packet(found.start, rate.megabits, data[:-4], crc_ok, frame.sinr_db)


if __name__ == "__main__":
    if len(sys.argv) not in (2, 3):
        raise SystemExit(__doc__)
    capture = jidfrx.io.open_recording(sys.argv[1], variable=(*sys.argv, None)[2])
    for packet in packets(capture.read()):
        print(
            f"sample {packet.start:6}: {packet.megabits:2} Mb/s, {len(packet.data):4} bytes, "
            f"SINR {packet.sinr_db:.0f} dB, CRC {'ok' if packet.crc_ok else 'WRONG'}"
        )
