"""The facts about roles that the handoff rests on, checked on both kinds of switch.

A switch never forgets its generation id, so tests that share a fabric each take a different one.
"""

import struct

from tests.lab import probe as of
from tests.lab.probe import CONTROLLER, EQUAL, MASTER, NOCHANGE, SLAVE, flow_mod, packet_out

STALE, IS_SLAVE = (11, 0), (1, 10)
FRAME = bytes.fromhex("02aa00000002 02aa00000001 88b5").ljust(60, b".")


def test_generation_ids(shared_bench):
    a, b = shared_bench.controller(1), shared_bench.controller(1)
    assert a.role(NOCHANGE) == (EQUAL, 2**64 - 1)
    assert a.role(EQUAL, 3) == (EQUAL, 2**64 - 1), "EQUAL sets no id"
    assert a.role(MASTER, 2**63 + 5) == (MASTER, 2**63 + 5), "the first id may be anything"
    assert b.role(MASTER, 2**63 + 4) == STALE
    assert b.role(SLAVE, 2**63 + 4) == STALE
    assert b.role(MASTER, 5) == STALE, "half the circle ahead is behind"
    assert b.role(NOCHANGE, 1) == (EQUAL, 2**63 + 5), "a refusal changes nothing"
    assert b.role(MASTER, 2**63 + 5) == (MASTER, 2**63 + 5), "an equal id is accepted"
    assert a.role(SLAVE, 2**64 - 2) == (SLAVE, 2**64 - 2)
    assert b.role(NOCHANGE) == (MASTER, 2**64 - 2), "a slave moves the id, and demotes nobody"
    assert a.role(MASTER, 1) == (MASTER, 1), "ids wrap"
    assert a.role(EQUAL, 0) == (EQUAL, 1), "EQUAL is never stale"


def test_a_demoted_master_is_told_and_its_writes_are_refused(shared_bench):
    old, new, equal = (shared_bench.controller(2) for _ in range(3))
    old.role(MASTER, 1)
    new.role(MASTER, 2)
    (status,) = old.pending(of.EXPERIMENTER)
    assert struct.unpack("!IIIB3xQ", status.body) == (0x4F4E4600, 1911, SLAVE, 0, 2)
    assert new.pending(of.EXPERIMENTER) == equal.pending(of.EXPERIMENTER) == []

    assert old.errors(flow_mod(1), packet_out(FRAME, 1)) == [IS_SLAVE] * 2
    refused = packet_out(FRAME * 20, 1)
    old.send(refused)
    assert old.expect(of.ERROR).body[4:] == refused, "the error quotes the write in full"
    equal.apply(flow_mod(1, cookie=8))
    assert old.cookies() == [8], "a slave may read"


def test_a_slave_hears_of_ports_but_not_of_packets(bench):
    master, equal, slave = (bench.controller(1) for _ in range(3))
    master.role(MASTER, 1)
    slave.role(SLAVE, 1)
    master.apply(flow_mod(CONTROLLER, flags=1))
    bench.fabric.send(1, FRAME)
    assert master.packet_in().frame == equal.packet_in().frame == FRAME
    master.apply(flow_mod(command=of.DELETE))
    master.expect(of.FLOW_REMOVED)
    bench.fabric.set_link(1, 2, up=False)
    slave.expect(of.PORT_STATUS)
    assert slave.pending(of.PACKET_IN) == slave.pending(of.FLOW_REMOVED) == []


def test_a_switch_reconnects_as_equal_with_its_id_and_rules(shared_bench):
    listener = shared_bench.listen(3)
    first = listener.greeted()
    first.role(MASTER, 9)
    first.apply(flow_mod(1, cookie=4))
    first.sock.close()
    second = listener.greeted()
    assert second.role(NOCHANGE) == (EQUAL, 9)
    assert second.cookies() == [4]
