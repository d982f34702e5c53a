from easm_ryu.forwarding import probes
from easm_ryu.forwarding.discovery import Discovery
from easm_ryu.forwarding.hosts import HostTable
from easm_ryu.forwarding.network import Network
from easm_ryu.forwarding.records import End, Host
from easm_ryu.openflow import Port
from easm_ryu.runtime import framework

KEY = b"k" * 32
PORTS = [Port(number, b"", True, b"") for number in (1, 2)]


def linked(planned=()):
    """Switches 1 and 2 are cabled by their ports 2; switch 3 is not cabled at all."""
    network = Network()
    discovery = Discovery(network, KEY, planned, lambda dpid, data: None)
    for dpid in (1, 2, 3):
        discovery.on_gained(dpid, PORTS, 0.0)
    for here, there in ((1, 2), (2, 1)):
        discovery.on_probe(here, 2, probes.build(KEY, there, 2), 0.0)
    discovery.tick(3.0)
    for dpid in (1, 3):
        network.publish(Host(bytes([2, 0, 0, 0, 0, dpid]), 9, dpid, 1, None))
    assert network.links() == {(1, 2)}
    return network, discovery


def test_a_probe_is_lldp_and_only_our_key_verifies_it():
    probe = probes.build(KEY, 2**64 - 1, 7)
    packet = framework.load("lib.packet.packet").Packet(probe)
    assert [type(layer).__name__ for layer in packet.protocols] == ["ethernet", "lldp"]
    assert probes.verify(KEY, probe + bytes(4)) == (End(2**64 - 1, 7), True)
    assert probes.verify(b"other", probe) is None
    assert probes.verify(KEY, probe.replace(b"00000007", b"00000008")) is None
    crossing = probes.build(KEY, 1, 7, is_direct=False)
    assert probes.verify(KEY, crossing) == (End(1, 7), False)
    assert probes.verify(KEY, probe[:6] + crossing[6:]) is None


def test_a_switch_that_is_gone_loses_its_links_until_it_is_heard_again():
    network, discovery = linked()
    discovery.on_gone({2}, 3.1)
    assert (network.links(), network.ports[1].trunks) == (set(), (2,))
    assert End(1, 2) in network.dead_ends
    discovery.on_probe(1, 2, probes.build(KEY, 2, 2), 3.2)
    assert network.links() == {(1, 2)}


def test_a_switch_that_awaits_a_link_is_probed_ever_less_often():
    rounds = []
    discovery = Discovery(Network(), KEY, [(1, 2)], lambda dpid, data: rounds.append(data))
    discovery.on_gained(1, PORTS, 0.0)
    rounds.clear()
    for tick in range(1, 31):
        discovery.tick(tick / 10)
    assert 3 <= len(rounds) <= 6  # every 0.15 s would be 15


def test_a_link_that_times_out_stays_a_trunk():
    network, discovery = linked()
    for turn in range(2, 8):
        discovery.tick(3.0 * turn)
    assert network.links() == set()
    assert (network.ports[1].edges, network.ports[1].trunks) == ((1,), (2,))


def test_a_new_master_keeps_the_links():
    network, discovery = linked()
    revision = network.revision
    discovery.on_lost(1)
    Discovery(network, KEY, (), lambda dpid, data: None).on_gained(1, PORTS, 50.0)
    assert network.revision == revision


def test_a_replayed_probe_makes_no_link_and_unseats_no_host():
    network, discovery = linked()
    discovery.on_probe(1, 1, probes.build(KEY, 3, 1), 4.0)
    assert network.links() == {(1, 2)} and len(network.hosts.by_mac) == 2


def test_a_link_that_the_topology_file_lacks_is_found_between_ports_with_hosts():
    network, discovery = linked(planned=[(1, 2), (2, 3)])
    for here, there in ((1, 3), (3, 1)):
        discovery.on_probe(here, 1, probes.build(KEY, there, 1), 4.0)
    discovery.tick(4.0)
    assert network.links() == {(1, 2), (1, 3)} and not network.hosts.by_mac


def test_ports_that_invent_addresses_evict_their_own():
    table, honest = HostTable(limit=100, port_limit=60), Host(bytes(6), 1, 1, 1, bytes(4))
    table.put(honest)
    for n in range(1, 5000):
        table.put(Host(n.to_bytes(6, "big"), 1, 2, n % 3, n.to_bytes(4, "big")))
        assert len(table.by_ip) == len(table.by_mac) <= 100
    assert table.by_mac[honest.mac] is honest


def test_a_rebooted_switch_keeps_no_trunk_and_no_host():
    network, discovery = linked()
    discovery.on_gained(1, PORTS, 50.0, rebooted=True)
    discovery.tick(51.0)
    assert (network.ports[1].edges, network.links()) == ((1, 2), set())
    assert [host.dpid for host in network.hosts.by_mac.values()] == [3]
