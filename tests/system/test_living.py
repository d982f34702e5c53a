"""The faults between health and death, with the default timeouts."""

import os
import urllib.error
import urllib.request

import pytest

from easm_ryu.lab.fabric import open_fabric
from easm_ryu.lab.wan import WanCluster
from tests.system import support
from tests.system.support import (
    LINE,
    RING,
    ROOT,
    assert_carries_everything,
    assert_lossless,
    everywhere,
    flows_pass,
    throughout,
)

RESUMPTIONS = "easm_sync_resumptions_total"


def moody(mood):
    return {"arguments": [str(ROOT / "tests/system/moody_app.py")], "env": {"EASM_TEST_MOOD": mood}}


def hang(fabric, dpid, whom, port=9):
    other = fabric.host(dpid % len(fabric.wiring.hosts) + 1)
    fabric.send(dpid, support.udp(fabric.host(dpid), other, port) + f"hang {whom}".encode())


def apps_of(cluster, name):
    return {c["id"]: c["apps"] for c in cluster.status(name)["controllers"]}


def health(cluster, name):
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    try:
        with opener.open(cluster.url(name) + "healthz", timeout=10) as response:
            return response.status
    except urllib.error.HTTPError as error:
        with error:
            return error.code


@pytest.mark.long
def test_resets_between_distant_peers_lose_nothing(lab, fabric_kind):
    def delay_s(a, b):
        return 0.02 * ((a > 2) != (b > 2))

    fabric, cluster = lab(fabric_kind, LINE, 2, sites=[1, 4], kind=WanCluster, delay_s=delay_s)
    before = cluster.history()
    fabric.offer(everywhere(LINE, 200))
    for count in range(1, 11):
        flows_pass(fabric, cluster, 30)
        assert cluster.reset_peers("c1", "c2")
        cluster.until(lambda n=2 * count: cluster.total(RESUMPTIONS) >= n, "resume")
    assert_lossless(fabric, cluster)
    assert cluster.history() == before


@pytest.mark.long
def test_an_app_that_retrains_keeps_its_switches_and_loses_nothing(lab, fabric_kind):
    fabric, cluster = lab(fabric_kind, count=3, **moody("retrains"))
    before = cluster.history()
    fabric.offer(everywhere(RING, 200))
    rounds = support.scale("EASM_RETRAININGS", 3)
    cluster.until(
        lambda: all(cluster.log(c).count("retrained") >= rounds for c in cluster.members), "retrain"
    )
    assert_lossless(fabric, cluster)
    assert cluster.history() == before
    assert not any("stuck" in cluster.log(c) for c in cluster.members)


@pytest.mark.parametrize(
    ("fabric_kind", "mood"),
    [
        ("builtin", "waits"),
        pytest.param("builtin", "blocks", marks=pytest.mark.long),
        pytest.param("mininet", "spins", marks=[pytest.mark.ovs, pytest.mark.long]),
    ],
)
def test_a_stuck_app_hands_its_switches_over_and_rejoins(lab, fabric_kind, mood):
    fabric, cluster = lab(fabric_kind, LINE, 2, sites=[1, 4], **moody(mood))
    homes = cluster.masters()
    fabric.offer(everywhere(LINE, 100))
    hang(fabric, 1, "c1")
    support.until_served_by(cluster, ["c2"], asked=["c1", "c2"])
    # The balancer may have moved them before the app counts as stuck.
    cluster.until(lambda: apps_of(cluster, "c2") == {"c1": "stuck", "c2": "ready"}, "say so")
    assert_carries_everything(fabric, cluster)
    assert "stuck" in support.easm("status", cluster=cluster)
    assert [health(cluster, c) for c in cluster.members] == [503, 200]
    assert [cluster.metrics(c)["easm_apps_stuck"] for c in cluster.members] == [1, 0]
    assert "Moody has been stuck" in cluster.log("c1") and "never_return" in cluster.log("c1")

    (cluster.directory / "c1").touch()
    cluster.until(lambda: cluster.masters() == homes, "take the switches back")
    assert health(cluster, "c1") == 200
    assert_carries_everything(fabric, cluster)
    assert not support.failovers(cluster)


@pytest.mark.long
def test_an_app_that_hangs_everywhere_causes_no_ping_pong(lab):
    fabric, cluster = lab("builtin", LINE, 2, sites=[1, 4], **moody("waits"))
    fabric.offer(everywhere(LINE, 100))
    hang(fabric, 1, "all")
    support.until_served_by(cluster, ["c2"], asked=["c1", "c2"])
    hang(fabric, 1, "all", port=10)
    cluster.until(lambda: set(apps_of(cluster, "c1").values()) == {"stuck"}, "both hang")
    moves = cluster.history()

    def nothing_moves():
        assert cluster.history() == moves

    throughout(4, nothing_moves)


def test_a_full_log_pipe_stalls_nothing(stack, start):
    fabric = stack.enter_context(open_fabric("builtin", LINE))
    cluster = start(LINE, 2, autostart=False, **moody("chatters"))
    os.mkfifo(pipe := cluster.directory / "unread")
    stack.callback(os.close, os.open(pipe, os.O_RDWR))
    cluster.prefixes["c1"] = ["sh", "-c", 'exec "$@" >"$0" 2>&1', str(pipe)]
    cluster.start("c1", "c2")
    cluster.serve(fabric)
    before = cluster.history()
    fabric.offer(everywhere(LINE, 1000))
    flows_pass(fabric, cluster, 1000)  # a pipe holds the lines of 64
    assert_lossless(fabric, cluster)
    assert cluster.history() == before
    assert cluster.stop("c1") == 0
