"""The simulated world with a copy of one app on each controller. Its oracle is that app alone."""

import struct
from functools import partial

from easm_ryu import openflow
from easm_ryu.lab.builtin.flows import FlowTables
from easm_ryu.openflow import Type
from easm_ryu.replicas.messages import Request
from easm_ryu.replicas.requests import Ticket
from easm_ryu.replicas.settings import AppSettings
from tests.cluster.world import Violation, World
from tests.replicas.app import TIMER_KEYS, TIMER_PRIORITY, App
from tests.replicas.process import ReplicaProcess

HOSTS = 12
SPARE_PORT = 3


def port(number, is_up):
    return openflow.parse_ports(struct.pack("!I32xI24x", number, not is_up))[0]


def table_of(datapath):
    groups = datapath.flows._tables.get(0, {}).values()
    return {(r.priority, r.match.value): r.cookie for rules in groups for r in rules.values()}


class ReplicaWorld(World):
    process_class = ReplicaProcess
    DRAIN_S = CALM_S = 12.0

    def __init__(self, *args, packet_ins=None, **options):
        super().__init__(*args, **options)
        rng = self.rng
        self.settings = AppSettings(
            "replicas", packet_ins=packet_ins or rng.choice(("split", "ordered"))
        )
        self.handler_s = rng.choice((0.001, 0.01))
        self.ports = {dpid: {n: port(n, True) for n in (1, 2, 3)} for dpid in self.switches}
        self.timers, self.tickets, self.poisons = [], [], {}
        self.restarts = 0
        self.has_had_faults = False
        for switch in self.switches.values():
            switch.datapath.flows = FlowTables()

    # Inputs

    def frame(self):
        self.sent += 1
        source = bytes([2, 0, 0, 0, 1, self.rng.randrange(HOSTS)])
        return b"\x02\0\0\0\0\x02" + source + b"\x88\xb5%d" % self.sent

    def send_packet(self, dpid, frame=None):
        self.switches[dpid].datapath.ingress(1, frame or self.frame(), self.now)
        self._flush(self.switches[dpid])

    def send_ordered(self, name, dpid):
        """The apps' own writes take that way."""

    def ask(self, name, frame):
        ticket = Ticket(Request({}, frame), self.now)
        self.processes[name].replica.ask(ticket)
        self.tickets.append(ticket)

    def run_apps(self, awake, dpid):
        rng, draw = self.rng, self.rng.random()
        staying = [name for name in awake if self.processes[name].leaving_since is None]
        if draw < 0.3:
            cookie = rng.choice((None, len(self.timers) + 1))
            self.timers.append((self.now, ("timer", dpid, rng.choice(TIMER_KEYS), cookie)))
        elif draw < 0.4 and staying:
            self.ask(rng.choice(staying), self.frame())
        elif draw < 0.45:
            self._flip_port(dpid)

    def _flip_port(self, dpid):
        before = dict(self.ports[dpid])
        self.ports[dpid][SPARE_PORT] = port(SPARE_PORT, not before[SPARE_PORT].up)
        (status,) = openflow.port_status_changes(before, self.ports[dpid])
        for connection in self.switches[dpid].connections:
            self._sessions[connection][1].send(status)

    # Faults

    def leader(self):
        leaders = (name for name, p in self.processes.items() if p.replica.election.leads)
        return next((name for name in leaders if name not in self.frozen), None)

    def start_if_down(self, name):
        if name not in self.processes:
            self.start(name)

    def hand_over(self):
        """The leader gets SIGTERM, and is started again."""
        is_whole = all(p.replica.state == "ready" for p in self.processes.values())
        if self.leader() and is_whole and len(self.processes) == len(self.names):
            process = self.processes[self.leader()]
            if not any(p.leaving_since for p in self.processes.values()):
                process.node.advance(self.now)
                process.leave()

    def poison(self, dpid):
        """A new host's first packet."""
        frame = b"\x02\0\0\0\0\x02\x06" + self.rng.randbytes(5) + b"\x88\xb5poison"
        self.poisons[frame] = 0
        self.send_packet(dpid, frame)

    def on_poisoned(self, process, frame):
        self.poisons[frame] += 1
        if self.poisons[frame] > 1:
            raise Violation("one packet has cost two copies")
        if frame[7] % 2:
            self.crash(process.name)
            self.after(1, partial(self.start_if_down, process.name))
        else:
            process.stopped_at = self.now

    def flush_switch(self, dpid):
        """As Open vSwitch does when its last controller is removed."""
        self.reconnect_switch(dpid)
        self.switches[dpid].datapath.flows = FlowTables()

    def crash(self, name, is_fault=True):
        self.has_had_faults |= is_fault
        super().crash(name)

    def set_apps(self, name, state):
        process = self.processes[name]
        if state == "stuck":
            process.stopped_at = process.stopped_at or self.now
        elif any(event[-1] in self.poisons for event, _, _ in list(process.mailbox)[:1]):
            self.crash(name)
            self.start(name)
        else:
            process.stopped_at = None
            process.resume()

    def more_faults(self, dpid):
        return [partial(self.poison, dpid), partial(self.flush_switch, dpid), self.hand_over]

    def choose_victim(self):
        return (self.rng.random() < 0.5 and self.leader()) or super().choose_victim()

    def disturb(self):
        if self.rng.random() < 0.01:
            self.hand_over()

    def is_stuck(self, name):
        return self.processes[name].stopped_at is not None

    # The oracle

    def alone(self, events):
        """One controller's tables and packets, after these events."""
        datapaths = {dpid: self._new_switch(dpid, None).datapath for dpid in self.switches}
        packets = set()

        def write(dpid, message):
            if message[1] == Type.FLOW_MOD:
                datapaths[dpid].flow_mod(message, 0.0)
            else:
                packets.add(message[len(openflow.without_frame(message)) :])

        app = App(write, self.settings.packet_ins == "ordered")
        for event in events:
            if event[0] == "connect":
                datapaths[event[1]].flows = FlowTables()
            app.handle(event)
        return {dpid: table_of(datapath) for dpid, datapath in datapaths.items()}, packets

    def check_nothing_lost(self):
        super().check_nothing_lost()
        if self.restarts or any(ticket.response.status != "200 OK" for ticket in self.tickets):
            raise Violation("a copy was restarted, or a change refused")
        for process in self.processes.values():
            if len(process.app.changes) != len(self.tickets):
                raise Violation(f"{process.name} has not made each change once")
            if any(event[0] == "disconnect" for event in process.app.events):
                raise Violation(f"{process.name} has seen a switch disconnect")
            if self.settings.packet_ins == "ordered":
                tables, packets = self.alone(process.app.events)
                found = {dpid: table_of(switch.datapath) for dpid, switch in self.switches.items()}
                if (tables, packets) != (found, set(self.answered)):
                    raise Violation(f"one controller with {process.name}'s events does otherwise")

    def check_agreement(self):
        super().check_agreement()
        leaders = {process.replica.election.leader for process in self.processes.values()}
        if len(leaders) != 1 or None in leaders or len(self.processes) != len(self.names):
            raise Violation(f"the copies {list(self.processes)} follow {leaders}")
        leader = self.processes[leaders.pop()]
        ports = {d: {n for n, p in each.items() if p.up} for d, each in self.ports.items()}
        for name, process in self.processes.items():
            app, state = process.app, process.replica.state
            if state != "ready" or app.switches != ports:
                raise Violation(f"the copy on {name} is {state}, and sees {app.switches}")
            if (app.history, app.changes) != (leader.app.history, leader.app.changes):
                raise Violation(f"{name} and the leader have seen different events, or orders")
            if not self.has_had_faults and app.sources != leader.app.sources:
                raise Violation(f"{name} and the leader know different sources")
        # A leader that was lost may have left rules that no copy knows of now.
        for dpid, table in self.alone(leader.app.events)[0].items():
            found = table_of(self.switches[dpid].datapath)
            timed = {key for key in found if key[0] == TIMER_PRIORITY}
            if wrong := {k for k in table.keys() | timed if table.get(k) != found.get(k)}:
                raise Violation(f"switch {dpid} differs from one controller's in {wrong}")
