"""A sweep's finished trials, kept on disk a line at a time so that it can resume."""

import json
import re
from itertools import count
from pathlib import Path
from typing import IO, Any

import numpy as np

from .._version import __version__
from ..io.outputs import Outputs, replacing
from .channels import Array
from .results import FORMAT, VERSION, SweepResult, check_format, result_paths, to_json

Key = tuple[int, int]  # a point and a trial
Counts = Array  # its wrong bits and its delivered bits, each as (receivers, windows)


def _entry(key: Key, counts: Counts) -> list[Any]:
    return [*key, counts[0].astype(int).tolist(), counts[1].tolist()]


class Journal:
    """The first line holds the plan, and each further one [point, trial, errors, delivered]."""

    def __init__(self, out: Path | None, plan: dict[str, Any]) -> None:
        self.done: dict[Key, Counts] = {}
        self._out, self._plan = out, plan
        self._points = range(1 if plan["axis"] == "symbols" else len(plan["values"]))
        self._file: IO[str] | None = None

    def __enter__(self) -> "Journal":
        if self._out is None:
            return self
        paths = result_paths(self._out)
        if paths["json"].exists():
            self._take_result(paths["json"])
        if paths["partial"].exists():
            self._take_partial(paths["partial"])
        paths["partial"].parent.mkdir(parents=True, exist_ok=True)
        self._outputs(paths).check()
        with replacing(paths["partial"]) as temporary:  # drops a line that a crash cut short
            lines = [{"format": FORMAT, "version": VERSION, "plan": self._plan}]
            entries = [_entry(key, counts) for key, counts in self.done.items()]
            temporary.write_text("".join(to_json(line) + "\n" for line in (*lines, *entries)))
        self._file = paths["partial"].open("a", buffering=1)
        return self

    def __exit__(self, *exception: object) -> None:
        if self._file:
            self._file.close()

    def _outputs(self, paths: dict[str, Path]) -> Outputs:
        """A table or a picture is this sweep's only beside its result, and if it looks so."""
        marks = {".csv": f"receiver,{self._plan['axis']},ber,low,", ".png": "Matplotlib|jidfrx"}

        def is_own(path: Path) -> bool:
            with path.open("rb") as file:
                head = file.read(200)
            pattern = marks.get(path.suffix, FORMAT).encode()
            return paths["json"].exists() and re.search(pattern, head) is not None

        advice = "this sweep did not write it, so remove it or choose another output"
        outputs = Outputs([paths[kind] for kind in ("json", "csv", "png")], is_own, advice)
        return outputs.protect([Path(self._plan["scenario"].get("channel", ""))])

    def _check_plan(self, path: Path, plan: object) -> None:
        if plan != self._plan:
            raise ValueError(f"{path} holds a different sweep; remove it or choose another output")

    def _take_result(self, path: Path) -> None:
        result = SweepResult.load(path)
        self._check_plan(path, result.plan)
        for trial in range(result.trials):
            counts = np.array([result.errors[:, :, trial], result.delivered[:, :, trial]])
            for point, part in enumerate(np.split(counts, len(self._points), axis=2)):
                self.done[point, trial] = part

    def _take_partial(self, path: Path) -> None:
        windows = len(self._plan["values"]) if self._plan["axis"] == "symbols" else 1
        first, *lines = path.read_bytes().split(b"\n")
        self._check_plan(path, check_format(path, first).get("plan"))
        for line in lines:
            try:
                point, trial, errors, *delivered = json.loads(line)
                errors = np.array(errors, np.int64)
                counts = np.array([errors, *(delivered or [errors * np.nan])], float)
                if counts.shape == (2, len(self._plan["receivers"]), windows):
                    self.done[point, trial] = counts
            except (ValueError, TypeError, OverflowError):
                continue  # a damaged line: that trial simply runs again

    def add(self, key: Key, counts: Counts) -> None:
        self.done[key] = counts
        if self._file:
            self._file.write(to_json(_entry(key, counts)) + "\n")

    def result(self, trials: int) -> SweepResult:
        # A sweep has several points or several windows.
        table = np.array([[self.done[p, t] for p in self._points] for t in range(trials)])
        errors, delivered = table.transpose(2, 3, 1, 4, 0).reshape(*table.shape[2:4], -1, trials)
        return SweepResult(self._plan, errors.astype(np.int64), __version__, delivered)

    def finish(self) -> None:
        """Store every trial that is whole. The journal goes, unless it holds parts of others."""
        if self._out is None or self._file is None:
            return
        self._file.close()
        paths = result_paths(self._out)
        trials = next(t for t in count() if any((p, t) not in self.done for p in self._points))
        with self._outputs(paths) as outputs:
            self.result(trials)._stage(outputs, self._out)
        if all(trial < trials for _, trial in self.done):
            paths["partial"].unlink()
