"""The type parameter of a receiver: its `streams` argument, which shapes what it returns."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from typing_extensions import TypeVar

    # A class is built without `streams` unless it is told otherwise; a `Receiver` may be either.
    Streams = TypeVar("Streams", bound=int | None, default=None, covariant=True)
    AnyStreams = TypeVar("AnyStreams", bound=int | None, default=int | None, covariant=True)
else:
    from typing import TypeVar

    Streams = TypeVar("Streams", covariant=True)
    AnyStreams = TypeVar("AnyStreams", covariant=True)
