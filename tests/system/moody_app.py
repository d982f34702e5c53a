"""An ordinary app that keeps its controller busy, or hangs, as EASM_TEST_MOOD names.

It hangs on a frame that holds "hang" and its controller's id, or "hang all", until a file named
as that controller appears beside the cluster file.
"""

import os
import time
from pathlib import Path

from eventlet.patcher import original
from ryu.base import app_manager
from ryu.controller import ofp_event
from ryu.controller.handler import MAIN_DISPATCHER, set_ev_cls
from ryu.lib import hub

MOOD, ME = os.environ["EASM_TEST_MOOD"], os.environ["EASM_ID"]
RELEASE = Path(os.environ["EASM_CONFIG"]).with_name(ME)


def compute(seconds):
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        sum(range(100))


PAUSES = {"spins": compute, "waits": hub.sleep, "blocks": original("time").sleep}


class Moody(app_manager.RyuApp):
    def __init__(self, *args, **options):
        super().__init__(*args, **options)
        self.trained_at = time.monotonic()

    @set_ev_cls(ofp_event.EventOFPPacketIn, MAIN_DISPATCHER)
    def on_packet_in(self, event):
        if MOOD == "retrains" and time.monotonic() - self.trained_at > 4:
            self.trained_at = time.monotonic()
            compute(1.5)
            self.logger.info("retrained")
        elif MOOD == "chatters":
            self.logger.info("a Packet-In %s", "x" * 1000)
        elif f"hang {ME}".encode() in event.msg.data or b"hang all" in event.msg.data:
            self.never_return()

    def never_return(self):
        while not RELEASE.exists():
            PAUSES[MOOD](0.05)
