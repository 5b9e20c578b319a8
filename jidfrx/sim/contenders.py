"""What a sweep compares, and how each is built for a scenario."""

import inspect
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, Self

from ..receivers import MultiuserJIDF, SwitchedJIDF
from ..receivers.naming import NamedReceiver
from .scenario import Scenario
from .uplink import Uplink

TEXTBOOK = "LS-MMSE"
BOUNDS = ("MMSE", "WL-MMSE", TEXTBOOK)
ORACLE = "Oracle"
Entry = str | Callable[..., Any]  # a name with settings; or a class, or a partial of one


def label(entry: Entry) -> str:
    """What a sweep's results call it."""
    if isinstance(entry, str):
        return entry
    contender = Contender.of(entry)
    settings = ",".join(f"{key}={value!r}" for key, value in contender.settings.items())
    return contender.name + f":{settings}" * bool(settings)


class Contender(NamedTuple):
    """A receiver, ours or the caller's; or a bound or the textbook receiver, without a `kind`."""

    name: str
    settings: dict[str, Any]
    kind: Callable[..., Any] | None
    is_oracle: bool = False

    @classmethod
    def of(cls, entry: Entry) -> Self:
        if isinstance(entry, str):
            named = NamedReceiver.parse(entry, (*BOUNDS, ORACLE))
            if named.name == ORACLE:
                return cls(*named, SwitchedJIDF, True)
            if named.name in BOUNDS and named.settings:
                raise ValueError(f"{named.name} takes no settings")
            return cls(*named, None if named.name in BOUNDS else named.kind)
        kind, settings = entry, {}
        if isinstance(entry, partial) and not entry.args:
            kind, settings = entry.func, entry.keywords
        if not (callable(kind) and hasattr(kind, "__name__")):
            raise TypeError(
                f"a receiver is a name, a class, or a functools.partial of one, got {entry!r}"
            )
        return cls(kind.__name__, settings, kind)

    def takes(self, argument: str) -> bool:
        return self.kind is not None and argument in inspect.signature(self.kind).parameters

    def prepare(self, scenario: Scenario, uplink: Uplink, geometry: dict[str, int]) -> Any:
        """Its receiver for this uplink, or None if it needs none."""
        least, most = scenario.counted_streams, scenario.streams
        if self.kind is None:
            if self.name == "WL-MMSE" and uplink.modulation != "bpsk":
                raise ValueError("WL-MMSE is for BPSK; use MMSE")
            return None
        given: dict[str, Any] = {"antennas": uplink.antennas, "modulation": uplink.modulation}
        if fixed := set(given) & set(self.settings):
            raise ValueError(f"{min(fixed)} belongs to the scenario, not to {self.name}")
        given |= {key: value for key, value in geometry.items() if self.takes(key)}
        if self.takes("kernel_width") and uplink.noise_variance:
            given["kernel_width"] = 2 * uplink.noise_variance**0.5
        joint = isinstance(self.kind, type) and issubclass(self.kind, MultiuserJIDF)
        if least > 1 or joint or self.settings.get("cancellation"):
            given["streams"] = most
        if scenario.free_pilots:
            given["free_pilots"] = True
        if self.is_oracle and scenario.free_pilots:
            raise ValueError(f"{ORACLE} needs random pilots")
        receiver = self.kind(**_wanted(self.kind, given) | self.settings)
        if not (hasattr(receiver, "process") or hasattr(receiver, "push")):
            raise TypeError(f"{self.name} needs process(block, pilots), or push and train")
        streams = getattr(receiver, "streams", None)
        if not least <= (streams or 1) <= most or (self.is_oracle and streams):
            raise ValueError(f"{self.name} cannot decode {streams} streams here")
        return receiver


def _wanted(kind: Callable[..., Any], given: dict[str, Any]) -> dict[str, Any]:
    """A class of the caller's own need not take every argument that ours do."""
    parameters = inspect.signature(kind).parameters
    if any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values()):
        return given
    return {key: value for key, value in given.items() if key in parameters}
