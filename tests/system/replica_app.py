"""An ordinary app that logs what it sees, and does what EASM_TEST_HABIT names."""

import json
import os
import threading
import time

from ryu.app.ofctl import api
from ryu.app.wsgi import ControllerBase, Response, WSGIApplication, route
from ryu.base import app_manager
from ryu.controller import ofp_event
from ryu.controller.handler import CONFIG_DISPATCHER, DEAD_DISPATCHER, MAIN_DISPATCHER, set_ev_cls
from ryu.lib import hub

HABIT = os.environ.get("EASM_TEST_HABIT")
HEADER = b"\x02\0\0\0\0\x01\x02\0\0\0\0\x99\x88\xb6"


class Replica(app_manager.RyuApp):
    _CONTEXTS = {"wsgi": WSGIApplication}  # noqa: RUF012

    def __init__(self, *args, wsgi, **kwargs):
        super().__init__(*args, **kwargs)
        self.datapaths, self.notes, self.sources = {}, [], set()
        self.packet_ins = 0
        wsgi.register(Notes, {"app": self})
        if HABIT == "ticks":
            hub.spawn(self.tick)

    def send(self, dpid, text):
        datapath = self.datapaths[dpid]
        datapath.send_packet_out(
            in_port=datapath.ofproto.OFPP_CONTROLLER,
            actions=[datapath.ofproto_parser.OFPActionOutput(1)],
            data=HEADER + text.encode().ljust(46),
        )

    def tick(self):
        """Each copy sends each number, and at its own time."""
        lag_s = 0.1 * int(os.environ["EASM_ID"][1:])
        number = int(time.time() * 50)
        while True:
            number += 1
            hub.sleep(max(0, number / 50 + lag_s - time.time()))
            if 1 in self.datapaths:
                self.send(1, str(number))

    @set_ev_cls(ofp_event.EventOFPSwitchFeatures, CONFIG_DISPATCHER)
    def on_features(self, event):
        if HABIT == "dawdles" and os.environ["EASM_ID"] == "c1":
            hub.sleep(0.5)
        datapath = self.datapaths[event.msg.datapath.id] = event.msg.datapath
        parser, ofp = datapath.ofproto_parser, datapath.ofproto
        if HABIT == "asks":
            api.send_msg(self, parser.OFPDescStatsRequest(datapath), parser.OFPDescStatsReply)
        actions = [parser.OFPActionOutput(ofp.OFPP_CONTROLLER, ofp.OFPCML_NO_BUFFER)]
        instructions = [parser.OFPInstructionActions(ofp.OFPIT_APPLY_ACTIONS, actions)]
        datapath.send_msg(parser.OFPFlowMod(datapath, 77, priority=0, instructions=instructions))
        self.logger.info("switch %d is set up", datapath.id)

    @set_ev_cls(ofp_event.EventOFPStateChange, DEAD_DISPATCHER)
    def on_dead(self, event):
        self.datapaths.pop(event.datapath.id, None)
        self.logger.info("switch %d is gone", event.datapath.id)

    @set_ev_cls(ofp_event.EventOFPPortStatus, MAIN_DISPATCHER)
    def on_port_status(self, event):
        message = event.msg
        self.logger.info("port %d of %d changed", message.desc.port_no, message.datapath.id)

    @set_ev_cls(ofp_event.EventOFPPacketIn, MAIN_DISPATCHER)
    def on_packet_in(self, event):
        self.packet_ins += 1
        self.sources.add(event.msg.data[6:12].hex())
        if HABIT == "spawns":
            text = event.msg.data[14:].decode()
            hub.spawn_after(0.01, self.send, 2, f"green {text}")
            threading.Timer(0.01, self.send, (2, f"timer {text}")).start()


class Notes(ControllerBase):
    def __init__(self, req, link, data, **config):
        super().__init__(req, link, data, **config)
        self.app = data["app"]

    @route("notes", "/notes", methods=["POST"])
    def add(self, request):
        if HABIT == "dawdles" and 1 not in self.app.datapaths:
            return Response(status=404)
        self.app.notes.append(request.json)
        self.app.send(1, f"note {request.json}")
        return Response(body=str(len(self.app.notes)))

    @route("notes", "/notes", methods=["GET"])
    def show(self, request):
        app = self.app
        known = {"notes": app.notes, "sources": len(app.sources), "packet_ins": app.packet_ins}
        return Response(body=json.dumps(known))
