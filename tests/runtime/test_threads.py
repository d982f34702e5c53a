import subprocess
import sys

SCRIPT = """
import atexit
from easm_ryu.runtime.framework import eventlet
from easm_ryu.runtime.threads import Services, off_the_hub, real

eventlet.monkey_patch()
services, has_begun, may_end = Services(), real.Event(), real.Event()


def write():
    has_begun.set()
    may_end.wait()


atexit.register(lambda: print(real.active_count()))
services.start()
atexit.register(may_end.set)
services.spawn(off_the_hub, write)
has_begun.wait()
"""


def test_no_service_thread_is_left_for_pythons_exit_to_kill():
    assert subprocess.check_output([sys.executable, "-c", SCRIPT], timeout=60).split() == [b"1"]
