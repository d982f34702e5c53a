"""Real threads, in a process whose `threading` eventlet has turned green."""

import contextlib
import logging
import os
from collections import deque
from collections.abc import Callable
from typing import Any, TypeVar

from easm_ryu.runtime.framework import eventlet

real = eventlet.patcher.original("threading")
thread_id: Callable[[], int] = real.get_ident
_os = eventlet.patcher.original("os")

T = TypeVar("T")

log = logging.getLogger("easm")


def guarded(work: Callable[..., object], *args: object) -> None:
    """A crash ends the process, so that the peers take over."""
    try:
        work(*args)
    except Exception:
        log.critical("stopping: an internal error", exc_info=True)
        exit_now(1)


def flush_log() -> None:
    for handler in logging.getLogger().handlers:
        handler.flush()


def exit_now(status: int) -> None:
    flush_log()
    os._exit(status)


def spawn(work: Callable[..., object], *args: object) -> Any:
    """A green thread beside the caller."""
    return eventlet.spawn(guarded, work, *args)


def start_thread(work: Callable[..., object], *args: object) -> None:
    real.Thread(target=guarded, args=(work, *args), daemon=True).start()


class Waker:
    """A descriptor that any thread can make readable."""

    def __init__(self) -> None:
        self.fileno, self._other_end = os.pipe()
        for end in (self.fileno, self._other_end):
            os.set_blocking(end, False)

    def wake(self) -> None:
        with contextlib.suppress(BlockingIOError):
            _os.write(self._other_end, b".")

    def clear(self) -> None:
        with contextlib.suppress(BlockingIOError):
            _os.read(self.fileno, 4096)

    def wait(self) -> None:
        """Blocks only the calling green thread."""
        eventlet.hubs.trampoline(self.fileno, read=True)
        self.clear()


class Services:
    """A second hub, on a thread of its own, for what must go on while an app holds the first.

    The dashboard, etcd, the state file and dialling are green threads here.
    """

    def __init__(self) -> None:
        self._waker = Waker()
        self._requests: deque[tuple[Callable[..., object], tuple[object, ...]]] = deque()

    def start(self) -> None:
        start_thread(self._serve)

    def spawn(self, work: Callable[..., object], *args: object) -> None:
        """From any thread."""
        self._requests.append((work, args))
        self._waker.wake()

    def _serve(self) -> None:
        while True:
            self._waker.wait()
            while self._requests:
                work, args = self._requests.popleft()
                spawn(work, *args)


def off_the_hub(work: Callable[[], T]) -> T:
    """For a call that may block the whole thread, as a write to a stalled disk does."""
    results: list[T] = []
    ended, running = os.pipe()  # each thread closes its own end, since the waiter may be killed

    def run() -> None:
        try:
            results.append(work())
        finally:
            _os.close(running)

    try:
        start_thread(run)
        while not results:
            eventlet.hubs.trampoline(ended, read=True)
    finally:
        os.close(ended)
    return results[0]
