"""A sweep's finished trials, kept on disk a line at a time so that it can resume."""

import json
from pathlib import Path
from typing import IO, Any

from ..io.files import replacing
from .results import FORMAT, VERSION, SweepResult, check_format, result_paths

Key = tuple[int, int]  # a point and a trial


class Journal:
    """The first line holds the sweep's plan, and each further one [point, trial, errors]."""

    def __init__(self, out: Path | None, plan: dict[str, Any]) -> None:
        self.done: dict[Key, list[list[int]]] = {}
        self._out, self._plan = out, plan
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
        with replacing(paths["partial"]) as temporary:  # drops a line that a crash cut short
            lines = [{"format": FORMAT, "version": VERSION, "plan": self._plan}]
            entries = [[*key, counts] for key, counts in self.done.items()]
            temporary.write_text("".join(json.dumps(line) + "\n" for line in (*lines, *entries)))
        self._file = paths["partial"].open("a", buffering=1)
        return self

    def __exit__(self, *exception: object) -> None:
        if self._file:
            self._file.close()

    def _check_plan(self, path: Path, plan: object) -> None:
        if plan != self._plan:
            raise ValueError(f"{path} holds a different sweep; remove it or choose another output")

    def _take_result(self, path: Path) -> None:
        result = SweepResult.load(path)
        self._check_plan(path, result.plan)
        for trial in range(result.trials):
            counts = result.errors[:, :, trial]
            if result.axis == "symbols":
                self.done[0, trial] = counts.tolist()
            else:
                for point in range(counts.shape[1]):
                    self.done[point, trial] = counts[:, point : point + 1].tolist()

    def _take_partial(self, path: Path) -> None:
        windows = len(self._plan["values"]) if self._plan["axis"] == "symbols" else 1
        first, *lines = path.read_bytes().split(b"\n")
        self._check_plan(path, check_format(path, first).get("plan"))
        for line in lines:
            try:
                point, trial, counts = json.loads(line)
                if [len(row) for row in counts] == [windows] * len(self._plan["receivers"]):
                    self.done[point, trial] = [list(map(int, row)) for row in counts]
            except (ValueError, TypeError):
                continue  # a damaged line: that trial simply runs again

    def add(self, key: Key, counts: list[list[int]]) -> None:
        self.done[key] = counts
        if self._file:
            self._file.write(json.dumps([*key, counts]) + "\n")

    def finish(self, result: SweepResult) -> None:
        """Write the result. The journal goes, unless it holds trials that the result does not."""
        if self._out is None or self._file is None:
            return
        self._file.close()
        result.save(self._out)
        if all(trial < result.trials for _, trial in self.done):
            result_paths(self._out)["partial"].unlink()
