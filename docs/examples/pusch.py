"""Send 5G uplink slots from Sionna through OFDMReceiver, and into Sionna's LDPC decoder.

    pip install "jidfrx[sionna]"
    python docs/examples/pusch.py [SNR_DB] [SLOTS]

Four users share 24 resource blocks on 16 antennas. Sionna's own receiver gets the same slots, and
is told the noise. The SNR is that of one user on one antenna.
"""

import sys
from typing import Any

import numpy as np
import torch
from sionna.phy import channel, config, nr

import jidfrx

USERS, ANTENNAS, CARRIER = 4, 16, 3.5e9


def user(port: int) -> Any:
    pusch = nr.PUSCHConfig()
    pusch.carrier.subcarrier_spacing, pusch.carrier.n_size_grid = 30, 24
    pusch.dmrs.additional_position, pusch.dmrs.dmrs_port_set = 1, [port]
    pusch.tb.mcs_index = 14  # 16-QAM at a code rate of 0.54
    return pusch


def through_jidfrx(y: Any, transmitter: Any, decoder: Any) -> Any:
    """The decoded bits of one slot. `y` is (antennas, symbols, subcarriers)."""
    pattern = transmitter.pilot_pattern
    pilot_at, pilots = pattern.mask[0, 0].numpy() > 0, pattern.pilots[:, 0].numpy().T
    grid = y.numpy().transpose(1, 2, 0)
    rx = jidfrx.OFDMReceiver(ANTENNAS, grid.shape[1], streams=USERS, modulation="16qam")
    llrs = rx.process(grid, pilots, pilot_at, output="llr")[~pilot_at]
    # Sionna wants a row for each user, and a positive LLR means 1 there.
    return decoder(torch.tensor(-llrs.swapaxes(0, 1).reshape(1, USERS, -1)))[0][0]


def block_errors(snr_db: float, slots: int) -> dict[str, int]:
    config.seed = 0
    transmitter = nr.PUSCHTransmitter([user(port) for port in range(USERS)])
    receiver = nr.PUSCHReceiver(transmitter)
    decoder = nr.TBDecoder(transmitter._tb_encoder)
    fading = channel.tr38901.TDL("C", 300e-9, CARRIER, max_speed=10.0, num_rx_ant=ANTENNAS)
    draw = channel.GenerateOFDMChannel(fading, transmitter.resource_grid, normalize_channel=True)
    noise, wrong = torch.tensor(10 ** (-snr_db / 10)), {"jidfrx": 0, "Sionna": 0}
    for _ in range(slots):
        x, bits = transmitter(1)
        y = channel.ApplyOFDMChannel()(x, torch.cat([draw(1) for _ in range(USERS)], 3), noise)
        decoded = through_jidfrx(y[0, 0], transmitter, decoder), receiver(y, noise)[0]
        for name, ours in zip(wrong, decoded, strict=True):
            wrong[name] += int(np.any((ours != bits[0]).numpy(), axis=1).sum())
    return wrong


if __name__ == "__main__":
    snr, count = float((*sys.argv, -1.5)[1]), int((*sys.argv, 20, 20)[2])
    for who, errors in block_errors(snr, count).items():
        print(f"{who}: {errors} of {count * USERS} transport blocks are wrong at {snr:g} dB")
