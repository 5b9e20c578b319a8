"""A flowgraph runs a Python block without holding it, and crashes if Python has freed it."""

from typing import Any

_CONNECTED: dict[int, object] = {}


class Kept:
    """A block that has been connected lasts until the program ends."""

    def to_basic_block(self) -> Any:
        _CONNECTED[id(self)] = self
        return super().to_basic_block()  # type: ignore[misc]
