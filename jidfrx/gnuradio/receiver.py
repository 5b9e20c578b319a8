"""The block for input that is already synchronised."""

import time
from collections.abc import Callable
from typing import Any, Literal, Self

import numpy as np
import pmt
from gnuradio import gr
from numpy.typing import ArrayLike

from .._checks import choice
from .._core.layout import Array, DivergenceError, numeric
from ..modulation import Modulation, points_of, scale_of
from ..receivers import from_state
from ..receivers.base import Receiver
from ..receivers.naming import NamedReceiver
from .lifetime import Kept

REPORT = 4096  # symbols between messages, while nothing changes
LARGEST = 1e15
FAULT, QUALITY = pmt.intern("jidfrx_fault"), pmt.intern("quality")


class ReceiverBlock(Kept, gr.interp_block):  # type: ignore[misc]
    """One complex input for each antenna, and one complex output for each stream.

    Training follows GNU Radio's linear equalizer. A tag with the key `training_start_tag` on
    input 0 marks the first symbol of `training_sequence`, shape (P,) or (P, streams). Training
    runs across calls, and another tag restarts it. Afterwards the receiver tracks, or freezes
    if `adapt_after_training` is false. Before the first tag it is frozen. Without a tag key it
    trains once, from the first sample.

    The sequence may be on another scale than the receiver's constellation; symbols then come out
    on its scale. `output` is "decisions", "unbiased" or "soft"; or "llr", for a float for each bit,
    which is positive for a 1. Input 0's tags pass to every output. A fault gives zeros and a
    "jidfrx_fault" tag. The message port "quality" gives `offset`, `locked` and `sinr_db`.
    """

    def __init__(
        self,
        receiver: Receiver,
        training_sequence: ArrayLike,
        training_start_tag: str = "",
        adapt_after_training: bool = True,
        output: Literal["decisions", "unbiased", "soft", "llr"] = "decisions",
    ) -> None:
        self.receiver = receiver
        choice("output", output, ("decisions", "unbiased", "soft", "llr"))
        self._output = output
        pilots = np.atleast_1d(numeric(training_sequence, "training_sequence", "(P, streams)"))
        if not len(pilots):
            raise ValueError("training_sequence is empty")
        scale = 1.0 if receiver.config["free_pilots"] else scale_of(pilots, receiver.modulation)
        self._pilots, self._scale = pilots / scale, {"soft": 1.0, "llr": -1.0}.get(output, scale)
        self._items = points_of(receiver.modulation).bits if output == "llr" else 1  # of a symbol
        # Refuse bad pilots here, and not later on the scheduler's thread.
        from_state(receiver.state).process(np.zeros((len(pilots), receiver.antennas)), self._pilots)
        self._key = pmt.intern(training_start_tag) if training_start_tag else None
        self._adapt = adapt_after_training
        self._trained = len(pilots) if training_start_tag else 0
        self._waiting = bool(training_start_tag)  # for pilots, without which it must not adapt
        self._holding = False  # whether it is the block that has frozen the receiver
        self._was_bad, self._unreported, self._locks = False, 0, [False] * (receiver.streams or 1)
        super().__init__(
            name="jidfrx_receiver",
            in_sig=[np.complex64] * receiver.antennas,
            out_sig=[np.float32 if output == "llr" else np.complex64] * (receiver.streams or 1),
            interp=self._items,
        )
        self.set_tag_propagation_policy(gr.TPP_DONT)
        self.message_port_register_out(QUALITY)

    @classmethod
    def from_text(
        cls, receiver: str, antennas: int, streams: int, modulation: Modulation, *others: Any
    ) -> Self:
        """As Companion makes it: the receiver is named as on the command line."""
        named = NamedReceiver.parse(receiver)
        return cls(named.build(antennas=antennas, streams=streams, modulation=modulation), *others)

    def locked(self, stream: int = 0) -> bool:
        """For a probe, on any thread."""
        return bool(np.ravel(self.receiver.locked)[stream])

    def sinr_db(self, stream: int = 0) -> float:
        """For a probe, on any thread."""
        return float(np.ravel(self.receiver.sinr_db)[stream])

    def work(self, input_items: list[Array], output_items: list[Array]) -> int:
        count, first = len(output_items[0]) // self._items, self.nitems_read(0)
        block = np.stack([items[:count] for items in input_items], axis=1)
        starts = set()
        for tag in self.get_tags_in_window(0, 0, count):
            if self._key is not None and pmt.eq(tag.key, self._key):
                starts.add(tag.offset - first)
            self._tag(tag.offset, tag.key, tag.value, tag.srcid)
        bad = self._screen(block, first)
        real = points_of(self.receiver.modulation).dims == 1 or self._output == "llr"
        kind = np.finfo(self.receiver.dtype).dtype if real else self.receiver.dtype
        shape = count, len(output_items), *[self._items] * (self._output == "llr")
        symbols, at = np.zeros(shape, kind), 0
        while at < count:
            if at in starts:
                self._trained, self._waiting = 0, False
            end = min((start for start in starts if start > at), default=count)
            at += self._decode(block[at:end], symbols[at:end], first + at)
        symbols[bad] = 0
        for items, stream in zip(output_items, symbols.swapaxes(0, 1), strict=True):
            items[:] = stream.ravel() * self._scale
        return count * self._items

    def _tag(self, offset: int, *rest: Any) -> None:
        for port in range(self.receiver.streams or 1):
            self.add_item_tag(port, offset * self._items, *rest)

    def _screen(self, block: Array, first: int) -> Array:
        """Which rows no receiver can use. They become silence, unless it skips them by itself."""
        bad = np.zeros(len(block), bool)
        if not np.abs(block.view(np.float32)).max() < LARGEST:
            bad = ~(np.abs(block.view(np.float32)).max(axis=1) < LARGEST)
            block[bad] = np.nan if self.receiver.config["on_invalid"] == "skip" else 0
            for row in np.flatnonzero(bad & ~np.r_[self._was_bad, bad[:-1]]):
                self._tag(first + int(row), FAULT, pmt.intern("bad sample"))
        self._was_bad = bool(bad[-1])
        return bad

    def _decode(self, block: Array, symbols: Array, first: int) -> int:
        """Returns how many rows it took: the pilots that are left, or else all."""
        pilots = self._pilots[self._trained : self._trained + len(block)]
        count = len(pilots) or len(block)
        out = symbols[:count] if self.receiver.streams else symbols[:count, 0]
        _when_free(self._hold, not len(pilots) and (self._waiting or not self._adapt))
        try:
            _when_free(self.receiver.process, block[:count], pilots, out=out, output=self._output)
        except DivergenceError as error:
            count, self._waiting = error.row + 1, True
            symbols[error.row :] = 0
            self._tag(first + error.row, FAULT, pmt.intern("diverged"))
            self._trained = len(self._pilots)
        else:
            self._trained += len(pilots)
        self._unreported += count  # offsets start anew when a flowgraph is unlocked
        self._report(first + count, len(pilots) > 0 and self._trained == len(self._pilots))
        return count

    def _hold(self, wanted: bool) -> None:
        """A receiver that its user has frozen stays so, unless the block is to freeze it anyway."""
        if wanted and not self.receiver.frozen:
            self.receiver.frozen = self._holding = True
        elif not wanted and (self._holding or not self._adapt):
            self.receiver.frozen = self._holding = False

    def _report(self, offset: int, trained: bool) -> None:
        locks = np.ravel(self.receiver.locked).tolist()
        if trained or locks != self._locks or self._unreported >= REPORT:
            self._unreported, self._locks = 0, locks
            facts = {"offset": offset, **quality(locks, self.receiver.sinr_db)}
            self.message_port_pub(QUALITY, pmt.to_pmt(facts))


def quality(locked: ArrayLike, sinr_db: ArrayLike) -> dict[str, Any]:
    """As plain numbers; lists of them if there are several streams."""
    return {"locked": np.squeeze(locked).tolist(), "sinr_db": np.squeeze(sinr_db).tolist()}


def _when_free(call: Callable[..., object], *arguments: Any, **options: Any) -> None:
    """A probe that reads the receiver's weights, say, holds it for a moment."""
    while True:
        try:
            call(*arguments, **options)
            return
        except RuntimeError as error:
            if "another thread" not in str(error):
                raise
            time.sleep(1e-4)
