"""A sweep's result: its statistics and its files."""

import csv
import io
import json
import re
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from ..io.outputs import Outputs, naming
from .channels import Array

FORMAT = "jidfrx.sweep"
VERSION = 5
# What every scenario of version 1 had, and did not say.
IMPLIED = {
    "spread_db": 0.0,
    "offset_spread": 0.0,
    "hidden": 0,
    "pilot_kind": "random",
    "counted": "first",
}


def result_paths(out: str | PathLike[str]) -> dict[str, Path]:
    """The files of the output name `out`, which may carry one of their suffixes."""
    kinds = ("json", "csv", "png", "partial")
    path = Path(out)
    stem = path.with_suffix("") if path.suffix[1:] in kinds else path
    return {kind: Path(f"{stem}.{kind}") for kind in kinds}


def check_format(path: Path, text: bytes) -> dict[str, Any]:
    """The document, migrated to this version."""
    try:
        document = json.loads(text)
    except (ValueError, RecursionError):
        document = None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise ValueError(f"{path} is not a jidfrx sweep, or is damaged")
    version, plan = document.get("version"), document.get("plan")
    if version not in range(1, VERSION + 1):
        raise ValueError(f"{path} has version {version!r}, and this jidfrx reads 1 to {VERSION}")
    if isinstance(plan, dict) and isinstance(plan.get("scenario"), dict):
        if version == 1:
            plan["scenario"] |= IMPLIED
        if version in (1, 2):  # a file of channels was one array, (positions, antennas)
            axis = 1 if "channel_crc32" in plan else None
            plan["scenario"] |= {"channel_variable": None, "antenna_axis": axis}
    return document


def to_json(document: object) -> str:
    """JSON has no word for an infinite SNR, but parsers round 1e999 to one. NaN becomes null."""
    words = {"Infinity": "1e999", "NaN": "null"}
    pattern = r'"(?:\\.|[^"\\])*"|Infinity|NaN'
    return re.sub(pattern, lambda match: words.get(match[0], match[0]), json.dumps(document))


@dataclass(frozen=True, eq=False)
class SweepResult:
    """`errors[receiver, value, trial]` counts wrong bits, or is -1 where the receiver diverged.

    `delivered` has the bits of information in its LLRs there, or NaN if those were not measured.
    """

    plan: dict[str, Any]
    errors: Array
    made_by: str
    delivered: Array = field(default_factory=lambda: np.array(np.nan))

    def __post_init__(self) -> None:
        object.__setattr__(self, "delivered", np.broadcast_to(self.delivered, self.errors.shape))

    @property
    def axis(self) -> str:
        return str(self.plan["axis"])

    @property
    def values(self) -> list[float]:
        return list(self.plan["values"])

    @property
    def receivers(self) -> list[str]:
        return list(self.plan["receivers"])

    @property
    def trials(self) -> int:
        return int(self.errors.shape[2])

    def _rates(self) -> Array:
        return np.where(self.errors < 0, 0.5, self.errors / np.array(self.plan["bits"])[:, None])

    @property
    def ber(self) -> Array:
        """The mean over trials, (receivers, values). A trial that diverged counts as 0.5."""
        return np.asarray(self._rates().mean(axis=2))

    @property
    def information(self) -> Array:
        """What the LLRs deliver for each bit, (receivers, values): about the highest code rate.

        It is the mean over the trials that measured it, and NaN if none did.
        """
        bits = np.sum(~np.isnan(self.delivered), axis=2) * np.array(self.plan["bits"])
        return np.asarray(np.nansum(self.delivered, axis=2) / np.where(bits, bits, np.nan))

    @property
    def diverged(self) -> Array:
        """How many trials diverged, (receivers, values)."""
        return np.asarray((self.errors < 0).sum(axis=2))

    @property
    def interval(self) -> tuple[Array, Array]:
        """The 95% confidence limits of `ber`, from the spread between trials.

        Errors come in bursts, so bits are not independent. This is Korn and Graubard's interval:
        Clopper and Pearson's, for the number of independent bits that would give the observed
        variance. With no errors at all there is no spread to go by, and bits count as independent.
        """
        from scipy.special import betaincinv, ndtri, stdtrit

        mean = self.ber
        if self.trials < 2:
            return np.zeros_like(mean), np.ones_like(mean)
        bits = self.trials * np.array(self.plan["bits"], float)
        variance = self._rates().var(axis=2, ddof=1) / self.trials
        size = np.where(variance > 0, mean * (1 - mean) / np.maximum(variance, 1e-300), bits)
        size = np.minimum(size, bits) * (ndtri(0.975) / stdtrit(self.trials - 1, 0.975)) ** 2
        wrong, right = mean * size, (1 - mean) * size
        low = np.where(wrong > 0, betaincinv(np.maximum(wrong, 1e-9), right + 1, 0.025), 0)
        high = np.where(right > 0, betaincinv(wrong + 1, np.maximum(right, 1e-9), 0.975), 1)
        return low, high

    def rows(self) -> list[dict[str, Any]]:
        """One record for each receiver and value, as in the CSV file."""
        ber, (low, high), diverged = self.ber, self.interval, self.diverged
        information = self.information
        return [
            {
                "receiver": receiver,
                self.axis: value,
                "ber": float(ber[r, v]),
                "low": float(low[r, v]),
                "high": float(high[r, v]),
                "trials": self.trials,
                "diverged": int(diverged[r, v]),
                "information": None if np.isnan(information[r, v]) else float(information[r, v]),
            }
            for r, receiver in enumerate(self.receivers)
            for v, value in enumerate(self.values)
        ]

    def save(self, out: str | PathLike[str]) -> None:
        """Write `out`.json, which `load` reads, and `out`.csv and `out`.png."""
        with Outputs(result_paths(out)[kind] for kind in ("json", "csv", "png")) as outputs:
            self._stage(outputs, out)

    def _csv(self) -> str:
        rows, text = self.rows(), io.StringIO()
        writer = csv.DictWriter(text, list(rows[0]))
        writer.writeheader()
        writer.writerows(rows)
        return text.getvalue()

    def _stage(self, outputs: Outputs, out: str | PathLike[str]) -> None:
        from ..plots import save_sweep

        paths, rows = result_paths(out), self.rows()
        document = {
            "format": FORMAT,
            "version": VERSION,
            "made_by": self.made_by,
            "plan": self.plan,
            "summary": rows,
            "errors": self.errors.tolist(),
            "delivered": self.delivered.tolist(),
        }
        for kind, text in ("json", to_json(document) + "\n"), ("csv", self._csv()):
            with naming(paths[kind]):
                outputs.stage(paths[kind]).write_text(text, newline="")
        save_sweep(self, outputs.stage(paths["png"]))

    @classmethod
    def load(cls, path: str | PathLike[str]) -> "SweepResult":
        file = result_paths(path)["json"]
        document = check_format(file, file.read_bytes())
        try:
            plan, errors = document["plan"], np.array(document["errors"], np.int64)
            shape = len(plan["receivers"]), len(plan["values"])
            sound = errors.ndim == 3 and errors.shape[:2] == shape and errors.size
            delivered = np.array(document["delivered"] if document["version"] > 3 else None, float)
            sound = sound and delivered.shape in ((), errors.shape)
            if sound and len(plan["bits"]) == shape[1] and isinstance(plan["axis"], str):
                return cls(plan, errors, document["made_by"], delivered)
        except (KeyError, TypeError, ValueError, OverflowError):
            pass
        raise ValueError(f"{file} is damaged")
