"""Decode a two-user OFDM capture with one receiver for each subcarrier.

    python docs/examples/ofdm.py CAPTURE.mat [VARIABLE]

The capture is laid out like RENEW's 802.11-style uplink frames. From sample 73, each user in turn
sends a 160-sample long training field. Both then send 46 QPSK symbols at once (FFT 64, prefix 16).
"""

import sys
from typing import Any

import numpy as np

import jidfrx

START, USERS, SYMBOLS, FFT, PREFIX = 73, 2, 46, 64, 16
FIELD = 2 * (FFT + PREFIX)
TONES = np.array([k for k in range(-26, 27) if k])
TRAINING = np.array(
    [int(sign + "1") for sign in "++--++-+-++++++--++-+-+++++--++-+-+-----++--+-+-++++"]
)
DATA = ~np.isin(TONES, (-21, -7, 7, 21))  # the others carry 802.11's BPSK pilots


def spectrum(samples: Any, first: int) -> Any:
    """One symbol, (tones, antennas). The window opens a little early, inside the prefix."""
    return np.fft.fft(samples[first - 4 : first - 4 + FFT], axis=0)[TONES]


def without_offset(samples: Any, first: int) -> Any:
    """Remove the users' mean carrier offset, which turns each prefix against its copy."""
    prefixes = first + (FFT + PREFIX) * np.arange(SYMBOLS)[:, None] - np.arange(3, PREFIX - 3)
    turn = np.angle(np.vdot(samples[prefixes], samples[prefixes + FFT])) / FFT
    return samples * np.exp(-1j * turn * np.arange(len(samples)))[:, None]


def decode(samples: Any) -> Any:
    """Unbiased soft symbols, (data tones, symbols, users), from samples (N, antennas)."""
    first = START + USERS * FIELD + PREFIX
    samples = without_offset(samples, first)
    fields = np.array(
        [
            [spectrum(samples, START + user * FIELD + 2 * PREFIX + half * FFT) for half in (0, 1)]
            for user in range(USERS)
        ]
    )
    payload = np.stack([spectrum(samples, first + n * (FFT + PREFIX)) for n in range(SYMBOLS)], 1)

    # Each user trains alone, on both halves of its field, while the other's pilot is 0.
    blocks = np.concatenate([np.concatenate(fields).transpose(1, 0, 2), payload], axis=1)[DATA]
    pilots = np.multiply.outer(TRAINING[DATA], np.eye(USERS).repeat(2, axis=0))
    options: Any = {"streams": USERS, "modulation": "qpsk", "free_pilots": True}
    receivers = [jidfrx.MultiuserJIDF(samples.shape[1], **options) for _ in blocks]
    soft = np.array(jidfrx.process_many(receivers, blocks, pilots, output="unbiased"))
    soft = soft[:, 2 * USERS :]

    # Oscillator noise turns all of a symbol's subcarriers alike. One receiver cannot see that
    # within a symbol, but the subcarriers together can.
    turn = np.angle(np.sum(soft * nearest(soft).conj(), axis=0))
    return soft * np.exp(-1j * turn)


def nearest(soft: Any) -> Any:
    return jidfrx.bits_to_symbols(jidfrx.symbols_to_bits(soft, "qpsk"), "qpsk")


def evm_db(soft: Any) -> Any:
    """Each user's EVM, against the nearest points, since the payload is not known."""
    return 10 * np.log10(np.mean(np.abs(soft - nearest(soft)) ** 2, axis=(0, 1)))


if __name__ == "__main__":
    if len(sys.argv) not in (2, 3):
        raise SystemExit(__doc__)
    capture = jidfrx.io.open_recording(sys.argv[1], variable=(*sys.argv, None)[2])
    for user, evm in enumerate(evm_db(decode(capture.read()))):
        print(f"user {user}: EVM {evm:.1f} dB")
