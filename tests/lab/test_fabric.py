"""The Fabric interface, on both fabrics."""

import struct
import time

import pytest

from easm_ryu.errors import InputError
from easm_ryu.lab.fabric import open_fabric
from easm_ryu.lab.traffic import BROADCAST, Tally, arp
from tests.lab import probe as of
from tests.lab.probe import CONTROLLER, flow_mod, wait_for

# switch -> host -> port
PORT_TOWARDS = {1: {1: 1, 2: 2, 3: 2}, 2: {1: 2, 2: 1, 3: 3}, 3: {1: 2, 2: 2, 3: 1}}


def route(bench):
    probes = bench.controllers()
    for dpid, ports in PORT_TOWARDS.items():
        rules = [flow_mod(port, eth_dst=bench.fabric.host(to).mac) for to, port in ports.items()]
        probes[dpid].apply(*rules)
    return probes


def await_port(probe, number, up):
    def reported():
        port = of.read_port(probe.expect(of.PORT_STATUS).body[8:])
        return port.number == number and bool(port.state & 1) != up

    wait_for(reported)


def offer_and_settle(fabric, rates, limit_s):
    before, expected = fabric.tally(), round(sum(rates.values()) * limit_s)
    fabric.offer(rates, limit_s=limit_s)
    wait_for(lambda: (fabric.tally() - before).sent >= expected)
    return fabric.settle(timeout_s=of.PATIENCE_S) - before


def test_five_thousand_flows_a_second_all_arrive_and_draw_no_reply(shared_bench):
    route(shared_bench)
    tally = offer_and_settle(shared_bench.fabric, {1: 4000, 3: 1000}, limit_s=1)
    assert (tally.sent, tally.received, tally.duplicated) == (5000, 5000, 0)
    assert tally.mean_latency_ms > 0
    assert [shared_bench.fabric.received(dpid) for dpid in (1, 2, 3)] == [[], [], []]


def test_duplicated_and_misdelivered_flows_are_not_received(bench):
    fabric, probes = bench.fabric, route(bench)
    probes[2].apply(flow_mod(1, 1, priority=20))  # host 2 gets everything, twice
    fabric.offer({1: 1000}, limit_s=0.1)
    wait_for(lambda: fabric.tally().sent == 100)
    wait_for(lambda: sum(flow.packets for flow in probes[2].flows()) == 100)
    tally = wait_for(lambda: (t := fabric.settle(0)).duplicated == t.received and t)
    assert 30 < tally.received < 70
    assert tally.missing == 100 - tally.received


def test_first_served_times_the_end_of_an_outage(bench):
    fabric, outage_began = bench.fabric, time.monotonic()
    fabric.offer({1: 200})
    wait_for(lambda: fabric.tally().sent > 5)
    assert fabric.first_served(1, outage_began) is None
    repair_began = time.monotonic()
    route(bench)
    assert repair_began < wait_for(lambda: fabric.first_served(1, outage_began)) < time.monotonic()
    assert fabric.first_served(2, outage_began) is None
    stopped = fabric.settle(timeout_s=0)
    assert stopped.missing > 0
    assert fabric.settle(timeout_s=0.05).sent == stopped.sent


def test_hosts_announce_themselves_and_answer_arp(bench):
    fabric, probes = bench.fabric, route(bench)
    for probe in probes.values():
        probe.apply(flow_mod(CONTROLLER, eth_dst=BROADCAST))
    fabric.announce_hosts()
    for dpid, probe in probes.items():
        announcement, host = probe.packet_in(), fabric.host(dpid)
        assert announcement.in_port == 1
        assert struct.unpack("!6x6s10x6s4s6x4s", announcement.frame) == (host.mac, *host, host.ip)
    one, three = fabric.host(1), fabric.host(3)
    fabric.send(1, arp(1, one, three, three.mac))
    assert wait_for(lambda: fabric.received(1)) == [arp(2, three, one, one.mac)]


def test_controllers_come_and_go_without_disturbing_the_rest(bench):
    fabric, listener = bench.fabric, bench.listen(1)
    stays = listener.greeted()
    stays.role(of.MASTER, 1)
    stays.apply(flow_mod(1))
    leaves = bench.controller(1)
    fabric.connect({1: [listener.target]})
    assert leaves.hung_up()
    fabric.connect({2: []})
    assert stays.role(of.NOCHANGE) == (of.MASTER, 1)
    assert not listener.has_caller()
    fabric.connect({1: []})
    assert stays.hung_up()
    fabric.connect({1: [listener.target]})
    assert len(listener.greeted().flows()) == fabric.flow_count(1) == 1


def test_a_link_goes_down_and_up_at_both_ends(bench):
    fabric, probes = bench.fabric, route(bench)
    for up in False, True:
        fabric.set_link(3, 2, up)
        await_port(probes[2], 3, up)
        await_port(probes[3], 2, up)
        before = fabric.tally()
        fabric.offer({3: 1000}, limit_s=0.02)
        wait_for(lambda: (fabric.tally() - before).sent == 20)  # noqa: B023
        if up:
            wait_for(lambda: (fabric.tally() - before).received == 20)  # noqa: B023
        else:
            assert fabric.settle(timeout_s=0.1) == Tally(sent=20)


def test_a_host_moves_to_a_spare_port_and_on(bench):
    fabric, probes = bench.fabric, bench.controllers()
    frame = fabric.host(1).mac * 2 + b"\x88\xb5" + bytes(46)
    for probe in probes.values():
        probe.apply(flow_mod(CONTROLLER))
    for old, new in ((1, 1), (3, 3)), ((3, 3), (2, 4)), ((2, 4), (3, 3)):
        fabric.move_host(1, to=new[0])
        await_port(probes[old[0]], old[1], up=False)
        await_port(probes[new[0]], new[1], up=True)
        fabric.send(1, frame)
        assert probes[new[0]].packet_in().in_port == new[1]
        probes[new[0]].apply(of.packet_out(frame, new[1]))
        assert wait_for(lambda: fabric.received(1)) == [frame]
    with pytest.raises(InputError, match="already has a host"):
        fabric.move_host(2, to=3)


def test_mistakes_are_named(shared_bench):
    fabric = shared_bench.fabric
    for mistake, message in [
        (lambda: fabric.offer({9: 1}), "no switch with dpid 9"),
        (lambda: fabric.offer({1: float("nan")}), "finite"),
        (lambda: fabric.send(1, b"short"), "14 to 1,514 bytes"),
        (lambda: fabric.set_link(1, 3, up=False), "no link between"),
        (lambda: fabric.connect({1: ["127.0.0.1:6653"]}), "tcp:IP:PORT"),
        (lambda: open_fabric("bultin", of.line(1)), "did you mean 'builtin'"),
    ]:
        with pytest.raises(InputError, match=message):
            mistake()


def test_a_dpid_may_use_all_64_bits(fabric_kind):
    with open_fabric(fabric_kind, of.line(2**64 - 2)) as fabric:
        listener = of.Listener()
        fabric.connect({2**64 - 2: [listener.target]})
        assert listener.greeted().dpid == 2**64 - 2
        listener.close()
