"""The simulated world, with a copy of one app on each controller."""

from collections import Counter
from functools import partial

from easm_ryu import openflow
from easm_ryu.cluster import io
from easm_ryu.openflow import Field, Type, oxm
from easm_ryu.replicas.causes import TIMER
from tests.cluster.process import ANSWER_PORT
from tests.cluster.world import Violation, World
from tests.replicas.process import ReplicaProcess

SKEW_S = 0.8  # between two copies' timers
HOSTS = 12


class ReplicaWorld(World):
    process_class = ReplicaProcess
    DRAIN_S = 6.0

    def __init__(self, *args, **options):
        super().__init__(*args, **options)
        self.rules_made, self.rules_applied = 0, Counter()
        self.first_writer = {}  # of each rule: who, and when
        self.early_answers = 0  # to a source that another copy had yet to learn
        self.has_had_trouble = False  # other than crashes, after which a copy must be taught
        self.troubled_at = {name: [] for name in self.names}

    def frame(self):
        self.sent += 1
        source = bytes([2, 0, 0, 0, 1, self.rng.randrange(HOSTS)])
        return b"\x02\0\0\0\0\x02" + source + b"\x88\xb5%d" % self.sent

    def send_packet(self, dpid):
        self.switches[dpid].datapath.ingress(1, self.frame(), self.now)
        self._flush(self.switches[dpid])

    def run_apps(self, awake, dpid):
        """A timer fires on every copy, each in its own time, or a change reaches one."""
        draw = self.rng.random()
        if draw < 0.3:
            self._fire(dpid, openflow.packet_out([ANSWER_PORT], self.frame()))
        elif draw < 0.6:
            self.rules_made += 1
            match = oxm(Field.IN_PORT, (1000 + self.rules_made).to_bytes(4, "big"))
            self._fire(dpid, openflow.add_flow(match, 1, self.rules_made, 1, idle_s=1))
        elif draw < 0.7 and awake:
            process = self.processes[self.rng.choice(awake)]
            process.requests.append(self.frame())

    def _fire(self, dpid, message):
        for process in self.processes.values():
            self.after(self.rng.uniform(0, SKEW_S), partial(self.write, process, dpid, message))

    def write(self, process, dpid, message, cause=TIMER):
        if process.running and process.name in self.frozen:
            self.after(0.01, partial(self.write, process, dpid, message, cause))
        elif process.running and dpid in process.shown:
            process.node.advance(self.now)
            process.replica.write(dpid, message, cause)
            process.serve()

    def _receive(self, switch, connection, data):
        if data and connection in switch.connections and connection.role == io.Role.MASTER:
            for message in openflow.split(data):
                if message[1] == Type.FLOW_MOD:
                    self._on_rule(message[8:16], self._sessions[connection][0].name)
        super()._receive(switch, connection, data)

    def _on_rule(self, cookie, writer):
        """A rule may be repeated only if a fault may have kept the news from the second writer."""
        self.rules_applied[cookie] += 1
        first, at = self.first_writer.setdefault(cookie, (writer, self.now))
        if self.rules_applied[cookie] > 1:
            faults = (*self.troubled_at[first], *self.troubled_at[writer])
            if not (self.cut or any(when > at - 2 for when in faults)):
                raise Violation(f"rule {int.from_bytes(cookie, 'big')} was applied twice")

    def on_answered(self, process, dpid, mac):
        others = (p for p in self.processes.values() if p is not process)
        # Unless it is the previous master's lesson that is still on its way, after its Packet-In.
        if self.now - self.takeovers[-1][0] > 2 * self.max_delay_s:
            self.early_answers += any((dpid, mac) not in other.sources for other in others)

    def _trouble(self, *names):
        self.has_had_trouble = True
        for name in set(names) & set(self.names):
            self.troubled_at[name].append(self.now)

    def partition(self, side, other_side, one_way=False):
        self._trouble(*side, *other_side)
        super().partition(side, other_side, one_way)

    def heal(self):
        self._trouble(*(end for path in self.cut for end in path))
        super().heal()

    def reset_link(self, name, peer):
        self._trouble(name, peer)
        super().reset_link(name, peer)

    def reconnect_switch(self, dpid, name=None):
        self._trouble(*self.names)  # it may have lost its rules, so they are meant to be repeated
        super().reconnect_switch(dpid, name)

    def thaw(self, name):
        if name in self.frozen:
            self._trouble(name)
        super().thaw(name)

    def check_nothing_lost(self):
        super().check_nothing_lost()
        if len(self.rules_applied) != self.rules_made:
            raise Violation(f"{self.rules_made - len(self.rules_applied)} rules were lost")
        if self.early_answers:
            raise Violation("a packet was answered before every copy knew its source")
        orders = {tuple(process.changes) for process in self.processes.values()}
        if len(orders) > 1:
            raise Violation("the copies made the changes in different orders")

    def check_agreement(self):
        super().check_agreement()
        first, *others = self.processes.values()
        for process in self.processes.values():
            if not process.replica.is_ready or process.shown != self.switches.keys():
                raise Violation(f"the copy on {process.name} is not ready, or lacks a switch")
        for other in others:
            if not self.has_had_trouble and other.sources != first.sources:
                raise Violation(f"{other.name} and {first.name} know different sources")
            if sorted(other.changes) != sorted(first.changes):
                raise Violation(f"{other.name} and {first.name} have made different changes")
