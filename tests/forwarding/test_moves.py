import pytest

from easm_ryu import openflow
from easm_ryu.forwarding.rules import STREAM_COOKIE
from easm_ryu.lab.builtin.flows import Selector
from easm_ryu.lab.builtin.match import Match
from tests.forwarding.simulation import TICK_S, World


def line(**options):
    world = World(3, [(1, 2), (2, 3)], **options)
    hosts = [world.host(dpid) for dpid in (1, 2, 3)]
    world.run(4)
    for host in hosts:
        host.ask(b"\x0a\0\0\x63")
    world.run(1)
    return world, *hosts


def test_arp_goes_to_the_owner_alone_and_to_everyone_if_it_does_not_reply():
    world, client, old, new = line()
    new.received.clear()
    client.ask(old.ip)
    world.run(1)
    assert client.answers() == [old.mac] and not [f for f in new.received if f[6:12] == client.mac]
    old.ip, new.ip = None, old.ip
    client.ask(new.ip)
    world.run(0.6)
    assert client.answers() == [old.mac, new.mac]


@pytest.mark.parametrize("late_frame_is_broadcast", [False, True])
def test_a_late_frame_from_the_old_port_does_not_cut_a_host_off(late_frame_is_broadcast):
    world, client, moved, _ = line()
    old_port = moved.cable[1]
    world.cut(moved.cable, carrier=True)
    world.join(moved, 3)
    world.run(1)
    late = moved.udp(client)
    world.run(2)
    late = (b"\xff" * 6 if late_frame_is_broadcast else late[:6]) + late[6:] + b"late"
    world.switches[old_port[0]].ingress(old_port[1], late, world.now)
    world.run(0.25)
    moved.udp(client)
    world.run(0.1)
    assert client.udp(moved) in moved.received


@pytest.mark.parametrize("news_is_slow", [False, True])
@pytest.mark.parametrize("speaks_to_all", [False, True])
@pytest.mark.parametrize("new_switch", [2, 3])
def test_the_answer_to_a_host_that_has_just_moved_does_not_follow_the_old_rules(
    new_switch, speaks_to_all, news_is_slow
):
    world, client, _, _ = line(news_is_slow=news_is_slow)
    moved = world.host(1)
    world.run(2)  # until its port's purges are over
    moved.udp(client)
    client.udp(moved)
    world.cut(moved.cable, carrier=True)
    world.join(moved, new_switch)
    world.run(1)
    frames = {moved.broadcast() if speaks_to_all else moved.udp(client) for _ in range(2)}
    for _ in range(6):
        if frames.isdisjoint(client.received):
            world.run(TICK_S)
    assert frames <= set(client.received) and client.udp(moved) in moved.received


@pytest.mark.parametrize("new_switch", [2, 3])
def test_the_answer_to_a_host_that_was_missing_does_not_follow_the_rules_that_sought_it(new_switch):
    world, client, moved, _ = line()
    world.cut(moved.cable)
    world.join(moved, new_switch)
    question = moved.udp(client)
    for _ in range(20):
        if question not in client.received:
            client.udp(moved)
            world.run(TICK_S)
    assert question in client.received
    # An answer might find its way even so, but not while a real switch's cache still held them.
    every_stream = Selector(0, Match(0, 0, b""), STREAM_COOKIE, 2**64 - 1)
    assert not any(s.flows.select(every_stream) for s in world.switches.values())


@pytest.mark.parametrize("has_segment", [False, True])
def test_frames_with_one_source_at_two_ports_do_not_move_it_back_and_forth_for_ever(has_segment):
    world, client, original, _ = line()
    if has_segment:
        world.bridge(1, 3)
    twins = [world.host(2), world.host(2)]
    world.run(4)
    for twin in twins:
        twin.mac = original.mac
        last = twin.broadcast()
    world.run(1)
    assert world.master(2).network.hosts.removals == 2
    assert client.received.count(last) == 1


def test_a_host_that_moves_while_it_streams_is_followed():
    world, _, moved, _ = line()
    for _ in range(3):
        moved.broadcast()
    world.cut(moved.cable, carrier=True)
    world.join(moved, 3)
    for _ in range(10):
        world.run(0.1)
        moved.broadcast()
    world.assert_once_each(moved, [moved.broadcast() for _ in range(5)])


def test_a_link_that_only_the_topology_file_has_does_not_delay_a_new_port():
    world, client, _, _ = line(planned=[(1, 2), (2, 3), (1, 3)])
    frame = world.host(3).udp(client)
    world.run(0.6)
    assert frame in client.received


def test_the_local_port_has_a_host_like_any_other():
    world, *_ = line()
    world.host(2, port=openflow.LOCAL)
    world.run(1).assert_serves_everyone()


@pytest.mark.parametrize(("pause_s", "answers"), [(0.1, 0), (1, 1)])
def test_a_broadcast_that_is_soon_repeated_at_another_port_is_taken_for_a_loop(pause_s, answers):
    world, client, moved, _ = line()
    moved.ask(b"\x0a\0\0\x64")
    world.run(pause_s)
    world.cut(moved.cable, carrier=True)
    world.join(moved, 3)
    client.received.clear()
    moved.ask(b"\x0a\0\0\x64")
    world.run(2)
    assert sum(frame[6:12] == moved.mac for frame in client.received) == answers
