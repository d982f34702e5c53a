"""Each run in a process of its own, so that none can leave anything behind for the next.

They are forked, since a class that a notebook has defined cannot be imported.
"""

import contextlib
import multiprocessing
import os
import signal
import sys
from collections.abc import Callable, Iterator, Sequence
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess
from typing import Any, TypeVar

from easm_ryu.errors import InputError, OperationError, describe

T = TypeVar("T")

MAX_JOBS = 256


def cores() -> int:
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1


def as_completed(calls: Sequence[Callable[[], T]], jobs: int) -> Iterator[tuple[int, T]]:
    """Each result with the index of its call."""
    context = multiprocessing.get_context("fork")
    waiting = list(enumerate(calls))[::-1]
    running: dict[Any, tuple[int, BaseProcess]] = {}
    try:
        while waiting or running:
            while waiting and len(running) < jobs:
                (index, call), (ours, theirs) = waiting.pop(), context.Pipe(duplex=False)
                process = context.Process(target=_answer, args=(call, theirs))
                with theirs:
                    process.start()
                running[ours] = index, process
            for pipe in wait(list(running)):
                index, result = running[pipe][0], _result(pipe, running[pipe][1])
                del running[pipe]
                yield index, result
    finally:
        for pipe, (_, unfinished) in running.items():
            unfinished.kill()
            unfinished.join()
            pipe.close()


def _answer(call: Callable[[], object], pipe: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C reaches us too, and is the parent's
    try:
        result = call()
    except (InputError, OperationError) as error:
        result = error
    except Exception as error:  # a user's function made the trace
        result = OperationError(f"a run failed: {describe(error)}")
    with contextlib.suppress(BrokenPipeError):
        pipe.send(result)


def _result(pipe: Any, process: BaseProcess) -> Any:
    with pipe:
        try:
            result = pipe.recv()
        except EOFError:
            process.join()
            raise OperationError(f"a run's process ended with status {process.exitcode}") from None
    process.join()
    if isinstance(result, Exception):
        raise result
    return result
