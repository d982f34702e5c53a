"""OS3E with four controllers, on Mininet and a private Open vSwitch. Needs root.

    sudo .venv/bin/python mininet_scripts/os3e.py               # Mininet's prompt
    sudo .venv/bin/python mininet_scripts/os3e.py --hot-spot    # iperf flows and many new ones

At the prompt, `sh easm status` reaches the cluster, and `sh ovs-vsctl show` its switches.
"""

import argparse
import contextlib
import os
import sys
from pathlib import Path
from typing import Any

from easm_ryu.balance.registry import check_strategy
from easm_ryu.errors import InputError, OperationError
from easm_ryu.lab import demo
from easm_ryu.lab.controllers import LabCluster
from easm_ryu.lab.interrupts import end_as_on_ctrl_c
from easm_ryu.lab.ovs.fabric import MininetFabric, open_mininet
from easm_ryu.lab.screen import Screen
from easm_ryu.topology.sources import load_topology

IPERF_RATE = "2M"  # bits a second for each flow; the userspace datapath is slow


def prompt(fabric: MininetFabric, cluster: LabCluster) -> None:
    from mininet.cli import CLI
    from mininet.log import setLogLevel

    os.environ.update(fabric.ovs.environment)  # or `sh ovs-vsctl` would reach the system's own
    os.environ["EASM_CONFIG"] = str(cluster.config.path)
    os.environ["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    for dpid, name in cluster.topology.names.items():
        print(
            f"{fabric.node(dpid).name:>4} is at {name} (bridge {fabric.bridge(dpid)}, dpid {dpid})"
        )
    setLogLevel("output")
    CLI(fabric.net)


def hot_spot(fabric: MininetFabric, cluster: LabCluster, duration_s: float) -> None:
    """Each host of the hot domain also holds a TCP flow to another domain throughout."""
    clients: list[Any] = []
    with contextlib.ExitStack() as stack:

        def run(dpid: int, *command: str) -> Any:
            process = fabric.node(dpid).popen(list(command), text=True)
            stack.callback(process.communicate)
            stack.callback(process.kill)
            return process

        def start_iperf(hot: list[int]) -> None:
            others = [dpid for dpid in cluster.topology.names if dpid not in hot]
            for source, sink in zip(hot, others, strict=False):
                server = run(sink, "iperf", "-s", "-t", str(duration_s + 30))
                next(line for line in server.stdout if "listening" in line)
                flags = ("-t", str(duration_s), "-b", IPERF_RATE, "-y", "C")
                clients.append(run(source, "iperf", "-c", fabric.node(sink).IP(), *flags))

        result = demo.play(fabric, cluster, Screen(sys.stdout), duration_s, start_iperf)
        reports = [client.communicate(timeout=30)[0].split(",") for client in clients]
    if any(len(report) < 9 for report in reports):
        raise OperationError("an iperf flow did not get through")
    print(result.summary())
    megabytes = sum(int(report[7]) for report in reports) / 1e6
    print(f"Meanwhile iperf carried {megabytes:.1f} MB in {len(clients)} TCP flows across domains.")


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--hot-spot", action="store_true", help="run the script, not the prompt")
    parser.add_argument("--duration", type=float, default=20, help="of the hot spot, in seconds")
    parser.add_argument("--strategy", default="easm-plus")
    delays = parser.add_mutually_exclusive_group()
    delays.add_argument("--wan", action="store_true", help="the fibre delay on every connection")
    delays.add_argument("--delay", type=float, default=0, help="ms on each link, if netem exists")
    args = parser.parse_args()
    if not (1 <= args.duration <= 3600 and 0 <= args.delay <= 1000):
        parser.error("--duration must be from 1 to 3,600 seconds, and --delay from 0 to 1,000 ms")
    check_strategy(args.strategy)
    end_as_on_ctrl_c()
    print("Starting 4 controllers and 34 Open vSwitch bridges...", flush=True)
    os3e = load_topology("os3e")
    cluster = demo.capped_cluster("mininet", os3e, 4, args.strategy, wan=args.wan)
    with open_mininet(os3e, args.delay) as fabric, cluster:
        if args.delay and not fabric.link_delay_ms:
            print("This kernel has no netem, so the links have no delay.")
        if args.wan:
            print(demo.stretch_links(fabric, os3e))
        cluster.serve(fabric)
        print(f"Each controller is capped at {demo.LOW_CAPACITY} Packet-Ins a second.")
        if args.hot_spot:
            hot_spot(fabric, cluster, args.duration)
        else:
            prompt(fabric, cluster)


if __name__ == "__main__":
    try:
        main()
    except (InputError, OperationError) as error:
        sys.exit(f"os3e.py: {error}")
    except KeyboardInterrupt:
        sys.exit(130)
