"""The peak memory of `jidfrx decode` on 200 MB and on 2 GB, as SigMF, .npy and raw samples."""

import itertools
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from common import Targets, signal

from jidfrx.io import write_sigmf
from jidfrx.io.tables import table_writer

ROWS = 25_000  # 8 MB


def peak_mb(folder: Path, *source: str) -> float:
    # A new shell starts the decoder, as a child of this process would inherit its peak.
    report = "import resource; print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)"
    code = f"import sys; from jidfrx.cli import main; assert not main(sys.argv[1:]); {report}"
    options = ["--pilots", "pilots.npy", "--llrs", "llrs.npy", "--force", "--quiet"]
    command = ["sh", "-c", '"$@"; exit', "sh", sys.executable, "-c", code, "decode", *source]
    output = subprocess.check_output([*command, *options], cwd=folder, text=True)
    assert output.count("yes") == 4, output
    return int(output.split()[-1]) / 1024


if __name__ == "__main__":
    block, sent = signal(40, ROWS)
    peaks: dict[str, list[float]] = {"SigMF": [], ".npy": [], "raw": []}
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        np.save(scratch / "pilots.npy", sent[:200, :4])
        for copies in 25, 250:
            write_sigmf(scratch / "a", itertools.repeat(block, copies))
            peaks["SigMF"].append(peak_mb(scratch, "a.sigmf-meta"))
            os.rename(scratch / "a.sigmf-data", scratch / "a.cf32")
            peaks["raw"].append(peak_mb(scratch, "a.cf32", "--antennas", "40"))
            os.remove(scratch / "a.cf32")
            with table_writer(scratch / "a.npy") as append:
                for _ in range(copies):
                    append(block)
            peaks[".npy"].append(peak_mb(scratch, "a.npy"))
    targets = Targets()
    for kind, (small, large) in peaks.items():
        targets.check(
            f"{kind}: {small:.0f} MB for 200 MB, {large:.0f} MB for 2 GB", large < 1.1 * small
        )
    targets.finish()
