"""A GNU Radio block around any receiver. Importing this module needs `gnuradio`."""

from typing import Any, Literal

import numpy as np
import pmt
from gnuradio import gr
from numpy.typing import ArrayLike, NDArray

from ._checks import choice
from .receivers import from_state
from .receivers.base import Receiver

__all__ = ["ReceiverBlock"]


class ReceiverBlock(gr.sync_block):  # type: ignore[misc]
    """One complex input for each antenna, and one complex output for each stream.

    Training follows GNU Radio's linear equalizer. A tag with the key `training_start_tag` on
    input 0 marks the first symbol of `training_sequence`, shape (P,) or (P, streams). Training
    runs across calls, and another tag restarts it. Afterwards the receiver tracks, or freezes
    if `adapt_after_training` is false. Without a tag key it trains once, from the first sample.

    `output` is "decisions", "unbiased" or "soft". Input 0's tags pass to every output. Give the
    receiver `on_invalid="skip"` if a NaN must not stop the flowgraph.
    """

    def __init__(
        self,
        receiver: Receiver,
        training_sequence: ArrayLike,
        training_start_tag: str = "",
        adapt_after_training: bool = True,
        output: Literal["decisions", "unbiased", "soft"] = "decisions",
    ) -> None:
        self.receiver = receiver
        choice("output", output, ("decisions", "unbiased", "soft"))
        self._output = output
        self._pilots = np.array(training_sequence, ndmin=1)
        if not len(self._pilots):
            raise ValueError("training_sequence is empty")
        # Refuse bad pilots here, and not later on the scheduler's thread.
        from_state(receiver.state).process(
            np.zeros((len(self._pilots), receiver.antennas)), self._pilots
        )
        self._key = pmt.intern(training_start_tag) if training_start_tag else None
        self._adapt = adapt_after_training
        self._trained = len(self._pilots) if training_start_tag else 0
        super().__init__(
            name="jidfrx_receiver",
            in_sig=[np.complex64] * receiver.antennas,
            out_sig=[np.complex64] * (receiver.streams or 1),
        )
        self.set_tag_propagation_policy(gr.TPP_DONT)

    def work(self, input_items: list[NDArray[Any]], output_items: list[NDArray[Any]]) -> int:
        count = len(output_items[0])
        block = np.stack([items[:count] for items in input_items], axis=1)
        starts = set()
        for tag in self.get_tags_in_window(0, 0, count):
            if self._key is not None and pmt.eq(tag.key, self._key):
                starts.add(tag.offset - self.nitems_read(0))
            for port in range(len(output_items)):
                self.add_item_tag(port, tag.offset, tag.key, tag.value, tag.srcid)
        at = 0
        while at < count:
            if at in starts:
                self._trained = 0
            end = min((start for start in starts if start > at), default=count)
            pilots = self._pilots[self._trained : self._trained + end - at]
            if len(pilots):
                end = at + len(pilots)
            if not self._adapt:
                self.receiver.frozen = not len(pilots)
            symbols = self.receiver.process(block[at:end], pilots, output=self._output)
            for items, stream in zip(output_items, symbols.reshape(end - at, -1).T, strict=True):
                items[at:end] = stream
            self._trained += len(pilots)
            at = end
        return count
