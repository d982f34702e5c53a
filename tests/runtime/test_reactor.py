import os
import threading
import time

import pytest

from easm_ryu.runtime.framework import eventlet
from easm_ryu.runtime.reactor import Reactor
from easm_ryu.runtime.threads import off_the_hub, thread_id
from tests.apps.sites import until


def test_the_hub_may_go_to_sleep_while_the_stand_in_is_in_a_turn():
    hub_thread, is_standing_in = thread_id(), threading.Event()
    reactor, turns = Reactor(stand_in_s=0.01), []

    def turn():
        turns.append(thread_id() == hub_thread)
        if not turns[-1]:
            is_standing_in.set()
            time.sleep(0.2)  # before it has said when it wants the next turn
        reactor.wake_at(reactor.now + 0.005)
        return not (is_standing_in.is_set() and turns[-1])

    reactor.run(turn, after_turn=lambda: is_standing_in.wait(10), on_abandoned=lambda: None)
    assert turns[-1] and not all(turns)


def test_a_descriptor_that_an_app_closed_under_a_waiting_thread_can_be_watched():
    reactor, (closed, other) = Reactor(stand_in_s=1), os.pipe()
    waiter = eventlet.spawn(eventlet.hubs.trampoline, closed, read=True)
    eventlet.sleep(0)
    os.dup2(other, closed)  # as when the next connection gets the same number
    reactor.watch(closed, lambda: None)
    reactor.unwatch(closed)
    eventlet.spawn_after(0.01, lambda: None)  # with no timer, the hub would first sleep a minute
    with pytest.raises(OSError, match="closed file"):
        waiter.wait()
    os.close(closed)
    os.close(other)


def test_work_off_the_hub_may_outlast_the_thread_that_waits_for_it():
    may_end, workers = threading.Event(), []

    def work():
        workers.append(threading.get_native_id())
        may_end.wait(10)

    with pytest.raises(TimeoutError), eventlet.Timeout(0.05, TimeoutError):
        off_the_hub(work)
    may_end.set()
    until(lambda: not os.path.exists(f"/proc/self/task/{workers[0]}"), "end")  # and not the process
    assert off_the_hub(lambda: 7) == 7
