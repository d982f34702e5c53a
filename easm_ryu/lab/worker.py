"""Runs a lab's hosts or relays in a child process, where they never wait for the caller's GIL.

The child lives as long as the socket to its parent, so it also ends when the parent is killed.
"""

import asyncio
import contextlib
import gc
import itertools
import socket
import subprocess
import sys
import threading
from collections.abc import Callable
from multiprocessing.connection import Connection
from typing import Any, Concatenate, Generic, ParamSpec, Protocol, TypeVar, cast

from easm_ryu.errors import InputError, OperationError
from easm_ryu.lab.interrupts import interrupts_deferred
from easm_ryu.limits import raise_descriptor_limit


class Closable(Protocol):
    def close(self) -> None: ...


H = TypeVar("H", bound=Closable)
P = ParamSpec("P")
R = TypeVar("R")

EXIT_TIMEOUT_S = 5.0


class Worker(Generic[H]):
    """A handle on the object that `build()` makes in the child. Any thread may call it."""

    def __init__(self, build: Callable[[], H]) -> None:
        ours, theirs = socket.socketpair()
        with ours, theirs:
            self._process = subprocess.Popen(
                [sys.executable, "-m", __name__, str(theirs.fileno())],
                pass_fds=[theirs.fileno()],
                stdin=subprocess.DEVNULL,
                start_new_session=True,  # Ctrl-C is for the parent, which then closes us in order
            )
            ours.setblocking(True)
            self._pipe = Connection(ours.detach())
        self._lock = threading.Lock()
        self._serials = itertools.count()
        try:
            self._ask(build)
        except BaseException:
            self.close()
            raise

    def call(self, method: Callable[Concatenate[H, P], R], *args: P.args, **kwargs: P.kwargs) -> R:
        return cast(R, self._ask((method.__name__, args, kwargs)))

    @interrupts_deferred()
    def close(self) -> None:
        self._pipe.close()
        try:
            self._process.wait(EXIT_TIMEOUT_S)
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.wait()

    def _ask(self, request: object) -> object:
        with self._lock:
            serial = next(self._serials)
            try:
                self._pipe.send((serial, request))
                answered = None
                while answered != serial:  # skips the answer to a call that Ctrl-C cut short
                    answered, result = self._pipe.recv()
            except (EOFError, OSError):
                raise OperationError("the lab's worker process has stopped") from None
        if isinstance(result, Exception):
            raise result
        return result


async def _serve(pipe: Connection) -> None:
    loop = asyncio.get_running_loop()
    finished: asyncio.Future[None] = loop.create_future()

    def crash(_loop: object, context: dict[str, Any]) -> None:
        # Carrying on after a bug would show up as packets that the controller lost.
        if not finished.done():
            finished.set_exception(context.get("exception") or RuntimeError(context["message"]))

    def answer() -> None:
        serial, (name, args, kwargs) = pipe.recv()
        try:
            result = getattr(hosts, name)(*args, **kwargs)
        except (InputError, OperationError) as error:
            result = error
        pipe.send((serial, result))

    loop.set_exception_handler(crash)
    serial, build = pipe.recv()
    with contextlib.closing(build()) as hosts:
        pipe.send((serial, None))
        loop.add_reader(pipe.fileno(), answer)
        await finished


if __name__ == "__main__":
    raise_descriptor_limit()
    # Flow tables hold no cycles, and a full collection of them would stall every packet.
    gc.set_threshold(10_000, 10, 1_000_000)
    with contextlib.suppress(EOFError, BrokenPipeError, ConnectionResetError):  # the parent left
        asyncio.run(_serve(Connection(int(sys.argv[1]))))
