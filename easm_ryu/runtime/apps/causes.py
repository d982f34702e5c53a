"""Keeps each green thread's cause, and passes it on with the work that one thread gives another."""

from typing import Any

from easm_ryu.replicas.causes import COMMON, TIMER, Cause
from easm_ryu.runtime.framework import eventlet
from easm_ryu.runtime.stopwatch import Stopwatch

current = eventlet.getcurrent


def current_cause() -> Cause:
    return getattr(current(), "easm_cause", TIMER)


def set_cause(cause: Cause) -> None:
    current().easm_cause = cause


def follow_threads_and_queues(stopwatch: Stopwatch) -> None:
    """For apps that answer a Packet-In on a new thread, or on a worker behind a queue."""
    threads, queue_class = eventlet.greenthread, eventlet.queue.LightQueue
    create, create_bare = threads.GreenThread.__init__, threads._spawn_n
    put, get = queue_class.put, queue_class.get

    def inherit(thread: Any) -> None:
        if (cause := current_cause()) is not COMMON:  # what such an event starts is a timer
            thread.easm_cause = cause

    def create_thread(thread: Any, parent: Any) -> None:
        create(thread, parent)
        inherit(thread)
        if (payer := current_cause().payer) is not None:
            thread.link(lambda _: stopwatch.charge(payer))

    def create_bare_thread(*args: Any) -> Any:  # what `threading.Thread` comes down to
        timer, thread = create_bare(*args)
        inherit(thread)
        return timer, thread

    def put_with_cause(queue: Any, item: Any, *args: Any, **options: Any) -> None:
        causes = vars(queue).setdefault("easm_causes", {}).setdefault(id(item), [])
        causes.append(current_cause())
        try:
            put(queue, item, *args, **options)
        except BaseException:
            _take_cause(queue, item)
            raise

    def get_with_cause(queue: Any, *args: Any, **options: Any) -> Any:
        thread = current()
        served, own = getattr(thread, "easm_serving", None) or (None, TIMER)
        if served is queue:  # done with the last item; a timeout is the worker's own doing
            if (payer := current_cause().payer) is not None:
                stopwatch.charge(payer)
            set_cause(own)
        item = get(queue, *args, **options)
        thread.easm_serving = (queue, current_cause())
        set_cause(_take_cause(queue, item))
        return item

    threads.GreenThread.__init__, threads._spawn_n = create_thread, create_bare_thread
    queue_class.put, queue_class.get = put_with_cause, get_with_cause


def _take_cause(queue: Any, item: Any) -> Cause:
    by_item: dict[int, list[Cause]] = vars(queue).get("easm_causes", {})
    causes = by_item.get(id(item)) or [current_cause()]
    if len(causes) == 1:
        by_item.pop(id(item), None)
    return causes.pop(0)
