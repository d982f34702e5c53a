"""Takes the place of an app's event queue.

Ryu's holds 128 events and then blocks the sender, so a reply could wait behind the events of the
very app that waits for it. Here the cluster never blocks, and Packet-Ins go last.
"""

import time
from collections import deque
from collections.abc import Callable
from types import FrameType
from typing import Any

from easm_ryu.replicas.causes import Cause
from easm_ryu.runtime import framework
from easm_ryu.runtime.apps.causes import current, current_cause
from easm_ryu.runtime.framework import eventlet
from easm_ryu.runtime.stopwatch import MAX_EVENT_S, Stopwatch

MAX_EVENTS = 16_384  # then another app waits to send, and the cluster drops

Letter = tuple[Any, str | None]  # as Ryu queues it: an event, and the state of its datapath


class Mailbox:
    maxsize = MAX_EVENTS

    def __init__(self) -> None:
        self.packets: deque[tuple[Letter, Cause]] = deque()  # Packet-Ins, and what they led to
        self.busy_since: float | None = None  # while a handler runs
        self.before_next: Callable[[Mailbox], None] = lambda mailbox: None
        self.stopwatch: Stopwatch | None = None
        self.switch: int | None = None  # whose load the running handler is
        self._others: deque[tuple[Letter, Cause]] = deque()
        self._hub = eventlet.hubs.get_hub()
        self._thread: Any = None
        self._sleeper: Any = None
        self._is_waking = False

    @property
    def is_idle(self) -> bool:
        return self.busy_since is None and self.empty()

    @property
    def frame(self) -> FrameType | None:
        """Where the app's thread stands, while it waits."""
        return self._thread.gr_frame if self._thread else None

    def post(self, letter: Letter, cause: Cause, is_packet: bool) -> None:
        (self.packets if is_packet else self._others).append((letter, cause))
        if self._sleeper is not None and not self._is_waking:
            self._is_waking = True
            self._hub.schedule_call_global(0, self._resume)

    def hold_order(self) -> None:
        """Lets no later event overtake the Packet-Ins that are here now."""
        self._others += self.packets
        self.packets.clear()

    # What Ryu calls

    def put(self, letter: Letter) -> None:
        while self.qsize() >= MAX_EVENTS:
            eventlet.sleep(0.01)
        cause = current_cause()
        self.post(letter, cause, cause.is_packet_in)

    def get(self) -> Letter:
        stopwatch = self.stopwatch
        if stopwatch and self.busy_since is not None:
            wall_s = min(time.monotonic() - self.busy_since, MAX_EVENT_S)
            stopwatch.charge(self.switch).wall_s[self] += wall_s
            stopwatch.running = None
        self.busy_since = None
        self.before_next(self)
        thread = self._thread = current()
        while not (self._others or self.packets):
            self._sleeper = thread
            try:
                self._hub.switch()
            finally:
                self._sleeper = None
        letter, cause = (self._others or self.packets).popleft()
        thread.easm_cause, self.switch = cause, cause.payer
        if stopwatch:
            stopwatch.interrupt()
            stopwatch.running = stopwatch.accounts[cause.payer]
        self.busy_since = time.monotonic()
        return letter

    def qsize(self) -> int:
        return len(self._others) + len(self.packets)

    def empty(self) -> bool:
        return not (self._others or self.packets)

    def _resume(self) -> None:
        self._is_waking = False
        if self._sleeper is not None:
            self._sleeper.switch()


class _NoSemaphore:
    def acquire(self) -> None:
        pass

    release = acquire


def give_apps_mailboxes() -> None:
    """Call before any app is made."""
    create = framework.app_class().__init__

    def create_with_mailbox(app: Any, *args: Any, **options: Any) -> None:
        create(app, *args, **options)
        app.events, app._events_sem = Mailbox(), _NoSemaphore()

    framework.app_class().__init__ = create_with_mailbox
