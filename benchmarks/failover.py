"""On Open vSwitch and OS3E: from a fault until every switch of the victim has a new flow served."""

import signal
import statistics
import time
from collections.abc import Callable

from benchmarks.measure import run, show, show_median
from easm_ryu.lab.controllers import LabCluster
from easm_ryu.lab.fabric import Fabric, open_fabric
from easm_ryu.lab.ovs.fabric import open_mininet
from easm_ryu.lab.ovs.machines import MachineCluster
from easm_ryu.lab.traffic import DESTINATION_PORTS, udp_headers
from easm_ryu.topology.sources import load_topology

RATE = 100.0  # from each of the victim's switches, so the resolution is 10 ms


def kill(cluster: MachineCluster, victim: str) -> None:
    cluster.stop(victim, signal.SIGKILL)


def freeze(cluster: MachineCluster, victim: str) -> None:
    cluster.processes[victim].send_signal(signal.SIGSTOP)


def hang(cluster: MachineCluster, victim: str) -> None:
    cluster.processes[victim].send_signal(signal.SIGUSR1)
    time.sleep(0.5)  # forwarding serves a few more flows, until the app's queue is full


def cut_from_switches(cluster: MachineCluster, victim: str) -> None:
    cluster.cut_switches(victim, cluster.topology.names)


def cut_from_all(cluster: MachineCluster, victim: str) -> None:
    cut_from_switches(cluster, victim)
    cluster.cut_peers([victim], cluster.members.keys() - {victim})


Fault = Callable[[MachineCluster, str], None]
FAULTS: dict[str, tuple[Fault, float]] = {
    "kill -9": (kill, 300),
    "freeze": (freeze, 1500),
    "silent partition from its switches": (cut_from_switches, 1500),
    "silent partition from everything": (cut_from_all, 1500),
}


def outage_ms(fabric: Fabric, cluster: MachineCluster, victim: str, fault: Fault) -> float:
    orphans = [dpid for dpid, master in cluster.masters().items() if master == victim]
    fabric.offer(dict.fromkeys(orphans, RATE), limit_s=30)
    time.sleep(1.5)
    # The clock starts before the fault, and only flows sent after it count.
    began = time.monotonic()
    fault(cluster, victim)
    struck = time.monotonic()
    time.sleep(2)
    cluster.until(lambda: all(fabric.first_served(d, struck) for d in orphans), "fail over", 20)
    served = max(fabric.first_served(dpid, struck) or 0.0 for dpid in orphans)
    fabric.offer({})
    if victim in cluster.processes:
        cluster.stop(victim, signal.SIGKILL)
    cluster.heal()
    cluster.start(victim)
    cluster.until_settled()
    return (served - began) * 1000


def measure(faults: dict[str, tuple[Fault, float]], rounds: int, *apps: str) -> None:
    os3e = load_topology("os3e")
    cluster = MachineCluster(os3e, 4, strategy="nsm", capacity=5000, arguments=apps)
    with open_fabric("mininet", os3e) as fabric, cluster:
        cluster.serve(fabric)
        for name, (fault, target_ms) in faults.items():
            victims = list(cluster.members) * rounds
            times_ms = [outage_ms(fabric, cluster, victim, fault) for victim in victims]
            show(f"{name}, median", statistics.median(times_ms), "ms")
            show(f"{name}, slowest of {len(times_ms)}", max(times_ms), "ms", most=target_ms)


def deleted_bridge_s() -> float:
    """On a ring, a flow that has its rules crosses a bridge whose neighbours' ports stay up."""
    ring = load_topology("ring:6")
    with open_mininet(ring) as fabric, LabCluster(ring, 3) as cluster:
        cluster.serve(fabric)
        frame = udp_headers(fabric.host(1), fabric.host(3), 7, DESTINATION_PORTS[0], 18) + bytes(18)

        def arrives() -> bool:
            fabric.send(1, frame)
            return frame in fabric.received(3)

        cluster.until(arrives, "set the flow up")
        time.sleep(1)
        began = time.monotonic()
        fabric.vsctl("del-br", fabric.bridge(2))
        time.sleep(0.2)
        fabric.received(3)
        cluster.until(arrives, "go round")
        return time.monotonic() - began


def main() -> None:
    show_median("round a deleted bridge", [deleted_bridge_s() for _ in range(3)], "s", most=3)
    measure(FAULTS, 2)
    measure({"a handler that never returns": (hang, 5000)}, 1, "benchmarks.hanging_app")


if __name__ == "__main__":
    run(main)
