"""Leans on what Ryu's `Datapath` and event queue offer, as frames ask it to."""

from ryu.base import app_manager
from ryu.controller import ofp_event
from ryu.controller.handler import CONFIG_DISPATCHER, DEAD_DISPATCHER, MAIN_DISPATCHER, set_ev_cls
from ryu.lib import hub
from ryu.ofproto import ofproto_v1_3 as ofp
from ryu.ofproto import ofproto_v1_3_parser as parser


def rule(datapath, priority, **options):
    return parser.OFPFlowMod(datapath, priority=priority, **options)


class Habits(app_manager.RyuApp):
    OFP_VERSIONS = (ofp.OFP_VERSION,)

    def __init__(self, *args, **kwargs):
        super().__init__(*args, **kwargs)
        self.events = hub.Queue(4096)
        self._events_sem = hub.BoundedSemaphore(self.events.maxsize)
        self.datapaths = []

    def say(self, *words):
        self.logger.info("SAYS %s", " ".join(map(str, words)))

    @set_ev_cls(ofp_event.EventOFPSwitchFeatures, CONFIG_DISPATCHER)
    def on_features(self, event):
        if (datapath := event.msg.datapath).id != 1:
            return
        self.datapaths.append(datapath)
        actions = [parser.OFPActionOutput(ofp.OFPP_CONTROLLER, ofp.OFPCML_NO_BUFFER)]
        instructions = [parser.OFPInstructionActions(ofp.OFPIT_APPLY_ACTIONS, actions)]
        datapath.send_msg(rule(datapath, 0, instructions=instructions))
        self.say("connection", len(self.datapaths), datapath.ofp_brick.name)

    @set_ev_cls(ofp_event.EventOFPStateChange, DEAD_DISPATCHER)
    def on_gone(self, event):
        self.say("gone", event.datapath.state)

    @set_ev_cls(ofp_event.EventOFPPacketIn, MAIN_DISPATCHER)
    def on_packet_in(self, event):
        datapath, first = event.msg.datapath, self.datapaths[0]
        word = event.msg.data[14:].strip(b"\0")
        if word == b"look":
            socket, queue = datapath.socket, datapath.send_q
            self.say("socket", socket.getpeername() == datapath.address, socket.getsockname()[0])
            self.say("queue", queue.qsize() < queue.maxsize, queue.full(), self.events.full())
            datapath.send_msg(rule(datapath, 5, command=99))
        elif word == b"close":
            datapath.close()
            self.say("closed", datapath.state)
        elif word == b"stale":
            self.say("stale", first.send_msg(rule(first, 7)), first.send_q, first.is_active)
            datapath.send_msg(rule(datapath, 8))
