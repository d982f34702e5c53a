"""In a process of its own, since following causes patches eventlet."""

import subprocess
import sys

SCRIPT = """
from easm_ryu.replicas.causes import SOLE, Audience, Cause
from easm_ryu.runtime.apps.causes import current_cause, follow_causes
from easm_ryu.runtime.apps.mailbox import Mailbox
from easm_ryu.runtime.framework import eventlet

follow_causes()
mailbox, queue = Mailbox(), eventlet.queue.LightQueue()
for cause in (Cause(Audience.MIRROR), SOLE):
    mailbox.post((None, None), cause, False)
    mailbox.get()
    queue.put(object())
    try:
        while True:
            queue.get_nowait()
    except eventlet.queue.Empty:
        print(current_cause().audience.name)
"""


def test_a_handler_that_drains_a_queue_keeps_its_own_events_cause():
    assert subprocess.check_output([sys.executable, "-c", SCRIPT]).split() == [b"MIRROR", b"SOLE"]


def test_a_followers_threads_run_before_its_next_event():
    """As the leader's did, if that event answers them. rest_router hung without this."""
    script = (
        SCRIPT.partition("for cause in")[0]
        + """
eventlet.spawn(lambda: print(queue.get()))
eventlet.sleep(0)
for delegate in (lambda: eventlet.spawn(print, "started"), lambda: queue.put("fed"), int):
    mailbox.post((None, None), Cause(Audience.MIRROR), False)
    mailbox.get()
    print("event")
    delegate()
"""
    )
    printed = subprocess.check_output([sys.executable, "-c", script], text=True)
    assert printed.split() == ["event", "started", "event", "fed", "event"]
