"""Balancing on what the controllers measure."""

import time
from itertools import pairwise

import pytest

from easm_ryu.lab.fabric import open_fabric
from easm_ryu.lab.wan import WanCluster
from easm_ryu.topology.shapes import fat_tree, tree
from tests.system import support
from tests.system.support import LINE, assert_lossless

TREE = tree(7)
APPS = ["easm_ryu.runtime.apps.intercept", "benchmarks.slow_app", "--default-log-level", "30"]


def slow_lab(lab, env, **options):
    """Every flow waits for the app at its first switch."""
    options |= {"forwarding": "none", "apps": {"mode": "replicas"}}
    fabric, cluster = lab("builtin", TREE, 2, sites=[2, 3], arguments=APPS, env=env, **options)
    cluster.until(lambda: all(fabric.flow_count(d) == 3 for d in TREE.names), "write the rules")
    fabric.announce_hosts()
    offered = "easm_packet_ins_offered_total"
    cluster.until(lambda: cluster.total(offered) >= 7 * 7, "learn every host at every switch")
    return fabric, cluster


def is_relieved(status):
    return all(c["queue_delay_ms"] < 50 for c in status["controllers"])


def first_balancing(cluster):
    """Moves at the start, to a nearer controller, are migrations too."""
    moves = cluster.until(
        lambda: [move for move in cluster.history() if move["kind"] == "balance"], "balance"
    )
    return min(moves, key=lambda move: move["time"])


@pytest.mark.parametrize("capacity", [None, 1000])
@pytest.mark.long
def test_an_overload_is_relieved_whatever_the_file_says(lab, capacity):
    fabric, cluster = slow_lab(lab, {"EASM_SLOW_MS": "10"}, capacity=capacity)
    hot = [dpid for dpid, master in cluster.masters().items() if master == "c1"]
    fabric.offer(dict.fromkeys(hot, 110 / len(hot)))
    assert first_balancing(cluster)["reason"].startswith("urgent: c1 at ")
    cluster.until_all(is_relieved, "relieve c1")
    c1 = cluster.status()["controllers"][0]
    assert c1["capacity"] == pytest.approx(c1["measured_capacity"], abs=0.1)
    assert c1["capacity"] < 100 and cluster.status()["controllers_needed"] >= 2
    assert ("c1 serves about" in cluster.log("c1")) == bool(capacity)
    assert_lossless(fabric, cluster)
    assert "MEASURED" in support.easm("status", cluster=cluster)


@pytest.mark.long
def test_two_busy_edge_switches_on_one_controller_make_one_migration(lab, fabric_kind):
    network = fat_tree(4)
    options = {"capacity": 300, "tuning": support.SHORT_RULES}
    fabric, cluster = lab(fabric_kind, network, 4, **options)
    masters = cluster.masters()
    busy = [network.resolve(f"edge{pod}_{n}") for pod in range(4) for n in range(2)]
    busy = next(pair for pair in pairwise(busy) if masters[pair[0]] == masters[pair[1]])
    fabric.offer(dict(zip(busy, (100, 120), strict=True)), limit_s=60)
    cluster.until_all(lambda status: status["migrations"], "part them")
    # A second plan has come and gone once both are named.
    cluster.until_all(
        lambda status: sum(" alone is " in note for note in status["balance_notes"]) == 2, "explain"
    )

    def stays_put():
        assert cluster.status()["migrations"] == 1

    support.throughout(5, stays_put)
    assert " alone is " in support.easm("status", cluster=cluster)
    assert "balance is out of reach" in cluster.log("c1")
    assert_lossless(fabric, cluster)


def test_a_backlog_moves_with_its_switch(lab, fabric_kind):
    options = {"sites": [1, 4], "capacity": 50, "enforce_capacity": True}
    fabric, cluster = lab(fabric_kind, LINE, 2, **options)
    fabric.offer({1: 1000}, limit_s=0.1)
    cluster.until(lambda: cluster.metrics("c1")["easm_packet_ins_queued"] > 50, "queue up")
    served = cluster.metrics("c2")["easm_response_seconds_count"]
    cluster.migrate(1, "c2")
    assert fabric.settle(10).missing == 0
    assert cluster.metrics("c2")["easm_response_seconds_count"] > served + 10


@pytest.mark.long
def test_one_overloaded_switch_gets_no_stale_answer_and_asks_for_no_more_controllers(lab):
    fabric, cluster = slow_lab(lab, {"EASM_SLOW_MS": "10"})
    began, earlier = time.monotonic(), cluster.history()  # switches may have been sent home
    fabric.offer({4: 400}, limit_s=20)
    cluster.until(lambda: cluster.total("easm_packet_ins_shed_total") > 800, "shed")
    assert cluster.status()["controllers_needed"] == 1
    fabric.offer({})
    cluster.until(lambda: "stopped shedding" in cluster.log("c1"), "catch up")
    cluster.until(lambda: not cluster.total("easm_packet_ins_queued"), "answer the rest")
    assert cluster.log("c1").count("started to shed") == 1
    assert max(arrived - left for left, arrived in fabric.arrivals(4, began)) < 5
    assert 4 not in [move["dpid"] for move in cluster.history() if move not in earlier]


def test_a_dear_switch_weighs_more(lab):
    fabric, cluster = slow_lab(lab, {"EASM_SLOW_MS": "2", "EASM_DEAR": "4"})
    cluster.client.change("PUT", "pause")
    fabric.offer({4: 10, 5: 10, 6: 10})

    def ratio(name):
        weights = {switch["dpid"]: switch["weight"] for switch in cluster.status(name)["switches"]}
        return weights[4] / weights[6]

    def planned_weight():
        (dear,) = (s for s in cluster.client.get("snapshot")["switches"] if s["dpid"] == 4)
        return dear["packet_in_weight"]

    cluster.until(lambda: 4 < ratio("c2") < 15, "weigh switch 4")
    cluster.until(lambda: planned_weight() > 1.5, "plan with its weight")


def test_without_sites_switches_go_to_the_controller_with_the_shortest_round_trip(stack, start):
    fabric = stack.enter_context(open_fabric("builtin", LINE))
    options = {"kind": WanCluster, "delay_s": lambda a, b: 0.01 * abs(a - b), "autostart": False}
    cluster = start(LINE, 2, sites=[4, 1], **options)
    for name in cluster.members:
        file = cluster.config_file(name)
        file.write_text(file.read_text().replace("\nsite =", "\n# site ="))
    cluster.start("c1")
    cluster.connect(fabric)
    cluster.until(lambda: set(cluster.masters("c1").values()) == {"c1"}, "serve")
    cluster.start("c2")
    cluster.until(lambda: cluster.masters() == {1: "c2", 2: "c2", 3: "c1", 4: "c1"}, "go home")
    hops = cluster.client.get("snapshot")["switches"][0]["measured_hops"]
    assert hops["c2"] == 1 and hops["c1"] > 8
    assert cluster.status()["migrations"] == 2
