"""Starts this controller afresh in the same process, so that it needs no supervisor."""

import contextlib
import ctypes
import os
import signal
import sys
from pathlib import Path

from easm_ryu.runtime.framework import eventlet
from easm_ryu.runtime.threads import flush_log

_PR_SET_PDEATHSIG, _PR_GET_PDEATHSIG = 1, 2


class Restart:
    """Make it before any app can change the folder or the environment."""

    def __init__(self) -> None:
        self._folder, self._environment = os.getcwd(), dict(os.environ)
        self._death_signal = ctypes.c_int()
        _prctl(_PR_GET_PDEATHSIG, ctypes.byref(self._death_signal))

    def now(self) -> None:
        _end_children()
        flush_log()
        with contextlib.suppress(OSError):
            os.chdir(self._folder)
        _prctl(_PR_SET_PDEATHSIG, self._death_signal.value)  # only the main thread has it
        os.execve(sys.executable, [sys.executable, *sys.orig_argv[1:]], self._environment)


def _end_children() -> None:
    """The next program would know nothing of them, and so neither stop nor reap them."""
    wait = eventlet.patcher.original("os").waitpid
    for stat in Path("/proc").glob("[0-9]*/stat"):
        with contextlib.suppress(OSError):
            _, parent, *_ = stat.read_bytes().rpartition(b")")[2].split()
            if int(parent) == os.getpid():
                os.kill(child := int(stat.parent.name), signal.SIGKILL)
                wait(child, 0)


def _prctl(option: int, argument: object) -> None:
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(option, argument, 0, 0, 0)
