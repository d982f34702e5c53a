"""The operator's commands, the same on both kinds of membership."""

import json
import signal
import subprocess
import sys

import pytest

from easm_ryu.cluster.messages import Setting
from easm_ryu.cluster.settings import MAX_ENTRIES, pin_key
from easm_ryu.lab.fabric import open_fabric
from easm_ryu.store.agreed import Agreed
from easm_ryu.topology.sources import load_topology
from tests.system import support
from tests.system.support import RING, assert_lossless, easm, everywhere, flows_pass


def test_migrate_status_history_and_snapshot(lab, membership, tmp_path):
    _, cluster = lab(count=3, membership=membership)
    source = cluster.masters()[2]
    target = next(name for name in cluster.members if name != source)
    assert f"s2 moved from {source} to {target}" in easm("migrate", "s2", target, cluster=cluster)
    assert easm("migrate", "0x2", target, "--json", cluster=cluster)["migration"] is None
    status = easm("status", "--json", cluster=cluster)
    assert (status["switches"][1]["master"], len(status["links"])) == (target, 9)
    assert "8 of 8 switches have a master; 9 links" in easm("status", cluster=cluster)
    last = easm("history", "--json", cluster=cluster)["migrations"][-1]
    assert (last["switch"], last["kind"], last["outcome"]) == ("s2", "manual", "completed")
    assert "the operator asked" in easm("history", cluster=cluster)
    (tmp_path / "now.json").write_text(easm("snapshot", cluster=cluster))
    plan = easm("plan", tmp_path / "now.json", "--strategy", "easm", "--json")
    assert plan["loads_before"].keys() == cluster.members.keys()

    assert "did you mean 's2'?" in easm("migrate", "s2x", "c1", cluster=cluster, expect=2)
    assert "did you mean 'c1'?" in easm("drain", "C1", cluster=cluster, expect=2)
    command = [
        sys.executable,
        "-m",
        "easm_ryu",
        "status",
        "--watch",
        "--config",
        cluster.config.path,
    ]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as watch:
        frames = (line for line in watch.stdout if "switches have a master" in line)
        assert next(frames) and next(frames)
        watch.send_signal(signal.SIGINT)
        assert watch.wait(10) == 130

    cluster.stop("c1", signal.SIGKILL)
    support.until_served_by(cluster, ["c2", "c3"])
    assert "c1 is down" in easm("migrate", "s2", "c1", cluster=cluster, expect=1)
    for name in ("c2", "c3"):
        cluster.stop(name, signal.SIGKILL)
    assert "no controller answers" in easm("status", cluster=cluster, expect=1)


def test_drains_pins_and_the_pause_outlive_every_controller(lab, membership):
    _, cluster = lab(count=3, membership=membership)
    dpid = next(d for d, master in cluster.masters().items() if master == "c2")
    easm("pin", dpid, "c3", cluster=cluster)
    assert "pinned to c3" in easm("migrate", dpid, "c2", cluster=cluster, expect=1)
    easm("drain", "c1", cluster=cluster)
    easm("drain", "c2", cluster=cluster)
    assert set(cluster.masters().values()) == {"c3"}
    assert "last controller" in easm("drain", "c3", cluster=cluster, expect=1)
    easm("undrain", "c2", cluster=cluster)
    easm("pause", cluster=cluster)

    def holds(status):
        masters = {switch["dpid"]: switch["master"] for switch in status["switches"]}
        states = [controller["state"] for controller in status["controllers"]]
        return (
            status["paused"]
            and states == ["draining", "up", "up"]
            and masters[dpid] == "c3"
            and set(masters.values()) <= {"c2", "c3"}
        )

    for victims in (["c1", "c2", "c3"], ["c3"]):
        for name in victims:
            cluster.stop(name, signal.SIGKILL)
        (cluster.config.state / "c3.json").unlink(missing_ok=True)  # its peers remember for it
        cluster.start(*victims)
        cluster.until_all(holds, "restore the settings")
    for command in (["unpin", dpid], ["undrain", "c1"], ["resume"]):
        easm(*command, cluster=cluster)
    cluster.until(lambda: "c1" in cluster.masters().values(), "use c1 again")
    assert not any(switch["pinned"] for switch in cluster.status()["switches"])


def test_a_paused_cluster_shows_its_plan_and_then_balances_and_fails_over(lab, membership):
    fabric, cluster = lab(count=3, capacity=300, membership=membership)
    masters = cluster.masters()
    easm("pause", cluster=cluster)
    hot = [dpid for dpid, master in masters.items() if master == "c1"]
    fabric.offer(dict.fromkeys(masters, 50) | dict.fromkeys(hot, 450 / len(hot)))
    cluster.until_all(lambda status: status["planned"], "show the plan")
    assert cluster.masters() == masters
    cluster.until(lambda: cluster.status()["controllers_needed"] == 4, "ask for more controllers")
    easm("resume", cluster=cluster)
    cluster.until(lambda: cluster.masters() != masters, "balance")
    assert_lossless(fabric, cluster)
    planner = cluster.status()["planner"]
    cluster.stop(planner, signal.SIGKILL)
    support.until_served_by(cluster, list(cluster.processes))
    assert cluster.status()["planner"] != planner
    support.assert_carries_everything(fabric, cluster)


@pytest.mark.ovs
@pytest.mark.long
def test_a_rolling_restart_of_os3e_loses_no_packet(stack, start):
    os3e = load_topology("os3e")
    fabric = stack.enter_context(open_fabric("mininet", os3e))
    cluster = start(os3e, 4, tuning=support.SHORT_RULES)
    fabric.disable_flow_cache()
    cluster.serve(fabric)
    fabric.offer(everywhere(os3e, 300))
    for name in cluster.members:
        flows_pass(fabric, cluster)
        easm("drain", name, cluster=cluster)
        assert cluster.stop(name) == 0
        cluster.start(name)
        cluster.until_all(
            lambda s: all(len(w["connected"]) == 4 for w in s["switches"]), "reconnect"
        )
        assert name not in cluster.masters().values()
        easm("undrain", name, cluster=cluster)
        cluster.until(lambda name=name: name in cluster.masters().values(), "put it back")
    assert_lossless(fabric, cluster)
    assert not support.failovers(cluster)


def test_a_state_file_that_cannot_be_written_refuses_the_change(start):
    cluster = start(RING, 1)
    (cluster.config.state / "c1.tmp").mkdir()
    assert "cannot write" in easm("pause", cluster=cluster, expect=1)
    assert not cluster.status()["paused"]
    (cluster.config.state / "c1.tmp").rmdir()
    easm("pause", cluster=cluster)
    assert (
        json.loads((cluster.config.state / "c1.json").read_text())["settings"]["pause"][2] == "on"
    )


def test_a_setting_past_the_limit_is_refused_and_known_ones_still_change(start):
    cluster = start(RING, 1, autostart=False)
    full = {pin_key(dpid): Setting(1, "c1", None) for dpid in range(MAX_ENTRIES)}
    cluster.config.state.mkdir()
    (cluster.config.state / "c1.json").write_text(Agreed(full).dumps())
    cluster.start("c1")
    assert "limit of 32,768 settings" in easm("pause", cluster=cluster, expect=1)
    assert easm("pin", "s1", "c1", "--json", cluster=cluster)["pinned"] == "c1"
