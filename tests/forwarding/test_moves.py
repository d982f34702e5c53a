import pytest

from easm_ryu import openflow
from tests.forwarding.simulation import World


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
