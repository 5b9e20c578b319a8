"""The block for raw samples.

A Python block is not told that its input has ended until it can no longer write. So this one is a
sink, which flushes as it stops, and a source, which ends once it has given all that the sink found.
"""

import threading
from collections import deque
from collections.abc import Callable
from functools import partial
from typing import Literal, Unpack

import numpy as np
import pmt
from gnuradio import gr

from .._checks import choice
from .._core.layout import Array
from ..modem.burst import Burst
from ..modem.demodulator import Demodulator
from ..modem.settings import Options, Preamble
from .receiver import quality

BURSTS = pmt.intern("bursts")
WAITING = 16  # bursts, beyond which the input is held back
NAP = 0.05  # seconds, after which a waiting block lets the scheduler stop it
DONE = -1


class DemodulatorBlock(gr.hier_block2):  # type: ignore[misc]
    """One input of raw samples for each antenna, and one output of payloads for each stream.

    The arguments are those of `jidfrx.Demodulator`. `output` is "decisions" or "unbiased".
    A payload's first symbol has the tags `packet_len`, `start`, `locked`, `sinr_db`,
    `carrier_offset` and `clock_ppm`. The message port "bursts" gives the same as a PDU.
    """

    def __init__(
        self,
        antennas: int,
        preamble: Preamble,
        samples_per_symbol: float,
        output: Literal["decisions", "unbiased"] = "decisions",
        **options: Unpack[Options],
    ) -> None:
        choice("output", output, ("decisions", "unbiased"))
        queue = _Queue()
        make = partial(Demodulator, antennas, preamble, samples_per_symbol, **options)
        sink, shape = _Sink(antennas, make, queue), np.shape(np.asarray(preamble))
        streams = shape[1] if len(shape) == 2 else 1
        size = gr.sizeof_gr_complex
        super().__init__(
            "jidfrx_demodulator",
            gr.io_signature(antennas, antennas, size),
            gr.io_signature(streams, streams, size),
        )
        self._sink, self._source = sink, _Source(streams, output, queue)
        for port in range(antennas):
            self.connect((self, port), (self._sink, port))
        for port in range(streams):
            self.connect((self._source, port), (self, port))
        self.message_port_register_hier_out("bursts")
        self.msg_connect(self._source, "bursts", self, "bursts")

    def locked(self, stream: int = 0) -> bool:
        """The latest burst's, for a probe on any thread."""
        burst = self._source.latest
        return burst is not None and bool(np.ravel(burst.locked)[stream])

    def sinr_db(self, stream: int = 0) -> float:
        """The latest burst's, for a probe on any thread. Before the first it is -100."""
        burst = self._source.latest
        return -100.0 if burst is None else float(np.ravel(burst.sinr_db)[stream])


class _Queue:
    def __init__(self) -> None:
        self.bursts: deque[tuple[Burst, int]] = deque()  # each with its demodulator's first sample
        self.changed = threading.Condition()
        self.filling = self.draining = True

    def put(self, bursts: list[Burst], first: int, filling: bool = True) -> None:
        with self.changed:
            self.bursts.extend((burst, first) for burst in bursts if len(burst.symbols))
            self.filling = filling
            self.changed.notify_all()


class _Sink(gr.sync_block):  # type: ignore[misc]
    def __init__(self, antennas: int, make: Callable[[], Demodulator], queue: _Queue) -> None:
        self._make, self._modem, self._queue, self._first = make, make(), queue, 0
        super().__init__("jidfrx_search", [np.complex64] * antennas, None)

    def start(self) -> bool:
        self._queue.put([], self._first)
        return True

    def work(self, input_items: list[Array], output_items: list[Array]) -> int:
        queue = self._queue
        with queue.changed:
            has_room = queue.changed.wait_for(lambda: len(queue.bursts) < WAITING, NAP)
        if not queue.draining:
            return DONE
        if not has_room:
            return 0
        if bursts := self._modem.process(np.stack(input_items, axis=1)):
            queue.put(bursts, self._first)
        return len(input_items[0])

    def stop(self) -> bool:
        self._queue.put(self._modem.flush(), self._first, filling=False)
        self._first, self._modem = self._first + self._modem.samples_seen, self._make()
        return True


class _Source(gr.sync_block):  # type: ignore[misc]
    def __init__(self, streams: int, output: str, queue: _Queue) -> None:
        self._output, self._queue, self._left = output, queue, np.empty((0, streams))
        self.latest: Burst | None = None
        super().__init__("jidfrx_bursts", None, [np.complex64] * streams)
        self.message_port_register_out(BURSTS)

    def work(self, input_items: list[Array], output_items: list[Array]) -> int:
        queue = self._queue
        if not len(self._left):
            with queue.changed:
                queue.changed.wait_for(lambda: queue.bursts or not queue.filling, NAP)
                if not queue.bursts:
                    return 0 if queue.filling else DONE
                burst, first = queue.bursts.popleft()
                queue.changed.notify_all()
            self._begin(burst, first)
        count = min(len(self._left), len(output_items[0]))
        for items, stream in zip(output_items, self._left.T, strict=True):
            items[:count] = stream[:count]
        self._left = self._left[count:]
        return count

    def _begin(self, burst: Burst, first: int) -> None:
        symbols = burst.symbols if self._output == "decisions" else burst.soft
        self.latest, self._left = burst, symbols.reshape(len(symbols), -1).astype(np.complex64)
        facts = {
            "packet_len": len(symbols),
            "start": first + float(burst.start),
            "carrier_offset": float(burst.carrier_offset),
            "clock_ppm": float(burst.clock_ppm),
        }
        each = zip(np.ravel(burst.locked), np.ravel(burst.sinr_db), strict=True)
        for port, own in enumerate(each):
            for key, value in (facts | quality(*own)).items():
                self.add_item_tag(port, self.nitems_written(0), pmt.intern(key), pmt.to_pmt(value))
        about = pmt.to_pmt(facts | quality(burst.locked, burst.sinr_db))
        self.message_port_pub(BURSTS, pmt.cons(about, pmt.to_pmt(self._left.ravel())))

    def start(self) -> bool:
        self._queue.draining = True
        return True

    def stop(self) -> bool:
        self._queue.draining = False
        return True
