"""A receiver as text names it, on the command line and in a sweep."""

import ast
import inspect
from collections.abc import Sequence
from typing import Any, NamedTuple, Self

from .._checks import choice
from . import RECEIVERS
from .base import Receiver


class NamedReceiver(NamedTuple):
    """A class and its settings: "JIDF", or "SwitchedJIDF:branches=2,rank=4"."""

    name: str
    settings: dict[str, Any]

    @classmethod
    def parse(cls, text: str, extra: Sequence[str] = ()) -> Self:
        """`extra` lists names that the caller knows besides the receivers'."""
        given, _, listed = text.partition(":")
        names = {name.lower(): name for name in (*RECEIVERS, *extra)}
        name = choice("a receiver", names.get(given.strip().lower(), given), names.values())
        settings = {}
        for item in filter(str.strip, listed.split(",")):
            key, equals, value = map(str.strip, item.partition("="))
            if not equals:
                raise ValueError(f"in {text!r}, write each setting as name=value")
            try:
                settings[key] = ast.literal_eval(
                    {"true": "True", "false": "False"}.get(value, value)
                )
            except (ValueError, SyntaxError):
                settings[key] = value
        return cls(name, settings)

    @property
    def kind(self) -> type[Receiver]:
        return RECEIVERS[self.name]

    def takes(self, argument: str) -> bool:
        return argument in inspect.signature(self.kind).parameters

    def build(self, **given: Any) -> Receiver:
        """The receiver, with its own settings on top of the `given` ones."""
        return self.kind(**(given | self.settings))
