import random
import signal

import pytest

from easm_ryu.lab.fabric import open_fabric
from easm_ryu.lab.ovs.machines import MachineCluster
from tests.system import support
from tests.system.support import (
    RING,
    assert_carries_everything,
    assert_lossless,
    everywhere,
    failovers,
    flows_pass,
    throughout,
    until_served_by,
)


def test_one_survivor_serves_all_and_the_rest_return_without_force(lab, variant):
    fabric, cluster = lab(**variant)
    homes = cluster.masters()
    for victim in ("c1", "c3", "c4"):
        cluster.stop(victim, signal.SIGKILL)
        until_served_by(cluster, list(cluster.processes))
    assert_carries_everything(fabric, cluster)
    assert [c["state"] for c in cluster.status()["controllers"]] == ["down", "up", "down", "down"]

    forced, before = failovers(cluster), fabric.tally()
    fabric.offer(everywhere(RING, 400))
    cluster.start("c1", "c3", "c4")
    cluster.until(lambda: cluster.masters() == homes, "send the switches home")
    assert_lossless(fabric, cluster, since=before)
    assert failovers(cluster) == forced


def test_installed_flows_need_no_controller(lab, fabric_kind):
    fabric, cluster = lab(fabric_kind, count=2)
    frame = support.udp(fabric.host(1), fabric.host(3), 7)
    fabric.send(1, frame)
    cluster.until(lambda: all(fabric.flow_count(d) == 3 for d in (1, 2, 3)), "set the flow up")
    cluster.until(lambda: frame in fabric.received(3), "deliver its first packet")
    for name in ("c1", "c2"):
        cluster.stop(name, signal.SIGKILL)
    fabric.send(1, frame)
    assert cluster.until(lambda: frame in fabric.received(3), "leave the flow in place")


def test_a_frozen_controller_is_replaced_and_wakes_without_force(lab, variant):
    fabric, cluster = lab(**variant)
    homes = cluster.masters()
    fabric.offer(everywhere(RING, 400))
    cluster.processes["c1"].send_signal(signal.SIGSTOP)
    until_served_by(cluster, ["c2", "c3", "c4"])
    assert support.easm("status", "--json", cluster=cluster)["controller"] == "c2"
    cluster.processes["c1"].send_signal(signal.SIGCONT)
    cluster.until_settled()
    assert cluster.masters() == homes
    assert {move["from"] for move in failovers(cluster)} == {"c1"}
    assert_carries_everything(fabric, cluster)
    assert fabric.tally().duplicated == 0


def test_a_stall_within_the_failure_timeout_is_logged_and_loses_nothing(lab):
    fabric, cluster = lab(count=2, tuning={"failure_timeout_s": 6})
    fabric.offer(everywhere(RING, 100))
    cluster.processes["c1"].send_signal(signal.SIGSTOP)
    throughout(3.6, lambda: until_served_by(cluster, ["c1", "c2"], asked=["c2"]))
    cluster.processes["c1"].send_signal(signal.SIGCONT)
    assert_lossless(fabric, cluster)
    assert "stood still for" in cluster.log("c1") and "lost c1" not in cluster.log("c2")


def test_sigterm_hands_over_without_loss(lab, variant):
    fabric, cluster = lab(capacity=700, enforce_capacity=True, **variant)
    fabric.offer(everywhere(RING, 1000))
    for name in ("c1", "c4"):
        flows_pass(fabric, cluster)
        assert cluster.stop(name) == 0
        assert "Traceback" not in cluster.log(name)
    assert_lossless(fabric, cluster)
    assert not failovers(cluster)


def test_late_controllers_are_given_their_nearest_switches(stack, start, membership):
    fabric = stack.enter_context(open_fabric("builtin", RING))
    cluster = start(autostart=False, membership=membership)
    cluster.connect(fabric)
    for name in ("c3", "c1", "c4", "c2"):
        cluster.start(name)
        cluster.until_settled()
    assert cluster.masters() == {dpid: order[0] for dpid, order in cluster.homes().items()}
    assert not failovers(cluster)


@pytest.mark.ovs
@pytest.mark.long
def test_partitions_leave_every_switch_served_and_nothing_flaps(lab):
    fabric, cluster = lab("mininet", kind=MachineCluster)
    homes = cluster.masters()

    def split(side, other, one_way=False):
        cluster.cut_peers(side, other, one_way)
        for name, far in ((side[0], other), (other[0], side)):
            cluster.until(
                lambda name=name, far=far: (
                    [c["id"] for c in cluster.status(name)["controllers"] if c["state"] == "down"]
                    == far
                    and cluster.masters(name) == homes
                ),
                "see the far side's masters through the switches",
            )

    def no_failover():
        assert not any(failovers(cluster, name) for name in cluster.processes)

    for side, other, one_way in (
        (["c1"], ["c2", "c3", "c4"], False),
        (["c1", "c2"], ["c3", "c4"], True),
    ):
        split(side, other, one_way)
        throughout(1.5, no_failover)
        assert_carries_everything(fabric, cluster)
        cluster.heal()
        cluster.until_settled()

    split(["c1", "c2"], ["c3", "c4"])
    cluster.stop("c3", signal.SIGKILL)  # the far side's master dies; both sides want its switches
    until_served_by(cluster, ["c1", "c2", "c4"])
    masters = cluster.masters("c1")
    throughout(2, lambda: until_served_by(cluster, ["c1", "c2", "c4"]))
    assert cluster.masters("c4") == masters
    assert_carries_everything(fabric, cluster)

    mine = [dpid for dpid, master in masters.items() if master == "c1"]
    cluster.cut_switches("c1", mine[:1])
    cluster.until(lambda: cluster.masters("c2")[mine[0]] in ("c2", "c4"), "take the switch over")
    until_served_by(cluster, ["c1", "c2", "c4"], asked=["c2", "c4"])
    cluster.until(
        lambda: "c1" not in cluster.status("c1")["switches"][mine[0] - 1]["connected"], "notice"
    )
    throughout(1.5, lambda: until_served_by(cluster, ["c1", "c2", "c4"], asked=["c2", "c4"]))
    assert_carries_everything(fabric, cluster)


@pytest.mark.ovs
@pytest.mark.timeout(1200)
@pytest.mark.long
def test_chaos(lab):
    fabric, cluster = lab("mininet", kind=MachineCluster, capacity=400)
    rng, names, frozen = random.Random(support.scale("EASM_SEED", 1)), list(cluster.members), set()
    fabric.offer({dpid: 20.0 * dpid for dpid in RING.names}, limit_s=1100)
    for _ in range(support.scale("EASM_FAULTS", 15)):
        name = rng.choice(names)
        side = rng.sample(names, rng.randint(1, 2))
        fault = rng.choice(("kill", "term", "freeze", "peers", "switches", "link", "plug", "heal"))
        print(fault, name, side)
        if name not in cluster.processes:
            cluster.start(name)
        elif name in frozen:
            frozen.remove(name)
            cluster.processes[name].send_signal(signal.SIGCONT)
        elif fault in ("kill", "term"):
            status = cluster.stop(name, signal.SIGKILL if fault == "kill" else signal.SIGTERM)
            assert status in (0, -signal.SIGKILL)
        elif fault == "freeze":
            frozen.add(name)
            cluster.processes[name].send_signal(signal.SIGSTOP)
        elif fault == "peers":
            cluster.cut_peers(side, set(names) - set(side), one_way=rng.random() < 0.3)
        elif fault == "switches":
            cluster.cut_switches(name, rng.sample(list(RING.names), 3))
        elif fault == "link":
            link = rng.choice(RING.links)
            fabric.set_link(*link, up=False)
            fabric.set_link(*link, up=True)
        elif fault == "plug":
            fabric.ovs.appctl("bridge/reconnect", fabric.bridge(rng.choice(list(RING.names))))
        else:
            cluster.heal()
        sent = fabric.tally().sent + rng.randint(50, 1000)
        cluster.until(lambda sent=sent: fabric.tally().sent >= sent, "survive the fault")
    cluster.heal()
    for name in frozen:
        cluster.processes[name].send_signal(signal.SIGCONT)
    cluster.start(*(name for name in names if name not in cluster.processes))

    def is_whole(status):
        return len(status["links"]) == len(RING.links) and all(
            s["master"] and len(s["connected"]) == 4 and not s["pending_ports"]
            for s in status["switches"]
        )

    def switches_agree():
        roles = fabric.vsctl("--bare", "--columns=role", "list", "Controller").split()
        return (roles.count("master"), roles.count("slave")) == (8, 24)

    cluster.until_all(is_whole, "mend")
    until_served_by(cluster, names)
    cluster.until(switches_agree, "leave one master for each switch")
    fabric.announce_hosts()  # if all four were down at once, none remembers them
    cluster.until_all(lambda status: status["hosts"] == 8, "know the hosts")
    assert_carries_everything(fabric, cluster)
    assert fabric.net.pingAll(timeout="5") == 0
    assert all("Traceback" not in cluster.log(name) for name in names)
