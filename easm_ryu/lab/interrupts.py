"""Ends a lab in order: on any signal, but not within a step that must not be left half done."""

import contextlib
import signal
import threading
from collections.abc import Iterator


def end_as_on_ctrl_c() -> None:
    """Has SIGTERM and a closed terminal clean up too."""
    for number in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.default_int_handler)


@contextlib.contextmanager
def interrupts_deferred() -> Iterator[None]:
    """A Ctrl-C during the block takes effect at its end."""
    if threading.current_thread() is not threading.main_thread():
        yield  # only the main thread is interrupted
        return
    caught: list[int] = []
    # A handler, not a signal mask, which child processes would inherit.
    previous = signal.signal(signal.SIGINT, lambda number, _frame: caught.append(number))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous)
        if caught:
            signal.raise_signal(signal.SIGINT)
