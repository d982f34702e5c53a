"""Writes the log on a thread of its own, so that a stalled disk or a full pipe stalls nothing."""

import atexit
import logging
import os
from collections import deque

from easm_ryu.runtime.threads import real, start_thread

MAX_RECORDS = 10_000  # then further ones are dropped, and counted
FLUSH_S = 1.0


class BackgroundHandler(logging.Handler):
    def __init__(self, handlers: list[logging.Handler]) -> None:
        super().__init__()
        self._handlers = handlers
        self._records: deque[logging.LogRecord] = deque()
        self._dropped = 0
        self._has_work, self._is_done = real.Event(), real.Event()
        self._is_done.set()
        start_thread(self._write)

    def createLock(self) -> None:
        self.lock = None  # a green one could not be shared between real threads

    def handle(self, record: logging.LogRecord) -> bool:
        if len(self._records) >= MAX_RECORDS:
            self._dropped += 1
            return False
        try:
            record.msg, record.args = record.getMessage(), None  # the arguments may yet change
        except Exception:
            self.handleError(record)
            return False
        self._records.append(record)
        if not self._has_work.is_set():
            self._has_work.set()
        return True

    def flush(self) -> None:
        self.has_drained()

    def has_drained(self) -> bool:
        self._is_done.clear()
        self._has_work.set()
        return bool(self._is_done.wait(FLUSH_S))

    def _write(self) -> None:
        while self._has_work.wait():
            self._has_work.clear()
            while self._records:
                self._emit(self._records.popleft())
            if dropped := self._dropped:
                self._dropped -= dropped
                text = f"{dropped:,} log lines were dropped, because they could not be written"
                self._emit(logging.LogRecord("easm", logging.WARNING, "", 0, text, None, None))
            if not self._records:
                self._is_done.set()

    def _emit(self, record: logging.LogRecord) -> None:
        for handler in self._handlers:
            if record.levelno >= handler.level:
                try:
                    handler.handle(record)
                except Exception:  # such as a log file that cannot be opened again
                    handler.handleError(record)


def log_in_the_background() -> None:
    root = logging.getLogger()
    for handler in root.handlers:
        handler.lock = real.RLock()
    logging._lock = real.RLock()  # type: ignore[attr-defined]
    root.handlers = [background := BackgroundHandler(root.handlers)]
    # A handler that an app gives the root later would be written to on the loop.
    ours = logging.getLogger("easm")
    ours.propagate = False
    ours.addHandler(background)
    # Python's own exit would wait for the stream that the writer is stuck on.
    atexit.register(lambda: background.has_drained() or os._exit(0))
