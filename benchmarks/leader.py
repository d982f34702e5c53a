"""On Open vSwitch, with three replicas: the leader's death, and one switch that is too hot."""

import signal
import statistics
import time
from pathlib import Path
from typing import Any

from benchmarks import step
from benchmarks.measure import run, show, show_median
from easm_ryu.lab.controllers import LabCluster
from easm_ryu.lab.fabric import Fabric, open_fabric
from easm_ryu.topology.shapes import line

KILLS, HEATS = 6, 5
HOT, HOT_S, WINDOW_S = 2.0, 8.0, 0.2
NETWORK = line(3)


def timer_outage_s(fabric: Fabric, cluster: LabCluster) -> float:
    """Until every switch's host gets a frame from the next leader's timer."""
    cluster.until_settled()
    cluster.until_all(lambda s: all(c["apps"] == "ready" for c in s["controllers"]), "get ready")
    time.sleep(3)  # a controller that has just started waits to hear from every member
    for dpid in NETWORK.names:
        fabric.received(dpid)
    leader, waiting = cluster.status()["apps"]["leader"], set(NETWORK.names)
    began = time.monotonic()
    cluster.stop(leader, signal.SIGKILL)
    while waiting:
        for dpid in list(waiting):
            ticks = (frame for frame in fabric.received(dpid) if b"tick from" in frame)
            if any(leader.encode() not in frame for frame in ticks):
                waiting.remove(dpid)
        time.sleep(0.005)
    outage_s = time.monotonic() - began
    cluster.start(leader)
    return outage_s


def kills() -> None:
    options: dict[str, Any] = {
        "forwarding": "none",
        "apps": {"mode": "replicas", "packet_ins": "auto"},
    }
    app = str(Path(__file__).with_name("ticking_app.py"))
    cluster = LabCluster(NETWORK, 3, sites=[1, 2, 3], arguments=[app], **options)
    with open_fabric("mininet", NETWORK) as fabric, cluster:
        cluster.serve(fabric)
        outages_s = [timer_outage_s(fabric, cluster) for _ in range(KILLS)]
    show_median("timers write again after kill -9 of the leader", outages_s, "s", most=0.5)


def overheat(fabric: Fabric, capacity: float) -> tuple[float, int]:
    """How long the median wait is too long, and the flows that are lost."""
    dpid = step.NETWORK.switches[-1].dpid
    time.sleep(step.REST_S)
    before, began = fabric.tally(), time.monotonic()
    fabric.offer({dpid: HOT * capacity}, limit_s=HOT_S)
    time.sleep(HOT_S)
    fabric.settle(10)
    waits_s = step.windowed_waits_s(fabric, [dpid], began, WINDOW_S)
    slow = [n for n, waits in waits_s.items() if statistics.median(waits) >= step.RELIEVED_S]
    return WINDOW_S * (max(slow, default=-1) + 1), fabric.missing_since(before)


def hot_switch() -> None:
    with step.lab() as (fabric, cluster):
        capacity = step.true_capacity(fabric, cluster, 1)
        over_s, lost = zip(*(overheat(fabric, capacity) for _ in range(HEATS)), strict=True)
    what = f"one switch at {HOT:g} x a controller: the median is under 50 ms after"
    show_median(what, over_s, "s", most=2)
    show("  flows lost", sum(lost), most=0)


def main() -> None:
    kills()
    hot_switch()


if __name__ == "__main__":
    run(main)
