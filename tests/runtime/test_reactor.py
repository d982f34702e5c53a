import threading
import time

from easm_ryu.runtime.reactor import Reactor
from easm_ryu.runtime.threads import thread_id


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
