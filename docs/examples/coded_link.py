"""Decode a convolutional code from a receiver's LLRs, and count the frames that are lost.

    pip install komm
    python docs/examples/coded_link.py

Eight users send 16-QAM to 32 antennas. Each sends 32 pilots and then four frames, in the rate 1/2
code of Wi-Fi and many satellites. Beside MultiuserJIDF stands a linear receiver that is told the
channel.
"""

from typing import Any

import komm
import numpy as np

import jidfrx
from jidfrx.sim import Rayleigh, Uplink, delivered_information, mmse_llrs

ANTENNAS, USERS, PILOTS, FRAMES, MESSAGE, MODULATION = 32, 8, 32, 4, 506, "16qam"
CODE = komm.TerminatedConvolutionalCode(komm.ConvolutionalCode([[0o155, 0o117]]), MESSAGE)
DECODER = komm.ViterbiDecoder(CODE, input_type="soft")  # to it too, a positive LLR means 0
INTERLEAVER = np.random.default_rng(0).permutation(CODE.length)


def burst(snr_db: float, seed: int) -> dict[str, tuple[float, float]]:
    """For each receiver, the share of frames lost, and the information in a coded bit."""
    rng = np.random.default_rng(seed)
    messages = rng.integers(2, size=(USERS, FRAMES, MESSAGE))
    bits = CODE.encode(messages)[..., INTERLEAVER]
    payload = jidfrx.bits_to_symbols(bits.reshape(USERS, -1), MODULATION).T
    pilots = rng.choice(jidfrx.constellation(MODULATION), (PILOTS, USERS))

    uplink = Uplink(
        ANTENNAS, USERS, 1, snr_db, channel=Rayleigh(0), modulation=MODULATION, seed=seed
    )
    block = uplink.take(PILOTS + len(payload), np.vstack([pilots, payload])).received
    receiver = jidfrx.MultiuserJIDF(ANTENNAS, streams=USERS, modulation=MODULATION)
    outputs = {
        "MultiuserJIDF": receiver.process(block, pilots, output="llr"),
        "known channel": mmse_llrs(
            block, uplink.channel_at(0)[0], uplink.noise_variance, MODULATION
        ),
    }

    def decode(llrs: Any) -> tuple[float, float]:
        llrs = llrs[PILOTS:].swapaxes(0, 1).reshape(bits.shape)  # users, frames, coded bits
        decoded = DECODER.decode(llrs[..., np.argsort(INTERLEAVER)])
        return (decoded != messages).any(axis=-1).mean(), delivered_information(llrs, bits)

    return {name: decode(llrs) for name, llrs in outputs.items()}


def main(bursts: int = 30) -> None:
    print("          frames lost                   information in a bit")
    print("SNR, dB   MultiuserJIDF  known channel  MultiuserJIDF  known channel")
    for snr_db in range(8, 14):
        results = np.mean([list(burst(snr_db, seed).values()) for seed in range(bursts)], axis=0)
        print(f"{snr_db:7}" + "".join(f"{value:15.3f}" for value in results.T.ravel()), flush=True)


if __name__ == "__main__":
    main()
