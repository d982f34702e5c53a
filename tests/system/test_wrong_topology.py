"""Topology files that differ from the network, on Open vSwitch under two controllers."""

import pytest

from easm_ryu.topology.model import Switch, Topology
from tests.system.cabling import BROADCAST, Cabling, packet_socket
from tests.system.support import LINE, easm, network

pytestmark = pytest.mark.ovs


@pytest.mark.long
def test_swapped_names_with_ipv6_and_a_late_switch(stack, start):
    """The links s1,s3 s3,s2 s2,s4, with dpids by first mention in the file and by name in fact."""
    cables = [(1, 3), (2, 3), (2, 4)]
    names = tuple(Switch(dpid, f"s{n}") for dpid, n in enumerate((1, 3, 2, 4), 1))
    net = Cabling(stack, 4, cables[:2], ipv6=True)
    _, end_at_s4 = net.join(2, 4)
    for dpid in net.dpids:
        net.host(dpid).enable_ipv6()
    cluster = start(Topology("swapped", names, LINE.links), 2, sites=[1, 2])
    net.connect(cluster, [1, 2, 3])
    net.until_sorted(cables[:2], [1, 2, 3])
    # By itself s4's interface would solicit a router within seconds, and pass for a host on s2.
    interface = stack.enter_context(packet_socket(end_at_s4))
    interface.send(frame := BROADCAST + interface.getsockname()[4] + b"\x88\xb5" + bytes(46))
    cluster.until(lambda: frame in net.hosts[0].received(), "take s4 for a host")
    net.connect(cluster, [4])
    net.until_sorted(cables)
    net.assert_serves_everyone()
    assert all(net.hosts[0].pings(host.ip6) for host in net.hosts[1:])
    assert net.segments() == []
    assert cluster.status()["topology_mismatches"]["swapped_switches"] == [[2, 3]]
    assert "note: s3 and s2 may be swapped" in easm("status", cluster=cluster)


def test_links_and_switches_that_only_one_side_has(stack, start):
    cables = [(1, 2), (1, 3), (3, 5), (2, 4)]
    net = Cabling(stack, 5, cables)
    for dpid in (1, 3, 4, 5):
        net.host(dpid)
    drawn = network(6, [(1, 2), (2, 3), (2, 4), (4, 6)])
    drawn = Topology("wrong", tuple(s for s in drawn.switches if s.dpid != 5), drawn.links)
    net.connect(cluster := start(drawn, 2, sites=[1, 4]))
    net.until_sorted(cables)
    net.assert_serves_everyone()
    assert easm("status", "--json", cluster=cluster)["topology_mismatches"] == {
        "absent_switches": [6],
        "unlisted_switches": [5],
        "absent_links": [[2, 3]],
        "unlisted_links": [[1, 3]],
        "swapped_switches": [],
    }
    lines = easm("status", cluster=cluster).splitlines()
    assert [line for line in lines if line.startswith("note:")] == [
        "note: s6 is in the topology file, but is not connected",
        "note: s1 has a link to s3 that is not in the topology file",
        "note: s2 has a link to s3 in the topology file, but none was found",
        "note: 0x0000000000000005 is connected, but is not in the topology file",
    ]
