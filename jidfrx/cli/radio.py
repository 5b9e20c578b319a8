"""What the jobs on a radio's capture share: its rate and frequency, and its chunks."""

from argparse import Namespace
from collections.abc import Callable, Iterator

import numpy as np

from .._checks import number
from ..io import InputError, Recording
from ..io.files import Array

CHUNK = 1 << 20  # values


def settle(args: Namespace, recording: Recording) -> None:
    """Let the options override what the file says, and say what is still a guess."""
    if args.sample_rate is not None:
        recording.sample_rate = number("--sample-rate", args.sample_rate, 1e-9, 1e15)
    if args.frequency is not None:
        recording.frequency = number("--frequency", args.frequency, -1e15, 1e15)
        recording.retunings = {}


def say_guesses(args: Namespace, recording: Recording, options: tuple[str, ...]) -> None:
    for option, guess in recording.assumed.items():
        if option in options and getattr(args, option) is None:
            print(
                f"{recording.name}: assuming {guess}; --{option.replace('_', '-')} overrides that"
            )


def in_hertz(option: str, recording: Recording) -> float:
    if not recording.sample_rate:
        raise InputError(
            f"{recording.name}: has no sample rate, which {option} needs; give --sample-rate"
        )
    return number("the sample rate", recording.sample_rate, 1e-9, 1e15)


def chunks_of(args: Namespace, recording: Recording) -> Iterator[Array]:
    chunks = recording.chunks(CHUNK // recording.antennas, args.start, args.count)
    return map(np.conj, chunks) if args.swap_iq else chunks


class Tuning:
    """A signal stays at its frequency when the radio moves, so it moves within the samples.

    `reference` is the row whose frequency the carrier is counted from.
    """

    def __init__(self, recording: Recording, reference: int) -> None:
        self._recording, self._centre = recording, recording.frequency_at(reference) or 0.0
        self._is_needed = bool(recording.retunings) and not recording.is_real
        if self._is_needed:
            in_hertz("following its retuning", recording)
            print(
                f"{recording.name}: the radio is retuned {len(recording.retunings)} times, and the "
                f"signal is sought near {self._centre:.12g} Hz wherever that is in its band; "
                "--frequency takes the radio as fixed"
            )

    def _offset(self, row: int) -> float:
        """In cycles a sample. A radio that has left the signal is taken to be on another."""
        offset = ((self._recording.frequency_at(row) or 0) - self._centre) / self._rate
        return offset if abs(offset) < 0.5 else 0

    @property
    def _rate(self) -> float:
        return self._recording.sample_rate or 1

    def followed(
        self, chunks: Iterator[Array], row: int, retune: Callable[[float], None]
    ) -> Iterator[tuple[int, Array]]:
        """Each chunk with its first row, once the demodulator has been told where the radio is."""
        first = row
        for chunk in chunks:
            if self._is_needed and (row == first or row in self._recording.retunings):
                retune(self._offset(row))
            yield row, chunk
            row += len(chunk)

    def frequency(self, row: float, offset: float) -> dict[str, float]:
        """As a figure: that of a signal at this row, which was found at an offset in hertz."""
        centre = self._recording.frequency_at(int(row))
        if centre is None or self._recording.is_real or not self._recording.sample_rate:
            return {}
        return {"frequency_hz": centre - self._offset(int(row)) * self._rate + offset}
