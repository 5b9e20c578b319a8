"""Running trials in other processes: a local pool, or a Dask cluster."""

import logging
import multiprocessing
import os
import signal
import socket
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import (
    FIRST_COMPLETED,
    BrokenExecutor,
    Executor,
    Future,
    ProcessPoolExecutor,
    wait,
)
from contextlib import ExitStack, contextmanager, suppress
from itertools import islice
from multiprocessing import connection
from typing import Any, TypeVar

IN_FLIGHT = 256
PATIENCE = 10  # seconds to wait for a scheduler, or for new workers once all have gone
Key = TypeVar("Key")
Result = TypeVar("Result")


def worker_name() -> str:
    with suppress(KeyError, ValueError):
        return str(sys.modules["distributed"].get_worker().address)
    return f"{os.getpid()} on {socket.gethostname()}"


class LocalPool(ProcessPoolExecutor):
    """One that `local_pool` owns."""


@contextmanager
def local_pool(workers: int) -> Iterator[Executor]:
    """Its processes end with the block, or with this process, even in the middle of a trial."""
    # Forked workers need no `if __name__ == "__main__"` in the caller's script.
    context = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
    stop, order = context.Pipe(duplex=False)
    with stop, order, LocalPool(workers, context, _start_worker, (stop,)) as pool:
        try:
            yield pool
        except BaseException:
            order.send(None)
            raise


def _start_worker(stop: Any) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent
    signal.signal(signal.SIGTERM, signal.SIG_DFL)

    def watch() -> None:
        parent = multiprocessing.parent_process()
        assert parent is not None
        connection.wait([parent.sentinel, stop])
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def dask_cluster(address: str) -> Iterator[Executor]:
    """Its trials fail, and do not wait for ever, if the scheduler or all the workers go away."""
    try:
        from distributed import Client
    except ImportError:
        raise ImportError("--scheduler needs Dask: install jidfrx with its dask extra") from None
    try:
        client = Client(address, timeout=PATIENCE, set_as_default=False)
    except (OSError, ValueError) as error:
        raise OSError(f"cannot reach a Dask scheduler at {address}: {error}") from None
    finished = threading.Event()

    def watch() -> None:
        idle = -float("inf")  # a cluster may take its time to start the first worker
        with suppress(Exception):
            while idle < PATIENCE and not finished.wait(1):
                idle = 0 if client.nthreads() else idle + 1
        if not finished.is_set():
            client.close()

    with ExitStack() as stack:
        stack.callback(logging.disable, logging.root.manager.disable)
        logging.disable()  # Dask would report a loss again, at length
        stack.enter_context(client)
        stack.callback(finished.set)
        threading.Thread(target=watch, daemon=True).start()
        try:
            yield client.get_executor(pure=False)
        except BrokenExecutor as error:
            raise BrokenExecutor(
                f"the Dask cluster at {address}: {error}; the finished trials are kept"
            ) from None


def _attempt(run: Callable[[Key], Result], key: Key) -> Result | Exception:
    """A trial's own error comes back as a value, so any that is raised is the executor's."""
    try:
        return run(key)
    except Exception as error:
        return error


def execute(
    executor: Executor | None, run: Callable[[Key], Result], todo: Iterator[Key]
) -> Iterator[tuple[Key, Result]]:
    """Each key with its result, as they finish. A failure is raised after those that did."""
    if executor is None:
        yield from ((key, run(key)) for key in todo)
        return
    running: dict[Future[Result | Exception], Key] = {}
    failure: Exception | None = None
    try:
        while failure is None:
            for key in islice(todo, IN_FLIGHT - len(running)):
                running[executor.submit(_attempt, run, key)] = key
            if not running:
                return
            done = wait(running, return_when=FIRST_COMPLETED).done
            for future in sorted(done, key=lambda one: one.cancelled() or bool(one.exception())):
                if isinstance(result := future.result(), Exception):
                    failure = result
                else:
                    yield running.pop(future), result
    except Exception as error:  # each kind of executor has its own for a worker that is gone
        cause = type(error).__name__ + f": {error}"[:200] * bool(str(error))
        raise BrokenExecutor(f"the workers went away ({cause})") from error
    finally:
        # A local pool that is stopped fails its futures itself, and must find them pending.
        for future in () if isinstance(executor, LocalPool) else running:
            future.cancel()
    raise failure
