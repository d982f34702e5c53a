"""Copies that reach one state by different steps leave the switch in it, through a handoff."""

import struct

import pytest

from easm_ryu import openflow
from easm_ryu.openflow import Field, Type, oxm
from easm_ryu.replicas.overwrites import Overwrites
from tests.replicas.world import ReplicaWorld


def rule(cookie, in_port=9):
    return openflow.add_flow(oxm(Field.IN_PORT, in_port.to_bytes(4, "big")), 1, cookie, 1)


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


@pytest.mark.parametrize(
    ("earlier", "later", "overlaps"),
    [
        (rule(1), rule(2), True),
        (rule(1), rule(1, in_port=10), False),
        (rule(1), openflow.delete_flows(1), True),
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
