"""A deterministic world for the real `cluster` code: built-in switches, slow links, and faults.

The invariants are checked as things happen, and raise `Violation`.
"""

import heapq
import itertools
import random
from collections import Counter

from easm_ryu import openflow
from easm_ryu.cluster import generation, io
from easm_ryu.cluster.session import Session
from easm_ryu.cluster.view import Member
from easm_ryu.lab.builtin.datapath import Port
from easm_ryu.lab.builtin.switch import Switch
from tests.cluster.process import ANSWER_PORT, ORDERED_PORT, TIMING, Pipe, Process


class Violation(AssertionError):
    pass


class World:
    process_class = Process
    resumes = True
    rejects = False  # a cut path refuses connections, as a firewall may
    DRAIN_S = 1.5
    CALM_S = 7.0  # by then every timeout that a fault can set off has run out

    def __init__(self, seed, controllers=4, switches=3, first_generation=None, max_delay_s=0.01):
        self.rng = random.Random(seed)
        self.now = 0.0
        self.serials = itertools.count()
        self.members = [Member(f"c{n}", n, 1000) for n in range(1, controllers + 1)]
        self.names = [member.id for member in self.members]
        self.switches = {d: self._new_switch(d, first_generation) for d in range(1, switches + 1)}
        # Switch d is nearest to controller d, round and round.
        self.hops = {
            m.id: {d: 1 + (m.number - d) % controllers for d in self.switches} for m in self.members
        }
        self.max_delay_s = max_delay_s
        self.slow = {}  # path: extra delay
        self.tells_of_demotion = True
        self.role_requests = Counter()  # by controller and switch
        self.processes = {}
        self.frozen, self.cut = set(), set()
        self.stuck = {}
        self.records, self.notices = [], []
        self.takeovers = []  # (when, dpid, new master), for each change of master
        self.sent, self.answered = 0, Counter()
        self.ordered_sent, self.ordered_seen = Counter(), {}
        self.refused_writes = 0
        self.last_start_at = 0.0
        self.after_step = lambda: None
        self._events = []
        self._sessions = {}  # a switch's connection: (process, pipe to it)

    def _new_switch(self, dpid, first_generation):
        ports = [Port(n, bytes([2, 0, 0, 0, dpid, n]), f"p{n}") for n in (1, 2, 3)]
        switch = Switch(dpid, ports, lambda port, frame: self._emitted(dpid, port, frame), 0.0)
        switch.generation = first_generation
        switch.datapath.flow_mod(openflow.add_flow(b"", openflow.CONTROLLER, 0, 0), 0.0)
        return switch

    # Time

    def at(self, when, action):
        heapq.heappush(self._events, (when, next(self.serials), action))

    def after(self, delay_s, action):
        self.at(self.now + delay_s, action)

    def run(self, seconds):
        end = self.now + seconds
        while self._events and self._events[0][0] <= end:
            self.now, _, action = heapq.heappop(self._events)
            action()
        self.now = end

    def delay(self, path):
        return self.rng.uniform(0.0002, self.max_delay_s) + self.slow.get(path, 0.0)

    # Connections

    def reaches(self, a, b):
        return (a, b) not in self.cut and (b, a) not in self.cut

    def dial(self, process):
        for other in list(self.processes.values()):
            wanted = other.name > process.name and other.name not in process.peers
            known = all(
                a.name in b.node.view.members for a, b in itertools.permutations((process, other))
            )
            reached = other.name not in self.frozen and self.reaches(process.name, other.name)
            if wanted and known and reached:
                self._link(process, other)
        for dpid in self.switches:
            due = dpid not in process.channels and self.rng.random() < 0.6
            if due and process.running and self.reaches(process.name, dpid):
                self._attach(process, dpid)

    def _link(self, a, b):
        there = Pipe(self, (a.name, b.name), lambda item: b.from_peer(a.name, item))
        back = Pipe(self, (b.name, a.name), lambda item: a.from_peer(b.name, item))
        b.hang_up(b.peers, a.name)
        a.peers[b.name], b.peers[a.name] = (there, back), (back, there)
        ours = a.sessions.setdefault(b.name, Session(str(next(self.serials))))
        theirs = b.sessions.setdefault(a.name, Session(str(next(self.serials))))
        event = io.PeerConnected
        if self.resumes and ours.is_resumed_by(theirs.token, theirs.peer_token):
            event = io.PeerResumed
            for pipe, sender, receiver in ((there, ours, theirs), (back, theirs, ours)):
                for payload in sender.to_repeat(receiver.received):
                    pipe.send(payload)
        else:
            ours.restart(theirs.token)
            theirs.restart(ours.token)
        a.handle(event(b.name))
        if b.running:
            b.handle(event(a.name))

    def _attach(self, process, dpid):
        switch = self.switches[dpid]
        connection = switch.accept(self.now)
        switch.receive(connection, openflow.hello(), self.now)
        there = Pipe(
            self, (process.name, dpid), lambda data: self._receive(switch, connection, data)
        )
        back = Pipe(self, (dpid, process.name), lambda data: process.from_switch(dpid, data))
        self._sessions[connection] = (process, back)
        process.channels[dpid] = (there, back)
        process.cut_since.pop(dpid, None)
        process.silent.discard(dpid)
        process.handle(io.SwitchConnected(dpid))

    def _receive(self, switch, connection, data):
        if connection not in switch.connections:
            return
        if data is None:
            switch.drop(connection)
            return
        name = self._sessions[connection][0].name
        self.role_requests[name, switch.dpid] += data[1] == openflow.Type.ROLE_REQUEST
        before, was_master = switch.generation, connection.role == io.Role.MASTER
        switch.receive(connection, data, self.now)
        if connection.role == io.Role.MASTER and not was_master:
            self.takeovers.append((self.now, switch.dpid, name))
            if before is not None and not generation.is_newer(switch.generation, before):
                raise Violation(f"{name} became master of {switch.dpid} without a newer id")
        if before is not None and generation.is_newer(before, switch.generation):
            raise Violation(f"the generation id of {switch.dpid} went back")
        self._flush(switch)

    def _flush(self, switch):
        for connection in switch.connections:
            for message in openflow.split(bytes(connection.outbox)):
                self._sessions[connection][1].send(message)
            connection.flush(len)

    # Traffic

    def send_packet(self, dpid):
        self.sent += 1
        self.switches[dpid].datapath.ingress(1, _frame(b"%d" % self.sent), self.now)
        self._flush(self.switches[dpid])

    def send_ordered(self, name, dpid):
        process = self.processes[name]
        self.ordered_sent[name, dpid] += 1
        frame = _frame(b"%s %d" % (name.encode(), self.ordered_sent[name, dpid]))
        process.node.advance(self.now)
        process.node.writes.write_ordered(dpid, openflow.packet_out([ORDERED_PORT], frame))
        process.act()

    def run_apps(self, awake, dpid):
        """For worlds whose apps do more than answer."""

    def _emitted(self, dpid, port, frame):
        if port == ANSWER_PORT:
            self.answered[frame] += 1
            if self.answered[frame] > 1:
                raise Violation(f"packet {frame[14:].decode()} was answered twice")
        else:
            name, number = frame[14:].decode().split()
            seen = self.ordered_seen.setdefault((name, dpid), [])
            if int(number) in seen:
                raise Violation(f"write {number} of {name} was applied twice")
            seen.append(int(number))

    def migrate(self, dpid, target):
        source = self.master(dpid)
        if source in self.processes and source not in self.frozen:
            node = self.processes[source].node
            node.advance(self.now)
            node.negotiator.order(node.view.new_move(dpid, source, target, "manual", "a test"))
            self.processes[source].act()

    # Faults

    def start(self, name):
        self.last_start_at = self.now
        process = self.processes[name] = self.process_class(self, name)
        self.after(self.rng.uniform(0, TIMING.tick_s), process.tick)

    def start_all(self):
        for name in self.names:
            self.start(name)
        self.run(4)
        return self

    def crash(self, name):
        process = self.processes.pop(name)
        self.frozen.discard(name)
        for table in (process.peers, process.channels):
            for key in list(table):
                process.hang_up(table, key)

    def thaw(self, name):
        self.frozen.discard(name)
        self._unstick()

    def partition(self, side, other_side, one_way=False):
        for a, b in itertools.product(side, other_side):
            self.cut |= {(a, b)} if one_way else {(a, b), (b, a)}

    def heal(self):
        self.cut.clear()
        self._unstick()

    def _unstick(self):
        stuck, self.stuck = self.stuck, {}
        for pipe in stuck:
            self.after(self.delay(pipe.path), pipe.pump)

    def reset_link(self, name, peer):
        """Both ends get a reset, and what was in flight is lost."""
        for pipe in self.processes[name].peers.get(peer, ()):
            pipe.queue.clear()
            pipe.send(None)

    def stall(self, name, seconds):
        """Too short for a failover, though perhaps long enough for suspicion."""
        self.frozen.add(name)
        self.run(seconds)
        self.thaw(name)

    def set_apps(self, name, state):
        process = self.processes[name]
        process.node.advance(self.now)
        process.node.set_app_state(state)
        process.act()

    def is_stuck(self, name):
        return self.processes[name].node.view.live[name].apps == "stuck"

    def choose_victim(self):
        return self.rng.choice(self.names)

    def more_faults(self, dpid):
        """Those that only some worlds have."""
        return []

    def disturb(self):
        """In a way that must lose nothing."""

    def reconnect_switch(self, dpid, name=None):
        switch = self.switches[dpid]
        for connection in list(switch.connections):
            process, pipe = self._sessions[connection]
            if name in (None, process.name):
                switch.drop(connection)
                pipe.send(None)

    # What the switches say

    def master(self, dpid):
        masters = (c for c in self.switches[dpid].connections if c.role == io.Role.MASTER)
        return next((self._sessions[c][0].name for c in masters), None)

    def masters(self):
        return {dpid: self.master(dpid) for dpid in self.switches}

    def check_served(self):
        for dpid, master in self.masters().items():
            able = [c for c in self.processes if c not in self.frozen and self.reaches(c, dpid)]
            if able and master not in able:
                raise Violation(f"switch {dpid} has master {master}, though it reaches {able}")
            view = self.processes[master].node.view if able else None
            if view and view.live[master].apps == "stuck" and view.able(dpid):
                raise Violation(f"switch {dpid} stays with {master}, whose app is stuck")

    def check_agreement(self):
        self.check_served()
        for name, process in self.processes.items():
            if process.node.view.owners != self.masters():
                raise Violation(f"{name} believes {process.node.view.owners}, not {self.masters()}")
            if process.node.mastership.moving() or not process.node.writes.idle:
                raise Violation(f"{name} is still in a handoff, or holds writes")

    def check_nothing_lost(self):
        if len(self.answered) != self.sent or self.refused_writes:
            lost = self.sent - len(self.answered)
            raise Violation(f"{lost} packets were lost, {self.refused_writes} writes refused")
        for key, count in self.ordered_sent.items():
            if self.ordered_seen.get(key) != list(range(1, count + 1)):
                raise Violation(f"the writes of {key} came as {self.ordered_seen.get(key)}")


def _frame(payload):
    return b"\x02\0\0\0\0\x02\x02\0\0\0\0\x01\x88\xb5" + payload
