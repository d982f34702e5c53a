"""Linux hosts that move, stream or sit on LOCAL, on Open vSwitch under two controllers."""

import contextlib
import socket
import subprocess
import time

import pytest

from easm_ryu.lab.controllers import LabCluster
from tests.system.cabling import Cabling, packet_socket
from tests.system.support import network

pytestmark = pytest.mark.ovs

TRIANGLE = network(3, [(1, 2), (2, 3), (1, 3)])
STREAM, FEW, GAP_S = 100, 15, 0.005


@pytest.fixture(scope="module")
def net():
    with contextlib.ExitStack() as stack:
        net = Cabling(stack, 3, TRIANGLE.links)
        for dpid in net.dpids:
            net.host(dpid).enable_ipv6()
        cluster = LabCluster(TRIANGLE, 2, sites=[1, 3])
        net.connect(stack.enter_context(cluster))
        net.until_sorted(TRIANGLE.links)
        net.assert_all_ping()
        yield net


@pytest.mark.parametrize("address", ["10.0.0.50/24", "fd00::50/64 nodad"])
def test_an_address_moves_unannounced(net, address):
    client, old, new = net.hosts[:3]
    bare = address.partition("/")[0]
    old.configure(f"address add {address} dev eth0")
    assert old.pings(client.ip6 if ":" in bare else client.ip, "-I", bare) and client.pings(bare)
    old.configure(f"address delete {address.split()[0]} dev eth0")
    new.configure(f"address add {address} dev eth0")
    client.configure("neighbour flush all")
    assert client.pings(bare, within_s=2)
    new.configure(f"address delete {address.split()[0]} dev eth0")


def test_multicast_costs_a_few_packet_ins(net):
    sender = net.hosts[0]
    for group in (b"\x01\x00\x5e\x01\x02\x03", b"\x33\x33\0\0\0\xfb", b"\xff" * 6):
        before = net.packet_ins()
        net.assert_once_each(sender, [net.frame(sender, group) for _ in range(STREAM)], GAP_S)
        assert net.packet_ins() - before <= FEW


def test_frames_for_a_silent_host_cost_a_few_packet_ins_and_stop_spreading_when_it_speaks(net):
    sender, other, owner = net.hosts[:3]
    silent, before = b"\x02\0\0\0\1\1", net.packet_ins()
    net.assert_once_each(sender, [net.frame(sender, silent) for _ in range(STREAM)], GAP_S)
    assert net.packet_ins() - before <= FEW
    owner.send(sender.mac + silent + b"\x88\xb5" + bytes(46))

    def reaches_only_its_owner():
        sender.send(frame := net.frame(sender, silent))
        net.assert_once_each(sender, [net.frame(sender)])
        return frame in owner.received() and frame not in other.received()

    net.cluster.until(reaches_only_its_owner, "stop flooding", 5)


@pytest.mark.parametrize("family", [socket.AF_INET, socket.AF_INET6])
def test_fragments_cost_a_few_packet_ins(net, family):
    sender, _, receiver = net.hosts[:3]
    address = (receiver.ip if family == socket.AF_INET else receiver.ip6, 5000)
    source, sink = sender.udp_socket(family), receiver.udp_socket(family)
    sink.bind(address)
    assert sender.pings(address[0])
    before = net.packet_ins()
    for number in range(STREAM):
        source.sendto(bytes([number]) * 4000, address)
        assert sink.recv(5000) == bytes([number]) * 4000
        time.sleep(GAP_S)
    assert net.packet_ins() - before <= FEW


def test_a_host_on_the_local_port(net):
    net.local_host(2)
    net.assert_serves_everyone()


def test_a_drop_is_counted(net):
    sender, counter = net.hosts[0], "easm_packets_dropped_total:link-local"
    before = net.cluster.total(counter)
    sender.send(net.frame(sender, b"\x01\x80\xc2\0\0\x02"))
    net.cluster.until(lambda: net.cluster.total(counter) == before + 1, "count the drop")


@pytest.mark.parametrize("version", [4, 6])
def test_a_late_frame_from_a_vm_s_old_port(net, stack, version):
    client, vm, old_end = net.hosts[0], net.host(1), f"left{version}"
    vm.enable_ipv6()
    there, here = (client.ip, vm.ip) if version == 4 else (client.ip6, vm.ip6)
    # For a second. It repeats its first broadcast after the move, and within `ECHO_S` that is a
    # loop to us, as tests/forwarding/test_moves.py shows.
    assert vm.pings(there, "-c100", within_s=5)
    vm.give_up(net.ovs.pid, old_end)
    net.join(vm, 3)
    vm.enable_ipv6()
    with vm.inside():
        talk = subprocess.Popen(["ping", "-qi0.05", "-w20", there], stdout=subprocess.DEVNULL)
    stack.enter_context(talk)
    stack.callback(talk.kill)
    assert client.pings(here, within_s=2)
    assert vm.pings(there, "-c60", within_s=5)  # until the move's own purges are over

    late = net.frame(vm, client.mac)
    stack.enter_context(packet_socket(old_end)).send(late)
    net.cluster.until(lambda: late in client.received(), "deliver the late frame")
    assert vm.pings(there, "-c30", within_s=2)  # more than can pass before the rules change
