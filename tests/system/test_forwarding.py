import pytest

from easm_ryu.forwarding import probes
from easm_ryu.lab.fabric import open_fabric
from easm_ryu.lab.traffic import BROADCAST, arp
from easm_ryu.lab.wiring import Host
from easm_ryu.topology.sources import load_topology
from tests.system import support
from tests.system.support import RING, assert_carries_everything


def assert_broadcast_reaches_each_host_once(fabric, cluster):
    sender, *others = cluster.topology.names
    first, second = (
        BROADCAST + fabric.host(sender).mac + b"\x88\xb5" + bytes([n]) * 50 for n in (1, 2)
    )
    got = {dpid: [] for dpid in cluster.topology.names}

    def arrived(frame):
        for dpid, frames in got.items():
            frames += fabric.received(dpid)
        return all(frame in got[dpid] for dpid in others)

    arrived(first)  # makes room in the hosts' buffers
    for frame in (first, second):  # by the time the second is through, echoes of the first would be
        fabric.send(sender, frame)
        cluster.until(lambda frame=frame: arrived(frame), "deliver a broadcast")
    assert {dpid: frames.count(first) for dpid, frames in got.items()} == {
        sender: 0,
        **dict.fromkeys(others, 1),
    }


@pytest.mark.ovs
@pytest.mark.long
def test_os3e_on_mininet(stack, start):
    os3e = load_topology("os3e")
    fabric = stack.enter_context(open_fabric("mininet", os3e))
    cluster = start(os3e, 4)
    cluster.connect(fabric)
    cluster.until_settled()
    assert {tuple(link) for link in cluster.status()["links"]} == set(os3e.links)
    assert len(os3e.links) == 42
    assert fabric.net.pingAll(timeout="5") == 0  # with no host announced: ARP does it all

    west, east = os3e.resolve("Vancouver"), os3e.resolve("Miami")
    assert cluster.masters()[west] != cluster.masters()[east]
    server = fabric.node(east).popen(["iperf", "-s", "-t", "20"])
    stack.callback(server.communicate)
    stack.callback(server.kill)
    client = ["iperf", "-c", fabric.node(east).IP(), "-n", "2M", "-y", "C"]
    report = cluster.until(lambda: fabric.node(west).pexec(client)[0].strip(), "carry iperf")
    assert int(report.splitlines()[-1].split(",")[7]) >= 2 << 20
    assert_broadcast_reaches_each_host_once(fabric, cluster)


@pytest.mark.long
def test_traffic_follows_failed_links_and_moved_hosts(lab, fabric_kind):
    fabric, cluster = lab(fabric_kind)
    assert_broadcast_reaches_each_host_once(fabric, cluster)

    def reaches(source, destination):
        """One long-lived flow, so that its rules outlive each change."""
        frame = support.udp(fabric.host(source), fabric.host(destination), 7)
        fabric.received(destination)
        cluster.until(
            lambda: fabric.send(source, frame) or frame in fabric.received(destination),
            f"deliver from {source} to {destination}",
        )

    reaches(2, 4)
    # Table-miss, probes, and this flow on its shortest path. The packet need not wait for that.
    cluster.until(lambda: reaches(2, 4) or fabric.flow_count(3) == 3, "write the flow's rule")
    fabric.set_link(3, 4, up=False)
    cluster.until_all(lambda status: [3, 4] not in status["links"], "see the link fail")
    reaches(2, 4)
    assert_carries_everything(fabric, cluster)
    fabric.set_link(3, 4, up=True)
    cluster.until_settled()

    assert cluster.masters()[4] != cluster.masters()[7]
    fabric.move_host(4, to=7)
    reaches(4, 2)
    reaches(2, 4)
    assert_carries_everything(fabric, cluster)


@pytest.mark.ovs
def test_traffic_goes_round_a_deleted_bridge_without_waiting_for_missed_probes(lab):
    fabric, cluster = lab("mininet")
    frame = support.udp(fabric.host(2), fabric.host(4), 7)

    def arrives():
        return fabric.send(2, frame) or frame in fabric.received(4)

    cluster.until(lambda: arrives() and fabric.flow_count(3) == 3, "set the flow up through s3")
    fabric.vsctl("del-br", fabric.bridge(3))
    cluster.until_all(lambda status: all(3 not in link for link in status["links"]), "drop links")
    fabric.received(4)
    cluster.until(arrives, "go round")
    assert any("switch 3 is gone" in cluster.log(name) for name in cluster.members)


def test_arp_is_not_flooded_for_a_known_host_and_false_probes_change_nothing(lab):
    fabric, cluster = lab()
    asker, owner = fabric.host(1), fabric.host(6)
    probe = cluster.until(
        lambda: next(filter(probes.is_probe, fabric.received(3)), None), "probe a host's port"
    )
    for frame in (
        probe,  # genuine, but replayed at another switch
        probes.build(b"another key", 3, 1),
        probe[:30],
        asker.mac + BROADCAST + b"\x08\x00",
        owner.mac + asker.mac + b"\x08\x00\x4f",
    ):
        fabric.send(1, frame)
    fabric.received(6)
    question = arp(1, asker, Host(bytes(6), owner.ip), BROADCAST)
    fabric.send(1, question)
    answer = arp(2, owner, asker, asker.mac)
    cluster.until(lambda: any(f.startswith(answer) for f in fabric.received(1)), "answer ARP")
    assert question not in fabric.received(6)
    assert {tuple(link) for link in cluster.status()["links"]} == set(RING.links)
    assert cluster.log(cluster.masters()[1]).count("forged") == 1
    assert_carries_everything(fabric, cluster)
