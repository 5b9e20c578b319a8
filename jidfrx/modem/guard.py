"""A demodulator takes one thread at a time, and tells a second one so."""

import threading


class Guard:
    def __init__(self) -> None:
        self._lock = threading.Lock()

    def __enter__(self) -> None:
        if not self._lock.acquire(blocking=False):
            raise RuntimeError("this demodulator is in use by another thread")

    def __exit__(self, *_: object) -> None:
        self._lock.release()
