"""The receivers of `jidfrx_create`. Built programs call these functions: never change them."""

from ..receivers import ALL_RECEIVERS
from ..receivers.handle import Handle
from ..receivers.naming import NamedReceiver

_OWNED: dict[int, Handle] = {}


def create(text: bytes, abi_version: int) -> int:
    named = NamedReceiver.parse(text.decode(errors="replace"), ["OFDMReceiver"])
    if "antennas" not in named.settings:
        raise ValueError(f"say how many antennas it has, as in '{named.name}:antennas=40'")
    handle: Handle = ALL_RECEIVERS[named.name](**named.settings).handle
    if handle.abi_version < abi_version:
        raise ValueError("the installed jidfrx is older than the header of this program")
    _OWNED[handle.address] = handle
    return handle.address


def destroy(address: int) -> None:
    _OWNED.pop(address, None)
