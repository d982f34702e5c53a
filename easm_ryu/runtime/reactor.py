"""The one event loop, as a green thread on eventlet's hub.

The hub only notes which sockets are ready. All work happens in `poll`, on the loop's own thread,
and never blocks. Other green threads hand work over with `post` or `call`.
"""

import logging
import os
import time
from collections import deque
from collections.abc import Callable
from typing import Any, TypeVar

from easm_ryu.runtime.framework import eventlet
from easm_ryu.runtime.stopwatch import Stopwatch

GIVE_WAY_S = 0.005

T = TypeVar("T")
Callback = Callable[[], None]

log = logging.getLogger("easm")


def spawn(work: Callable[..., object], *args: object) -> Any:
    """A green thread whose crash ends the process, so that the peers take over."""

    def guarded() -> None:
        try:
            work(*args)
        except Exception:
            log.critical("stopping: an internal error", exc_info=True)
            os._exit(1)

    return eventlet.spawn(guarded)


class Reactor:
    def __init__(self) -> None:
        self.now = time.monotonic()  # of this turn
        self.stopwatch = Stopwatch()
        self._hub = eventlet.hubs.get_hub()
        self._ready: dict[tuple[int, str], Callback] = {}
        self._listeners: dict[tuple[int, str], Any] = {}
        self._posted: deque[Callback] = deque()
        self._at_turn_end: dict[Callback, None] = {}
        self._sleeper: Any = None
        self._waking = False
        self._alarm_at = self._gave_way_at = 0.0

    def watch(self, fd: int, callback: Callback, *, write: bool = False) -> None:
        key = (fd, self._hub.WRITE if write else self._hub.READ)

        def on_ready(*_: object) -> None:
            self._ready[key] = callback
            self.wake()

        if key not in self._listeners:
            self._listeners[key] = self._hub.add(key[1], fd, on_ready, on_ready, lambda: None)

    def unwatch(self, fd: int, *, write: bool = False) -> None:
        key = (fd, self._hub.WRITE if write else self._hub.READ)
        self._ready.pop(key, None)
        if listener := self._listeners.pop(key, None):
            self._hub.remove(listener)

    def post(self, callback: Callback) -> None:
        self._posted.append(callback)
        self.wake()

    def call(self, function: Callable[[], T]) -> T:
        """Runs `function` on the loop, and returns or raises its result on the calling thread."""
        done = eventlet.Event()

        def run() -> None:
            try:
                done.send(function())
            except Exception as error:
                done.send_exception(error)

        self.post(run)
        result: T = done.wait()
        return result

    def give_way(self) -> None:
        """For other green threads that keep busy: lets the loop run if it is overdue."""
        now = time.monotonic()
        if now - max(self.now, self._gave_way_at) > GIVE_WAY_S:
            self._gave_way_at = now
            eventlet.sleep(0)

    def before_sleep(self, callback: Callback) -> None:
        """Once at the end of this turn, however often it is asked for."""
        self._at_turn_end[callback] = None

    def wake(self) -> None:
        if not self._waking:
            self._waking = True
            self._hub.schedule_call_global(0, self._resume)

    def wake_at(self, when: float) -> None:
        if not self.now < self._alarm_at <= when:
            self._alarm_at = when
            self._hub.schedule_call_global(max(0.0, when - time.monotonic()), self._ring)

    def sleep(self) -> None:
        """Ends the turn and lets the other green threads run until there is work."""
        while self._at_turn_end:
            callbacks, self._at_turn_end = self._at_turn_end, {}
            for callback in callbacks:
                callback()
        if self._ready or self._posted:
            self.wake()
        self._sleeper = eventlet.getcurrent()
        self.stopwatch.lap()
        self._hub.switch()
        self.now = time.monotonic()
        self.stopwatch.interrupt()

    def poll(self) -> None:
        ready = self._ready
        for key in list(ready):
            if callback := ready.pop(key, None):  # an earlier one may have closed this socket
                callback()
        for _ in range(len(self._posted)):
            self._posted.popleft()()

    def _ring(self) -> None:
        self._alarm_at = 0.0
        self.wake()

    def _resume(self) -> None:
        self._waking = False
        sleeper, self._sleeper = self._sleeper, None
        if sleeper is not None:
            sleeper.switch()
        else:  # the loop is held up elsewhere, as on a logging lock
            self._hub.schedule_call_global(0.001, self.wake)
