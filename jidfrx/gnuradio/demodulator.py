"""The block for raw samples.

A Python block is not told that its input has ended until it can no longer write. So this one is a
sink, which only queues the samples, and a source, which decodes them and ends after the last.
A burst that is slow to decode then keeps no radio waiting. The scheduler lets a source that has
nothing to give sleep, so the sink wakes it with a message.
"""

import threading
from collections import deque
from collections.abc import Callable
from functools import partial
from typing import Literal, Unpack

import numpy as np
import pmt
from gnuradio import blocks, gr

from .._checks import choice
from .._core.layout import Array
from ..modem.burst import Burst
from ..modem.demodulator import LIVE_PIECE, Demodulator
from ..modem.settings import Options, Preamble
from .lifetime import Kept
from .receiver import quality

BURSTS, WAKE = pmt.intern("bursts"), pmt.intern("wake")
WAITING = 1 << 23  # values that are not yet decoded, beyond which the input is held back
NAP = 0.05  # seconds, after which a waiting block lets the scheduler stop it
DONE = -1


class DemodulatorBlock(gr.hier_block2):  # type: ignore[misc]
    """One input of raw samples for each antenna, and one output of payloads for each stream.

    The arguments are those of `jidfrx.Demodulator`. `output` is "decisions" or "unbiased"; or
    "llr", for a float for each bit, which is positive for a 1. A payload's first item has the tags
    `packet_len`, `start`, `first_symbol`, `locked`, `sinr_db`, `carrier_offset` and `clock_ppm`.
    The message port "bursts" gives the same as a PDU. The outputs need not be connected.
    """

    def __init__(
        self,
        antennas: int,
        preamble: Preamble,
        samples_per_symbol: float,
        output: Literal["decisions", "unbiased", "llr"] = "decisions",
        **options: Unpack[Options],
    ) -> None:
        choice("output", output, ("decisions", "unbiased", "llr"))
        if preamble is None and options.get("piece") is None:
            options["piece"] = LIVE_PIECE
        queue = _Queue()
        make = partial(Demodulator, antennas, preamble, samples_per_symbol, **options)
        sink, shape = _Sink(antennas, queue), np.shape(np.asarray(preamble))
        streams = shape[1] if len(shape) == 2 else 1
        source = _Source(streams, output, make, queue)
        size = gr.sizeof_float if output == "llr" else gr.sizeof_gr_complex
        super().__init__(
            "jidfrx_demodulator",
            gr.io_signature(antennas, antennas, gr.sizeof_gr_complex),
            gr.io_signature(streams, streams, size),
        )
        self._source, unused = source, blocks.null_sink(size)
        for port in range(antennas):
            self.connect((self, port), (sink, port))
        for port in range(streams):
            self.connect((self._source, port), (self, port))
            self.connect((self._source, port), (unused, port))
        self.message_port_register_hier_out("bursts")
        self.msg_connect(self._source, "bursts", self, "bursts")
        queue.wake = partial(self._source.to_basic_block()._post, WAKE, pmt.PMT_NIL)

    def locked(self, stream: int = 0) -> bool:
        """The latest burst's, for a probe on any thread."""
        burst = self._source.latest
        return burst is not None and bool(np.ravel(burst.locked)[stream])

    def sinr_db(self, stream: int = 0) -> float:
        """The latest burst's, for a probe on any thread. Before the first it is -100."""
        burst = self._source.latest
        return -100.0 if burst is None else float(np.ravel(burst.sinr_db)[stream])


def in_columns(preamble: Preamble, streams: int) -> Preamble:
    """Companion gives several streams' symbols as one list."""
    is_symbols = not (preamble is None or isinstance(preamble, str | bytes | bytearray))
    return np.asarray(preamble).reshape(-1, streams) if is_symbols else preamble


class _Queue:
    """Chunks of samples, and None where the input has stopped."""

    def __init__(self) -> None:
        self.chunks: deque[Array | None] = deque()
        self.values, self.changed = 0, threading.Condition()
        self.filling = self.draining = True
        self.wake: Callable[[], object] = list

    def put(self, chunk: Array | None) -> None:
        with self.changed:
            self.chunks.append(chunk)
            self.values, self.filling = self.values + _size(chunk), chunk is not None
        self.wake()

    def take(self) -> Array | None:
        with self.changed:
            chunk = self.chunks.popleft()
            self.values -= _size(chunk)
            self.changed.notify_all()
        return chunk


def _size(chunk: Array | None) -> int:
    return 0 if chunk is None else chunk.size


class _Sink(Kept, gr.sync_block):  # type: ignore[misc]
    def __init__(self, antennas: int, queue: _Queue) -> None:
        self._queue = queue
        super().__init__("jidfrx_samples", [np.complex64] * antennas, None)

    def start(self) -> bool:
        self._queue.filling = True
        return True

    def work(self, input_items: list[Array], output_items: list[Array]) -> int:
        queue = self._queue
        with queue.changed:
            has_room = queue.changed.wait_for(lambda: queue.values < WAITING, NAP)
        if not queue.draining:
            return DONE
        if not has_room:
            return 0
        queue.put(np.stack(input_items, axis=1))
        return len(input_items[0])

    def stop(self) -> bool:
        self._queue.put(None)
        return True


class _Source(Kept, gr.sync_block):  # type: ignore[misc]
    def __init__(
        self, streams: int, output: str, make: Callable[[], Demodulator], queue: _Queue
    ) -> None:
        self._output, self._queue, self._left = output, queue, np.empty((streams, 0))
        self._make, self._modem, self._first = make, make(), 0  # that demodulator's first sample
        self._bursts: deque[tuple[Burst, int]] = deque()
        self.latest: Burst | None = None
        kind = np.float32 if output == "llr" else np.complex64
        super().__init__("jidfrx_bursts", None, [kind] * streams)
        self.message_port_register_out(BURSTS)
        self.message_port_register_in(WAKE)
        self.set_msg_handler(WAKE, self.woken)

    def woken(self, message: object) -> None:
        """The scheduler calls `work` after any message."""

    def work(self, input_items: list[Array], output_items: list[Array]) -> int:
        queue = self._queue
        for _ in range(len(queue.chunks)):  # no more, so that the scheduler can stop it
            if self._left.size or self._bursts:
                break
            self._decode(queue.take())
        if not self._left.size:
            if not self._bursts:
                with queue.changed:
                    return 0 if queue.filling or queue.chunks else DONE
            self._begin(*self._bursts.popleft())
        count = min(self._left.shape[1], len(output_items[0]))
        for items, stream in zip(output_items, self._left, strict=True):
            items[:count] = stream[:count]
        self._left = self._left[:, count:]
        return count

    def _decode(self, chunk: Array | None) -> None:
        bursts = self._modem.flush() if chunk is None else self._modem.process(chunk)
        self._bursts.extend((burst, self._first) for burst in bursts if len(burst.symbols))
        if chunk is None:
            self._first, self._modem = self._first + self._modem.samples_seen, self._make()

    def _begin(self, burst: Burst, first: int) -> None:
        streams = len(self._left)
        if self._output == "llr":
            values, vector = -burst.llrs, pmt.init_f32vector
        else:
            values = burst.symbols if self._output == "decisions" else burst.soft
            values, vector = values.astype(np.complex64), pmt.init_c32vector
        self.latest = burst
        self._left = values.reshape(len(values), streams, -1).swapaxes(0, 1).reshape(streams, -1)
        facts = {
            "packet_len": self._left.shape[1],
            "start": first + float(burst.start),
            "first_symbol": burst.first_symbol,
            "carrier_offset": float(burst.carrier_offset),
            "clock_ppm": float(burst.clock_ppm),
        }
        each = zip(np.ravel(burst.locked), np.ravel(burst.sinr_db), strict=True)
        for port, own in enumerate(each):
            for key, value in (facts | quality(*own)).items():
                self.add_item_tag(port, self.nitems_written(0), pmt.intern(key), pmt.to_pmt(value))
        facts |= {"packet_len": values.size, **quality(burst.locked, burst.sinr_db)}
        data = vector(values.size, values.ravel().tolist())
        self.message_port_pub(BURSTS, pmt.cons(pmt.to_pmt(facts), data))

    def start(self) -> bool:
        self._queue.draining = True
        return True

    def stop(self) -> bool:
        self._queue.draining = False
        return True
