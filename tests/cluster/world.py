"""A deterministic world for the real `cluster` code: built-in switches, slow links, and faults.

The invariants are checked as things happen, and raise `Violation`.
"""

import heapq
import itertools
import random
from collections import Counter, deque

from easm_ryu import openflow
from easm_ryu.cluster import generation, io
from easm_ryu.cluster.node import Node
from easm_ryu.cluster.timing import Timing
from easm_ryu.cluster.view import Member
from easm_ryu.lab.builtin.datapath import Port
from easm_ryu.lab.builtin.switch import Switch
from easm_ryu.openflow import Type
from easm_ryu.runtime import wire

TIMING = Timing.scaled()
ANSWER_PORT, ORDERED_PORT = 2, 3
REDIAL_S = 0.25
DEAD_S = 10.0


class Violation(AssertionError):
    pass


class Pipe:
    """One direction of a TCP connection: in order, delayed, and held up while the path is cut."""

    def __init__(self, world, path, deliver):
        self.world, self.path, self.deliver = world, path, deliver
        self.queue = deque()
        self.last_at = 0.0
        self.open = True

    def send(self, item):
        self.last_at = max(self.last_at, self.world.now + self.world.delay(self.path))
        self.queue.append((self.last_at, item))
        self.world.at(self.last_at, self.pump)

    def pump(self):
        world = self.world
        while self.open and self.queue and self.queue[0][0] <= world.now:
            if self.path in world.cut or self.path[1] in world.frozen:
                world.stuck[self] = None
                return
            self.deliver(self.queue.popleft()[1])


class Process:
    """Stands in for `runtime`: turns bytes into events, and actions into bytes."""

    def __init__(self, world, name):
        self.world, self.name = world, name
        self.node = Node(name, str(next(world.serials)), world.members, world.now, TIMING)
        self.node.view.hops = world.hops
        self.peers = {}  # name: (pipe out, pipe in)
        self.channels = {}  # dpid: (pipe out, pipe in)
        self.cut_since = {}
        self.silent = set()
        self.backlog = deque()
        self.dialled_at = -1.0

    @property
    def running(self):
        return self.world.processes.get(self.name) is self

    def handle(self, event):
        self.node.handle(event, self.world.now)
        self.act()

    def act(self):
        for action in self.node.take_actions():
            match action:
                case io.Send(peer, message) if peer in self.peers:
                    self.peers[peer][0].send(wire.encode(message)[4:])
                case io.Disconnect(peer):
                    self.hang_up(self.peers, peer)
                case io.RequestRole(dpid, xid, role, generation_id):
                    self.to_switch(dpid, openflow.role_request(role, generation_id, xid))
                case io.RequestBarrier(dpid, xid):
                    self.to_switch(dpid, openflow.message(Type.BARRIER_REQUEST, xid=xid))
                case io.Write(dpid, data):
                    self.to_switch(dpid, data)
                case io.Finished(record, True):
                    self.world.records.append(record)
        self.world.after_step()

    def to_switch(self, dpid, data):
        if dpid in self.channels:
            self.channels[dpid][0].send(data)

    def hang_up(self, table, key):
        if key in table:
            out, back = table.pop(key)
            back.open = False
            out.send(None)

    def from_peer(self, peer, payload):
        if payload is None:
            self.hang_up(self.peers, peer)
            self.handle(io.PeerClosed(peer))
        else:
            self.handle(io.Received(peer, wire.decode(payload)))

    def from_switch(self, dpid, data):
        if data is None:
            self.hang_up(self.channels, dpid)
            self.handle(io.SwitchClosed(dpid))
            return
        kind, xid = data[1], openflow.xid_of(data)
        if kind == Type.PACKET_IN and self.node.admits(dpid):
            self.backlog.append(openflow.parse_packet_in(data).frame)
            self.world.after(self.world.rng.uniform(0, 0.08), self.answer)
        elif kind == Type.ROLE_REPLY:
            role, current = openflow.parse_role_reply(data)
            self.handle(io.RoleReply(dpid, xid, io.Role(role), current))
        elif kind == Type.BARRIER_REPLY:
            self.handle(io.BarrierReply(dpid, xid))
        elif kind == Type.EXPERIMENTER and self.world.tells_of_demotion:
            self.handle(
                io.RoleReply(dpid, None, io.Role.SLAVE, openflow.parse_role_status(data)[1])
            )
        elif kind == Type.ERROR and openflow.parse_error(data)[0] == openflow.ROLE_STALE:
            self.handle(io.RoleStale(dpid, xid))
        elif kind == Type.ERROR:
            self.world.refused_writes += 1
            self.handle(io.RoleReply(dpid, None, io.Role.SLAVE, None))

    def answer(self):
        """Sends the packet out of any switch, as a path that crosses domains would."""
        if self.running and self.name in self.world.frozen:
            self.world.after(0.2, self.answer)
        elif self.running:
            dpid = self.world.rng.choice(list(self.world.switches))
            self.node.advance(self.world.now)
            self.node.writes.write(dpid, openflow.packet_out([ANSWER_PORT], self.backlog.popleft()))
            self.act()

    def tick(self):
        if not self.running:
            return
        world = self.world
        world.after(TIMING.tick_s * world.rng.uniform(1, 1.2), self.tick)
        if self.name in world.frozen:
            return
        self.handle(io.Tick())
        for dpid in list(self.channels):
            self.listen_for_echo(dpid)
        if self.running and world.now - self.dialled_at >= REDIAL_S:
            self.dialled_at = world.now
            world.dial(self)

    def listen_for_echo(self, dpid):
        if self.world.reaches(self.name, dpid):
            self.cut_since.pop(dpid, None)
            self.silent.discard(dpid)
            return
        cut_s = self.world.now - self.cut_since.setdefault(dpid, self.world.now)
        if cut_s >= DEAD_S:
            self.from_switch(dpid, None)
        elif cut_s >= TIMING.echo_s + TIMING.silence_s and dpid not in self.silent:
            self.silent.add(dpid)
            self.handle(io.SwitchSilent(dpid))


class World:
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
        self.processes = {}
        self.frozen, self.cut = set(), set()
        self.stuck = {}
        self.records = []
        self.takeovers = []  # (when, dpid, new master), for each change of master
        self.sent, self.answered = 0, Counter()
        self.ordered_sent, self.ordered_seen = Counter(), {}
        self.refused_writes = 0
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
            if wanted and other.name not in self.frozen and self.reaches(process.name, other.name):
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
        a.handle(io.PeerConnected(b.name))
        if b.running:
            b.handle(io.PeerConnected(a.name))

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
        process = self.processes[name] = Process(self, name)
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
