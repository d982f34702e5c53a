"""Every row of the handoff table, reached and fired through a node's public events.

We are c2. The switch is a mock that answers only when a test says so.
"""

import pytest

from easm_ryu.cluster import io
from easm_ryu.cluster import messages as m
from easm_ryu.cluster.generation import next_claim
from easm_ryu.cluster.io import Role
from easm_ryu.cluster.node import Node
from easm_ryu.cluster.seat import TABLE, Phase, Trigger
from easm_ryu.cluster.timing import Timing
from easm_ryu.cluster.view import Member

DPID = 7
THEIRS = next_claim(0, 1)
OURS = next_claim(THEIRS, 2)
OFFERED = next_claim(OURS, 1)
IDS = {THEIRS: "theirs", THEIRS + 3: "ahead", OURS: "ours", next_claim(OFFERED, 2): "fence"}


class Bench:
    def __init__(self):
        self.now = 0.0
        members = [Member("c1", 1, 1000), Member("c2", 2, 1000)]
        self.node = Node("c2", "run", members, self.now, Timing.scaled())
        self.xids, self.generation, self.ticket, self.done = {}, THEIRS, "t", []
        self.feed(io.PeerConnected("c1"))
        self.hear(m.Seats({DPID: m.SeatReport(False, THEIRS)}))
        self.feed(io.SwitchConnected(DPID))

    @property
    def phase(self):
        return self.node.mastership.seats[DPID].phase

    def feed(self, event):
        self.node.handle(event, self.now)
        self.collect()

    def hear(self, message):
        self.feed(io.Received("c1", message))

    def collect(self):
        for action in self.node.take_actions():
            match action:
                case io.RequestRole(_, xid, role, generation):
                    self.xids["role"] = xid
                    self.done.append(f"{role.name} {IDS.get(generation, '')}".strip())
                case io.RequestBarrier(_, xid):
                    self.xids["barrier"] = xid
                    self.done.append("barrier")
                case io.Send(_, message) if isinstance(message, m.HandoffMessage):
                    self.done.append(type(message).__name__)
                case io.Send(_, m.Writes()):
                    self.done.append("divert")
                case io.Finished(record):
                    self.done.append(record.outcome)
                case io.Gained() | io.Lost() | io.Write():
                    self.done.append(type(action).__name__.lower())

    def fire(self, trigger):
        move = m.Move(self.ticket, DPID, "c1", "c2", "manual", "a test")
        match trigger:
            case "IS_EQUAL" | "IS_SLAVE" | "IS_MASTER":
                self.generation = OURS if trigger == "IS_MASTER" else self.generation
                role = Role[trigger[3:]]
                if self.phase is Phase.JOINING:
                    self.generation = THEIRS
                self.feed(io.RoleReply(DPID, self.xids["role"], role, self.generation))
            case "STALE":
                self.feed(io.RoleStale(DPID, self.xids["role"]))
            case "FLUSHED":
                self.feed(io.BarrierReply(DPID, self.xids.get("barrier", 0)))
            case "SILENT":
                self.feed(io.SwitchSilent(DPID))
            case "TIMEOUT":
                before, start = self.phase, self.now
                while self.phase is before and self.now < start + 4.5:
                    self.now += 0.05
                    self.hear(m.Heartbeat())
                    self.node.mastership.expire()
                    self.collect()
            case "PARTNER_LOST":
                self.feed(io.PeerClosed("c1"))
            case "MIGRATE":
                self.hear(m.Migrate(m.Move(self.ticket, DPID, "c2", "c1", "manual", "a test")))
            case "ADOPT":
                self.hear(m.Adopt(m.Move("a", DPID, "", "c2", "failover", ""), THEIRS))
            case "OFFER":
                self.hear(m.Offer(move, OURS, 10.0, False))
            case "ACCEPT":
                self.hear(m.Accept(DPID, self.ticket))
            case "REFUSE":
                self.hear(m.Refuse(DPID, self.ticket, "no room"))
            case "RELEASE":
                self.hear(m.Release(DPID, self.ticket, None))
            case "CANCEL":
                self.hear(m.Cancel(DPID, self.ticket))
            case "ANNOUNCED":
                self.hear(m.Seats({DPID: m.SeatReport(True, OFFERED)}))


WAYS = {"JOINING": ""}
for phase, via, triggers in (
    ("SLAVE", "JOINING", "IS_EQUAL IS_SLAVE"),
    ("ADRIFT", "SLAVE", "SILENT"),
    ("EXPECTING", "SLAVE", "OFFER"),
    ("CLAIMING", "EXPECTING", "RELEASE"),
    ("MASTER", "CLAIMING", "IS_MASTER"),
    ("OFFERING", "MASTER", "MIGRATE"),
    ("FLUSHING", "OFFERING", "ACCEPT"),
    ("RELEASED", "FLUSHING", "FLUSHED"),
    ("DOUBTING", "RELEASED", "REFUSE"),
    ("FENCING", "DOUBTING", "IS_MASTER"),
):
    WAYS[phase] = f"{WAYS[via]} {triggers}"

# What the switch, the partner, the history and the apps must see. Written apart from the table.
EXPECTED = """
JOINING   IS_EQUAL      JOINING    SLAVE theirs
JOINING   IS_MASTER     JOINING    SLAVE theirs
JOINING   STALE         JOINING    NOCHANGE
JOINING   IS_SLAVE      SLAVE
SLAVE     OFFER         EXPECTING  Accept
SLAVE     ADOPT         CLAIMING   MASTER ours
SLAVE     IS_MASTER     MASTER     gained
SLAVE     SILENT        ADRIFT     NOCHANGE
EXPECTING RELEASE       CLAIMING   MASTER ours
EXPECTING CANCEL        SLAVE
EXPECTING PARTNER_LOST  SLAVE      NOCHANGE
EXPECTING TIMEOUT       SLAVE      Refuse
EXPECTING SILENT        ADRIFT     Refuse NOCHANGE
CLAIMING  IS_MASTER     MASTER     gained
CLAIMING  IS_SLAVE      SLAVE      Refuse
CLAIMING  STALE         SLAVE      Refuse NOCHANGE
CLAIMING  TIMEOUT       ADRIFT     Refuse NOCHANGE
CLAIMING  SILENT        ADRIFT     Refuse NOCHANGE
MASTER    MIGRATE       OFFERING   Offer
MASTER    STALE         MASTER     NOCHANGE
MASTER    IS_SLAVE      SLAVE      lost
MASTER    SILENT        ADRIFT     NOCHANGE lost
OFFERING  ACCEPT        FLUSHING   barrier
OFFERING  REFUSE        MASTER     refused
OFFERING  TIMEOUT       MASTER     Cancel aborted
OFFERING  PARTNER_LOST  MASTER     aborted
OFFERING  IS_SLAVE      SLAVE      Cancel aborted lost
OFFERING  SILENT        ADRIFT     Cancel aborted NOCHANGE lost
FLUSHING  FLUSHED       RELEASED   Release
FLUSHING  REFUSE        MASTER     refused
FLUSHING  TIMEOUT       MASTER     Cancel aborted
FLUSHING  PARTNER_LOST  MASTER     aborted
FLUSHING  IS_SLAVE      SLAVE      Cancel aborted lost
FLUSHING  SILENT        ADRIFT     Cancel aborted NOCHANGE lost
RELEASED  ANNOUNCED     SLAVE      completed NOCHANGE lost
RELEASED  REFUSE        DOUBTING   NOCHANGE
RELEASED  TIMEOUT       DOUBTING   NOCHANGE
RELEASED  PARTNER_LOST  DOUBTING   NOCHANGE
DOUBTING  ANNOUNCED     SLAVE      completed NOCHANGE lost
DOUBTING  IS_SLAVE      SLAVE      aborted lost
DOUBTING  IS_MASTER     FENCING    MASTER fence aborted
DOUBTING  TIMEOUT       ADRIFT     aborted NOCHANGE lost
FENCING   IS_MASTER     MASTER
FENCING   IS_SLAVE      SLAVE      lost
FENCING   STALE         SLAVE      NOCHANGE lost
FENCING   TIMEOUT       ADRIFT     NOCHANGE lost
ADRIFT    IS_MASTER     MASTER     gained
ADRIFT    IS_SLAVE      SLAVE
"""
ROWS = {tuple(line.split()[:2]): line.split()[2:] for line in EXPECTED.strip().splitlines()}


def reach(phase):
    bench = Bench()
    for trigger in WAYS[phase].split():
        bench.fire(trigger)
    assert bench.phase.name == phase
    bench.done.clear()
    return bench


def test_every_row_is_listed_here():
    assert ROWS.keys() == {(phase.name, trigger.name) for phase, trigger in TABLE}


@pytest.mark.parametrize(("phase", "trigger"), ROWS)
def test_row(phase, trigger):
    bench = reach(phase)
    bench.fire(trigger)
    assert [bench.phase.name, *" ".join(bench.done).split()] == ROWS[phase, trigger]


@pytest.mark.parametrize("phase", WAYS)
def test_any_other_trigger_leaves_the_phase_alone(phase):
    for trigger in Trigger:
        if (phase, trigger.name) not in ROWS:
            bench = reach(phase)
            bench.fire(trigger.name)
            assert bench.phase.name == phase, trigger


@pytest.mark.parametrize("phase", WAYS)
def test_only_a_master_writes_and_the_rest_divert_or_hold(phase):
    bench = reach(phase)
    bench.node.writes.write(DPID, b"data")
    bench.collect()
    assert bench.done == {"MASTER": ["write"], "OFFERING": ["write"], "RELEASED": ["divert"]}.get(
        phase, []
    )
    assert bench.node.writes.idle == bool(bench.done)


def test_in_doubt_the_switch_says_that_the_move_completed():
    bench = reach("DOUBTING")
    bench.generation = OFFERED + 3  # the target has been beating
    bench.fire("IS_SLAVE")
    assert bench.done == ["completed", "lost"]


def test_a_reply_from_before_the_claim_is_not_taken_for_its_answer():
    bench = reach("CLAIMING")
    bench.feed(io.RoleReply(DPID, bench.xids["role"] - 1, Role.SLAVE, THEIRS))
    assert bench.phase is Phase.CLAIMING


def test_a_reply_that_the_announcement_overtook_does_not_restore_the_source():
    bench = reach("RELEASED")
    routine = bench.node.mastership.request(bench.node.mastership.seats[DPID], Role.NOCHANGE)
    bench.fire("ANNOUNCED")
    bench.feed(io.RoleReply(DPID, routine, Role.MASTER, OURS))
    assert bench.phase is Phase.SLAVE


def test_transaction_ids_wrap():
    bench = reach("EXPECTING")
    bench.node.mastership.seats[DPID].xid = 2**20 - 1
    bench.fire("RELEASE")
    assert bench.xids["role"] == 1
    bench.fire("IS_MASTER")
    assert bench.phase is Phase.MASTER


def test_a_target_with_no_room_refuses():
    bench = reach("SLAVE")
    move = m.Move("t", DPID, "c1", "c2", "balance", "a test", ceiling=1.0)
    bench.hear(m.Offer(move, OURS, 1001.0, False))
    assert (bench.phase, bench.done) == (Phase.SLAVE, ["Refuse"])


def test_writes_that_find_no_master_are_bounded_and_counted():
    bench = reach("ADRIFT")
    for _ in range(40):
        bench.node.writes.write(DPID, bytes(1 << 20))
    for _ in range(110):
        bench.now += 0.1
        bench.feed(io.Tick())
    assert bench.node.writes.dropped == {"queue full": 9, "no master": 31}
    assert bench.node.writes.idle
