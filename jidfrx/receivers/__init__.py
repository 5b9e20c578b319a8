"""The public receivers: arguments, documentation and state around the compiled core."""

from collections.abc import Mapping
from typing import Any

from .base import Receiver
from .fullrank import LMS, MBER, NLMS, RLS
from .jidf import JIDF
from .multiuser import MultiuserJIDF
from .ofdm import OFDMReceiver
from .state import check_header
from .subspace import EIG, JIO, MWF
from .switched import SwitchedJIDF

__all__ = [
    "EIG",
    "JIDF",
    "JIO",
    "LMS",
    "MBER",
    "MWF",
    "NLMS",
    "RLS",
    "MultiuserJIDF",
    "OFDMReceiver",
    "SwitchedJIDF",
    "from_state",
]

# Those that take one vector at a time.
RECEIVERS: dict[str, type[Receiver]] = {
    cls.__name__: cls
    for cls in (JIDF, SwitchedJIDF, MultiuserJIDF, LMS, NLMS, RLS, MBER, MWF, EIG, JIO)
}
ALL_RECEIVERS: dict[str, Any] = {**RECEIVERS, "OFDMReceiver": OFDMReceiver}


def from_state(state: Mapping[str, Any]) -> Receiver | Any:
    """Build the receiver that `state` was taken from, ready to go on bit for bit."""
    name, config = check_header(state)
    if name not in ALL_RECEIVERS:
        raise ValueError(f"the state is of an unknown receiver, {name!r}")
    try:
        receiver = ALL_RECEIVERS[name](**config)
    except TypeError as error:
        raise ValueError(f"the state is damaged: {error}") from None
    receiver.state = state
    return receiver
