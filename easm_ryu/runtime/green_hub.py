"""Puts os-ken 5's `lib.hub`, which knows only real threads, on eventlet, where Ryu's and 4's are.

Monkey-patching alone leaves threads that cannot be killed and timeouts that do not interrupt.
"""

from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any


def put_on_eventlet(hub: Any, eventlet: Any) -> None:
    killed = eventlet.greenthread.greenlet.GreenletExit

    def run(work: Callable[..., Any], *args: Any, raise_error: bool = False, **options: Any) -> Any:
        try:
            return work(*args, **options)
        except killed:
            pass
        except BaseException:
            if raise_error:
                raise
            hub.LOG.exception("hub: uncaught exception")

    def join(thread: Any, timeout: float | None = None) -> None:
        with eventlet.Timeout(timeout, False), suppress(killed):
            wait(thread)

    def joinall(threads: Iterable[Any]) -> None:
        for thread in threads:
            thread.join()

    # Apps for os-ken 5 take what `spawn` returns for a `threading.Thread`.
    green = eventlet.greenthread.GreenThread
    wait = green.wait
    green.wait = lambda thread, timeout=None: (
        wait(thread) if timeout is None else join(thread, timeout)
    )
    green.join, green.is_alive = join, lambda thread: not thread.dead

    vars(hub).update(
        spawn=lambda *args, **options: eventlet.spawn(run, *args, **options),
        spawn_after=lambda delay_s, *args, **options: eventlet.spawn_after(
            delay_s, run, *args, **options
        ),
        joinall=joinall,
        kill=lambda thread: thread.kill(),
        getcurrent=eventlet.getcurrent,
        sleep=eventlet.sleep,
        listen=eventlet.listen,
        Queue=eventlet.queue.Queue,
        QueueEmpty=eventlet.queue.Empty,
        Semaphore=eventlet.semaphore.Semaphore,
        BoundedSemaphore=eventlet.semaphore.BoundedSemaphore,
        Timeout=eventlet.Timeout,
        TaskExit=killed,
        HubEvent=eventlet.event.Event,
        HUB_TYPE="eventlet",
    )
