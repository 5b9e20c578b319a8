"""The dB lost at the SNRs of coded links, against a linear receiver that is told the channel.

The loss is how much less SNR that receiver needs, for LLRs that deliver as many bits as ours.
"""

from dataclasses import replace

import numpy as np

from jidfrx.sim import Scenario, sweep

ONE = Scenario(8, 1, 1, 9, 0, 32, 3000, "16qam", counted="all")
CELL = replace(ONE, antennas=64, users=16)
FADING = replace(ONE, antennas=32, users=8, doppler=2e-4)
CASES = {
    "8 x 1, QPSK at 3 dB": replace(ONE, modulation="qpsk", snr_db=3),
    "8 x 1, 16-QAM at 9 dB": ONE,
    "8 x 1, 64-QAM at 16 dB": replace(ONE, modulation="64qam", snr_db=16),
    "8 x 1, 16-QAM at 10 dB, offset 5e-3, 64 pilots": replace(
        ONE, snr_db=10, carrier_offset=5e-3, pilots=64
    ),
    "40 x 1 and 7 hidden, QPSK at 4 dB, 200 pilots": replace(
        ONE, antennas=40, users=8, hidden=7, modulation="qpsk", snr_db=4, pilots=200
    ),
    "64 x 16, QPSK at 2 dB, 64 pilots": replace(CELL, modulation="qpsk", snr_db=2, pilots=64),
    "64 x 16, 16-QAM at 9 dB": CELL,
    "64 x 16, 64-QAM at 16 dB": replace(CELL, modulation="64qam", snr_db=16),
    "64 x 16, 16-QAM at 14 dB, offset 2e-3": replace(CELL, snr_db=14, carrier_offset=2e-3),
    "32 x 8, QPSK at 4 dB, fading 2e-4": replace(FADING, modulation="qpsk", snr_db=4),
    "32 x 8, 16-QAM at 12 dB, fading 2e-4": replace(FADING, snr_db=12),
}
RECEIVERS = ["MultiuserJIDF", "JIDF", "RLS"]
LOSSES = np.array([9, 6, 4, 2, 1, 0, -1, -2])

if __name__ == "__main__":
    print("| link | known channel's rate | " + " | ".join(RECEIVERS) + " |")
    for name, case in CASES.items():
        trials = max(100 // case.streams, 12)
        known = sweep("snr_db", case.snr_db - LOSSES, ["MMSE"], case, trials=trials).information[0]
        ours = sweep("snr_db", [case.snr_db], RECEIVERS, case, trials=trials).information[:, 0]
        losses = (f"{x:.1f}" if x < 9 else "9 or more" for x in np.interp(ours, known, LOSSES))
        print(f"| {name} | {known[LOSSES == 0][0]:.2f} | " + " | ".join(losses) + " |", flush=True)
