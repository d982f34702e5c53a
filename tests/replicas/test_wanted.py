"""Reconciliation, against both kinds of switch."""

import random
import struct

import pytest

from easm_ryu import openflow
from easm_ryu.openflow import Command, Field, FlowMod, Type, oxm
from easm_ryu.replicas.wanted import Wanted
from tests.lab.conftest import shared_bench, shared_fabric  # noqa: F401

CLEAR = openflow.delete_flows(0)


def random_flow_mod(rng):
    address = bytes([10, rng.randrange(2), rng.randrange(2), 0])
    prefix = b"\x80\x00\x19\x08" + address + b"\xff\xff\xff\x00"
    ip = oxm(Field.ETH_TYPE, b"\x08\x00")
    in_port = oxm(Field.IN_PORT, rng.randint(1, 2).to_bytes(4, "big"))
    fields = rng.choice(
        [b"", in_port, ip, in_port + ip, ip + prefix, ip + oxm(Field.IPV4_DST, address)]
    )
    rule = FlowMod.parse(
        openflow.add_flow(fields, rng.randint(1, 3), rng.randrange(2), rng.randint(1, 2))
    )
    command = rng.choices(list(Command), (8, 1, 1, 1, 1))[0]
    if command >= Command.DELETE:
        rule = rule._replace(out_port=rng.choice([openflow.ANY, openflow.ANY, 2]), instructions=b"")
    return rule._replace(command=command, cookie_mask=bool(command) * rng.randrange(2)).pack()


@pytest.mark.parametrize("seed", range(4))
def test_a_switch_that_missed_the_last_writes_ends_as_one_that_had_them_all(shared_bench, seed):  # noqa: F811
    rng, (whole, behind, _) = random.Random(seed), shared_bench.probes.values()

    def rules(switch):
        request = openflow.parse_multipart(openflow.flow_stats_request())
        return [
            r for body in switch.multipart(*request[::2]) for r in openflow.parse_flow_stats(body)
        ]

    for _ in range(10):
        messages, wanted = [random_flow_mod(rng) for _ in range(30)], Wanted(1)
        for message in messages:
            wanted.want(message, 0.0, "")
        clear = FlowMod.parse(CLEAR)._replace(cookie_mask=0).pack()
        whole.apply(clear, *messages)
        behind.apply(clear, *messages[: rng.randrange(30)])
        assert not [*wanted.difference(rules(whole), wanted.serial, 1.0)]
        behind.apply(*wanted.difference(rules(behind), wanted.serial, 1.0))
        assert sorted(rules(behind)) == sorted(rules(whole))


def test_a_rule_that_may_have_timed_out_or_that_another_copy_replaced_is_left_alone():
    wanted = Wanted(1)
    lasting, brief = (openflow.add_flow(b"", 1, 0, 1 + idle_s, idle_s) for idle_s in (0, 5))
    for message in (lasting, brief):
        wanted.want(message, 0.0, "")
    assert [*wanted.difference([], wanted.serial, 4.0)] == [lasting, brief]
    assert [*wanted.difference([], wanted.serial, 6.0)] == [lasting]
    assert wanted.may_undo(lasting) and wanted.release(openflow.add_flow(b"", 2, 0, 1))
    assert [*wanted.difference([], wanted.serial, 6.0)] == []


@pytest.mark.parametrize("is_replay", [False, True])
def test_a_rule_that_the_apps_saw_deleted_returns_only_if_they_write_it_again(is_replay):
    wanted, rule = Wanted(1), openflow.add_flow(oxm(Field.IN_PORT, bytes(4)), 1, 0, 7)
    body = struct.pack("!QHBB28x", 0, 7, 2, 0) + FlowMod.parse(rule).match
    steps = [
        lambda: wanted.want(rule, 0.0, "packets", 5),
        lambda: wanted.on_flow_removed(openflow.message(Type.FLOW_REMOVED, body), 6),
    ]
    for step in steps[:: -1 if is_replay else 1]:
        step()
    assert [*wanted.difference([], wanted.serial, 1.0)] == []
    wanted.want(rule, 0.0, "removed", 6)
    assert [*wanted.difference([], wanted.serial, 1.0)] == [rule]
