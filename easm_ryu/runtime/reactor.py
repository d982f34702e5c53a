"""The one event loop. Its turns normally run on a green thread of the hub that the apps share.

The hub only notes which sockets are ready. All work happens in a turn, which never blocks. While an
app keeps the hub from running, a real thread stands in, so that peers and switches are still
answered. A lock keeps the turns apart, and other threads hand work over with `post` or `call`.
"""

import contextlib
import time
from collections import deque
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

from easm_ryu.runtime.framework import eventlet
from easm_ryu.runtime.stopwatch import Stopwatch
from easm_ryu.runtime.threads import Waker, real, start_thread, thread_id

GIVE_WAY_S = 0.005
STAND_IN_POLL_S = 0.01

T = TypeVar("T")
Callback = Callable[[], None]

_select, _sleep = eventlet.patcher.original("select"), eventlet.patcher.original("time").sleep


class Reactor:
    def __init__(self, stand_in_s: float, has_apps: bool = True) -> None:
        """`stand_in_s` is how long the hub may go without a turn: longer than a tick."""
        self._stand_in_s, self._has_apps = stand_in_s, has_apps
        self.now = time.monotonic()  # of this turn
        self.hub_ran_at = self.now  # its last turn; the apps have held it since
        self.stopwatch = Stopwatch()
        self._hub, self._hub_thread = eventlet.hubs.get_hub(), thread_id()
        self._lock, self._turnstile = real.RLock(), real.Lock()
        self._ready: dict[tuple[int, str], Callback] = {}
        self._watched: dict[tuple[int, str], tuple[Callback, Any]] = {}
        self._posted: deque[Callback] = deque()
        self._delayed: list[tuple[float, Callback]] = []
        self._at_turn_end: dict[Callback, None] = {}
        self._sleeper: Any = None
        self._is_waking = self._has_stopped = False
        self._due_at = self._alarm_at = self._gave_way_at = 0.0
        self._waker = Waker()
        self.watch(self._waker.fileno, self._waker.clear)

    def run(self, turn: Callable[[], bool], after_turn: Callback, on_abandoned: Callback) -> None:
        """Until `turn` returns False. `after_turn` is for work on the hub's thread alone.

        `on_abandoned` is called if the loop ends while an app still holds the hub.
        """
        if self._has_apps:
            start_thread(self._stand_in, turn, on_abandoned)
        while True:
            self.hub_ran_at = time.monotonic()
            if self._has_apps:
                self.stopwatch.interrupt()
            with self._turnstile:  # lets in whoever waits, however busy the loop is
                self._lock.acquire()
            try:
                self._take_turn(turn)
                due_at = self._due_at  # the stand-in may be in a turn by the time that we sleep
            finally:
                self._lock.release()
            if self._has_stopped:
                return
            after_turn()
            self._sleep(due_at)

    def watch(self, fd: int, callback: Callback, *, write: bool = False) -> None:
        key = (fd, self._hub.WRITE if write else self._hub.READ)

        def on_ready(*_: object) -> None:
            self._ready[key] = callback
            self.wake()

        if (fd, self._hub.READ) not in self._watched and (fd, self._hub.WRITE) not in self._watched:
            self._hub.mark_as_reopened(fd)  # an app may have closed it while a thread waited on it
        if key not in self._watched:
            listener = self._hub.add(key[1], fd, on_ready, on_ready, lambda: None)
            self._watched[key] = (callback, listener)

    def unwatch(self, fd: int, *, write: bool = False) -> None:
        key = (fd, self._hub.WRITE if write else self._hub.READ)
        self._ready.pop(key, None)
        if watched := self._watched.pop(key, None):
            self._hub.remove(watched[1])

    def post(self, callback: Callback) -> None:
        self._posted.append(callback)
        self.wake()

    def post_later(self, delay_s: float, callback: Callback) -> None:
        """In the first turn after that time, which the ticks bring."""
        self._delayed.append((self.now + delay_s, callback))

    @contextlib.contextmanager
    def locked(self) -> Iterator[None]:
        """Between two turns, for a thread that reads the loop's state. It must not wait inside."""
        with self._turnstile:
            self._lock.acquire()
        try:
            yield
        finally:
            self._lock.release()

    def call(self, function: Callable[[], T]) -> T:
        with self.locked():
            return function()

    def give_way(self) -> None:
        """For the apps' green threads when they keep busy: lets the loop run if it is overdue."""
        if self.is_overdue():
            self._gave_way_at = time.monotonic()
            eventlet.sleep(0)

    def is_overdue(self) -> bool:
        now = time.monotonic()
        return now - self.hub_ran_at > GIVE_WAY_S and now - self._gave_way_at > GIVE_WAY_S

    def before_sleep(self, callback: Callback) -> None:
        """Once at the end of this turn, however often it is asked for."""
        self._at_turn_end[callback] = None

    def flush(self) -> None:
        """Does now what `before_sleep` has put off."""
        while self._at_turn_end:
            callbacks, self._at_turn_end = self._at_turn_end, {}
            for callback in callbacks:
                callback()

    def wake(self) -> None:
        if thread_id() != self._hub_thread:
            self._waker.wake()
        elif not self._is_waking:
            self._is_waking = True
            self._hub.schedule_call_global(0, self._resume)

    def wake_at(self, when: float) -> None:
        """Each turn says anew when it wants the next."""
        self._due_at = min(self._due_at, when)

    def poll(self) -> None:
        ready = self._ready
        for key in list(ready):
            # An earlier one may have closed this socket.
            if (callback := ready.pop(key, None)) and key in self._watched:
                callback()
        for entry in self._delayed and [e for e in self._delayed if e[0] <= self.now]:
            self._delayed.remove(entry)
            entry[1]()
        for _ in range(len(self._posted)):
            self._posted.popleft()()

    def _take_turn(self, turn: Callable[[], bool]) -> None:
        self.now, self._due_at = time.monotonic(), float("inf")
        self._has_stopped = self._has_stopped or not turn()
        self.flush()

    def _sleep(self, due_at: float) -> None:
        if self._ready or self._posted:
            self.wake()
        if not self.now < self._alarm_at <= due_at:
            self._alarm_at = due_at
            self._hub.schedule_call_global(max(0.0, due_at - time.monotonic()), self._ring)
        self._sleeper = eventlet.getcurrent()
        if self._has_apps:
            self.stopwatch.lap()
        self._hub.switch()

    def _ring(self) -> None:
        self._alarm_at = 0.0
        self.wake()

    def _resume(self) -> None:
        self._is_waking = False
        sleeper, self._sleeper = self._sleeper, None
        if sleeper is not None:
            sleeper.switch()

    def _stand_in(self, turn: Callable[[], bool], on_abandoned: Callback) -> None:
        while not self._has_stopped:
            if (early_s := self.hub_ran_at + self._stand_in_s - time.monotonic()) > 0:
                _sleep(early_s)
                continue
            self._await_sockets()
            with self.locked():
                if self._has_stopped or time.monotonic() - self.hub_ran_at < self._stand_in_s:
                    continue
                self.stopwatch.is_paused = True
                self._take_turn(turn)
                self.stopwatch.is_paused = False
                has_ended_here = self._has_stopped
            if has_ended_here:
                on_abandoned()

    def _await_sockets(self) -> None:
        watched, poller = dict(self._watched), _select.poll()
        masks: dict[int, int] = {}
        for fd, way in watched:
            masks[fd] = masks.get(fd, 0) | (_select.POLLIN if way == "read" else _select.POLLOUT)
            poller.register(fd, masks[fd])
        wait_s = 0 if self._posted else min(STAND_IN_POLL_S, self._due_at - time.monotonic())
        for fd, events in poller.poll(max(0.0, 1000 * wait_s)):
            for way, bits in (("read", ~_select.POLLOUT), ("write", ~_select.POLLIN)):
                if events & bits and (fd, way) in watched:
                    self._ready[fd, way] = watched[fd, way][0]
