"""Bridges that do not speak OpenFlow, between Open vSwitch bridges under two controllers."""

import pytest

from easm_ryu.lab.ovs.namespaces import run
from easm_ryu.lab.traffic import arp
from easm_ryu.lab.wiring import Host
from tests.system.cabling import BROADCAST, Cabling, ip
from tests.system.support import LINE, PAIR, easm, network

pytestmark = pytest.mark.ovs

TRIO = network(3, [(1, 2), (2, 3)])
DROP_LLDP = """
table bridge test {
    chain forward { type filter hook forward priority 0; ether type 0x88cc drop; }
}
"""


def unanswerable_arp(host, number):
    asker = Host(host.mac, bytes(map(int, host.ip.split("."))))
    return arp(1, asker, Host(bytes(6), bytes([10, 0, 0, number])), BROADCAST).ljust(60, b"\0")


@pytest.mark.long
def test_a_bridge_is_the_only_link_and_then_closes_a_loop(stack, start):
    net = Cabling(stack, 4, [(1, 2), (3, 4)])
    bridge = net.bridge(2, 3, snoops=False)  # or its own IGMP would be counted
    first, _, _ = net.host(1), net.host(4), net.host(bridge)
    net.connect(cluster := start(LINE, 2, sites=[1, 4]))
    net.until_sorted(LINE.links)
    assert cluster.masters()[2] != cluster.masters()[3]
    net.assert_once_each(first, [unanswerable_arp(first, 99)])
    assert net.packet_ins() <= 10
    net.assert_serves_everyone()
    assert "segment: s2 port 2, s3 port 2" in easm("status", cluster=cluster)
    assert "a bridge that is not ours joins s2 port 2, s3 port 2" in cluster.log("c1")

    net.join(1, 4)
    net.until_sorted([*LINE.links, (1, 4)])
    net.assert_serves_everyone()
    cluster.migrate(2, "c2")
    net.assert_serves_everyone()


@pytest.mark.long
@pytest.mark.parametrize("passes_lldp", [False, True])
def test_a_bridge_joins_three_switches_and_one_of_them_twice(stack, start, passes_lldp):
    net = Cabling(stack, 3, [(1, 2)])
    bridge = net.bridge(1, 2, 3, 3, passes_lldp=passes_lldp)
    for place in (1, 2, 3, bridge):
        net.host(place)
    net.connect(cluster := start(TRIO, 2, sites=[1, 3]))
    net.until_sorted([(1, 2), (1, 3), (2, 3)])
    cluster.until(lambda: net.segments() == [[1, 2, 3, 3]], "find the segment")
    net.assert_serves_everyone()


def test_a_silent_host_on_a_bridge_that_looks_like_a_cable(stack, start):
    net = Cabling(stack, 2)
    bridge = net.bridge(1, 2, passes_lldp=True)
    asker, _, hidden = net.host(1), net.host(2), net.host(bridge)
    net.connect(start(PAIR, 2, sites=[1, 2]))
    net.until_sorted(PAIR.links)
    assert net.segments() == []
    assert asker.pings(hidden.ip)
    assert net.segments() == [[1, 2]]
    net.assert_serves_everyone()


@pytest.mark.long
def test_a_segment_appears_and_vanishes_with_no_port_status(stack, start):
    net = Cabling(stack, 2, [(1, 2)])
    left, right = net.bridge(1), net.bridge(2)
    first, *_ = (net.host(place) for place in (1, 2, left, right))
    net.connect(cluster := start(PAIR, 2, sites=[1, 2]))
    net.until_sorted(PAIR.links)
    net.assert_all_ping()
    patch, _ = net.join(left, right)
    first.send(frame := unanswerable_arp(first, 99))
    cluster.until_all(lambda status: status["segments"], "find the segment")
    for host in net.hosts:  # the two bridges have old ways to each other's hosts, until they ask
        host.configure("neighbour flush all")
        host.send(net.frame(host))
    net.assert_serves_everyone()
    assert net.hosts[1].received().count(frame) == 1
    ip(f"link delete {patch}")
    cluster.until_all(lambda status: not status["segments"], "see the segment go")
    net.until_sorted(PAIR.links)
    net.assert_serves_everyone()


def test_a_frame_that_comes_back_over_a_bridge_that_no_probe_crosses(stack, start):
    net = Cabling(stack, 2, [(1, 2)])
    net.bridge(1, 2)
    run("nft", "-f", "-", script=DROP_LLDP)
    first, second = net.host(1), net.host(2)
    net.connect(cluster := start(PAIR, 2, sites=[1, 2]))
    net.until_sorted(PAIR.links)
    assert first.pings(second.ip)
    for number in range(90, 95):
        net.assert_once_each(first, [unanswerable_arp(first, number)])
    assert net.segments() == []
    assert cluster.total("easm_packets_dropped_total:already flooded") >= 10
    assert "a flooded frame came back" in cluster.log("c1")
