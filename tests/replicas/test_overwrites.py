"""Copies that reach one state by different steps leave the switch in it, through a handoff."""

import struct

import pytest

from easm_ryu import openflow
from easm_ryu.openflow import Field, Type, oxm
from easm_ryu.replicas.causes import SOLE, Audience, Cause
from easm_ryu.replicas.overwrites import Overwrites
from tests.replicas.world import ReplicaWorld


def rule(cookie, in_port=9):
    return openflow.add_flow(oxm(Field.IN_PORT, in_port.to_bytes(4, "big")), 1, cookie, 1)


def in_table(table, flow_mod):
    return flow_mod[:24] + bytes([table]) + flow_mod[25:]


def group_mod(group_id, command=1):
    return openflow.message(Type.GROUP_MOD, struct.pack("!HBxI", command, 0, group_id))


class Recording(ReplicaWorld):
    def _on_rule(self, cookie, writer):
        self.cookies.append(int.from_bytes(cookie, "big"))


@pytest.mark.parametrize("order", ["old new move", "new old move", "old move new"])
@pytest.mark.parametrize("step", [rule(1), openflow.delete_flows(1)], ids=["add", "delete"])
def test_a_step_that_only_the_new_master_took_does_not_outlast_the_handoff(order, step):
    world = Recording(1, controllers=2, switches=1).start_all()
    world.cookies, final = [], [rule(2), rule(3, in_port=10)]
    writes = {"old": ("c1", final), "new": ("c2", [step, *final])}
    for event in order.split():
        if event == "move":
            world.migrate(1, "c2")
        else:
            name, messages = writes[event]
            for message in messages:
                world.write(world.processes[name], 1, message)
        world.run(0.2)
    assert world.master(1) == "c2"
    assert world.cookies == ([2, 3, 1, 2] if step == rule(1) else [2, 3, 1, 2, 3])


def two_copies():
    world = Recording(1, controllers=2, switches=1).start_all()
    world.cookies = []
    world.run(2)
    return world, world.processes["c1"], world.processes["c2"]


def lesson(world, teacher):
    return Cause(Audience.MIRROR, teacher.replica.group.run, world.now, is_packet_in=True)


@pytest.mark.parametrize("order", ["step learn move", "step move learn", "move step learn"])
@pytest.mark.parametrize(
    ("step", "cookies"),
    [(openflow.delete_flows(1), [2, 1, 2]), (rule(1, in_port=10), [2, 1])],
    ids=["undone", "untouched"],
)
def test_a_rule_that_was_learnt_after_such_a_step_outlasts_the_handoff(order, step, cookies):
    world, old, new = two_copies()
    world.write(old, 1, rule(2), SOLE)
    cause = lesson(world, old)
    events = {
        "step": lambda: world.write(new, 1, step),
        "learn": lambda: world.write(new, 1, rule(2), cause),
        "move": lambda: world.migrate(1, "c2"),
    }
    for event in order.split():
        events[event]()
        world.run(0.2)
    assert (world.master(1), world.cookies) == ("c2", cookies)


def test_so_does_a_rule_that_the_new_master_wrote_through_the_old_one():
    world, _, new = two_copies()
    assert new.replica.counts_as_is(1, SOLE)
    world.write(new, 1, openflow.delete_flows(1))
    assert not new.replica.counts_as_is(1, SOLE)
    world.write(new, 1, rule(2), SOLE)
    world.run(0.2)
    world.migrate(1, "c2")
    world.run(0.2)
    assert world.cookies == [2, 1, 2]
    assert new.replica.counts_as_is(1, SOLE)


def test_a_learnt_rule_is_not_repeated_when_the_copies_took_the_same_steps():
    world, old, new = two_copies()
    for process, cause in ((new, lesson(world, old)), (old, SOLE)):
        world.write(process, 1, openflow.delete_flows(1))
        world.write(process, 1, rule(2), cause)
    world.run(0.2)
    world.migrate(1, "c2")
    world.run(0.2)
    assert world.cookies == [1, 2]


def test_a_lesson_from_after_the_handoff_is_left_to_the_copy_that_acts_on_it():
    world, old, new = two_copies()
    world.migrate(1, "c2")
    world.run(0.2)
    world.write(new, 1, openflow.delete_flows(1))
    world.write(new, 1, rule(2), lesson(world, old))
    world.run(0.2)
    assert world.cookies == [1]


@pytest.mark.parametrize(
    ("earlier", "later", "overlaps"),
    [
        (rule(1), rule(2), True),
        (rule(1), rule(1, in_port=10), False),
        (rule(1), openflow.delete_flows(1), True),
        (rule(1), in_table(1, rule(2)), False),
        (rule(1), in_table(1, openflow.delete_flows(1)), False),
        (in_table(1, openflow.delete_flows(1)), rule(1), False),
        (rule(1), in_table(0xFF, openflow.delete_flows(1)), True),
        (in_table(0xFF, openflow.delete_flows(1)), in_table(3, rule(1)), True),
        (rule(1), group_mod(7), False),
        (group_mod(7), rule(1), False),
        (group_mod(7, command=2), rule(1), True),
        (group_mod(7), group_mod(7), True),
        (group_mod(7), group_mod(8), False),
        (group_mod(0xFFFFFFFC), group_mod(8), True),
        (openflow.packet_out([1], b""), openflow.packet_out([1], b""), False),
    ],
    ids=lambda value: None if isinstance(value, bool) else Type(value[1]).name,
)
def test_which_writes_overlap(earlier, later, overlaps):
    overwrites = Overwrites()
    overwrites.add(earlier)
    assert overwrites.overlaps(later) == overlaps
