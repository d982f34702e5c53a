"""A simulated controller around the real `Replica`, with a small app."""

from collections import deque

from easm_ryu import openflow
from easm_ryu.cluster import io, messages
from easm_ryu.forwarding.network import Network
from easm_ryu.replicas.causes import SOLE, Audience, Cause
from easm_ryu.replicas.replica import Replica
from easm_ryu.replicas.settings import AppSettings
from tests.cluster.process import ANSWER_PORT, Process

FEATURES = openflow.message(openflow.Type.FEATURES_REPLY, bytes(24))


class ReplicaProcess(Process):
    """Its app learns each source, answers each Packet-In, and sends a packet for each change."""

    def __init__(self, world, name):
        super().__init__(world, name)
        self.replica = Replica(self.node, Network(), self, self.to_peer, AppSettings())
        self.node.set_app_state("learning")
        self.shown, self.sources, self.changes = set(), set(), []
        self.shown_in_order = []
        self.intake = deque()
        self.requests = deque()
        self.has_claimed = False

    # The runtime

    def handle(self, event):
        replica, now = self.replica, self.world.now
        self.node.advance(now)
        if isinstance(event, io.Received) and not isinstance(event.message, messages.Message):
            self.node.hear(event.peer)
            replica.on_message(event.peer, event.message)
        else:
            super().handle(event)
        match event:
            case io.Tick():
                replica.tick()
            case io.PeerConnected(peer):
                replica.on_link(peer)
            case io.SwitchConnected(dpid):
                replica.switches.on_connected(dpid, FEATURES, [])
            case io.SwitchClosed(dpid):
                replica.switches.on_closed(dpid)
        self.serve()

    def carry_out(self, action):
        super().carry_out(action)
        if isinstance(action, io.Disconnect):
            self.replica.on_peer_lost(action.peer)
        elif isinstance(action, io.Gained) and action.switch_is_new:
            self.replica.on_rebooted(action.dpid)

    def from_switch(self, dpid, data):
        super().from_switch(dpid, data)
        if self.running and data and openflow.is_write_refused_to_slave(data):
            self.replica.switches.reconnect(dpid, 0.0)
            self.serve()

    def on_packet_in(self, dpid, message):
        self.node.advance(self.world.now)
        for work in self.replica.share(dpid, [message]):
            self.intake.append((dpid, work, self.world.now))
        self.serve()

    def serve(self):
        teacher, changes = self.replica.teacher, self.replica.changes
        while self.intake and not teacher.must_wait(self.intake[0][0], self.intake[0][2]):
            dpid, message, _ = self.intake.popleft()
            self.deliver(dpid, [message], SOLE)
        if self.requests and not self.has_claimed and self.replica.takes_changes:
            self.has_claimed = True
            self.replica.claim_turn()
        if changes.has_turn and self.replica.takes_changes:
            self.make_change(self.requests[0], SOLE)
            changes.commit({}, self.requests.popleft(), {})
            changes.release()
            self.has_claimed = False
        if self.node.view.live[self.name].apps != "stuck":
            self.node.set_app_state("ready" if self.replica.is_ready else "learning")
        self.replica.flush()
        self.act()

    def transmit(self, dpid, message, cause):
        self.node.writes.write_ordered(dpid, message)

    def is_idle(self):
        return True

    # The app

    def show(self, dpid, features, ports):
        assert dpid not in self.shown
        self.shown.add(dpid)
        self.shown_in_order.append(dpid)

    def hide(self, dpid):
        self.shown.remove(dpid)
        self.sources = {(d, mac) for d, mac in self.sources if d != dpid}

    def deliver(self, dpid, packet_ins, cause):
        for message in packet_ins if dpid in self.shown else ():
            frame = openflow.parse_packet_in(message).frame
            self.sources.add((dpid, frame[6:12]))
            if cause.audience is Audience.SOLE:
                self.world.on_answered(self, dpid, frame[6:12])
            self.send_packet(frame, cause)

    def repeat(self, change):
        self.make_change(change.body, Cause(Audience.MIRROR, change.author, self.world.now))

    def make_change(self, frame, cause):
        self.changes.append(frame)
        self.send_packet(frame, cause)

    def send_packet(self, frame, cause):
        dpid = self.world.rng.choice(list(self.world.switches))
        self.replica.write(dpid, openflow.packet_out([ANSWER_PORT], frame), cause)
