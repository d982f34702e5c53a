"""Built-in switches connect to every controller at once, and then one controller is killed.

Masters and role requests are counted at the switches.
"""

import signal
import statistics
import time
from collections import Counter
from collections.abc import Collection

from benchmarks.measure import count_moves, cpu_s, run, show_median
from easm_ryu.lab.builtin.fabric import BuiltinFabric, open_builtin
from easm_ryu.lab.controllers import LabCluster
from easm_ryu.topology.shapes import tree

# Switches, controllers, rounds, and the target for a failover in seconds.
CASES = [(1000, 8, 3, 1.0), (1000, 4, 3, 1.0), (34, 4, 7, 0.1)]
FAILED_OVER = "  all have a new master after"
LIMIT_S = 30
TARGETS = {
    "every switch has a master after": ("s", 10),
    "  role requests by then, mean for a switch": ("", 30),
    "  role requests by then, most for a switch": ("", 30),
    "every switch is at its nearest controller after": ("s", None),
    "  role requests by then, mean": ("", None),
    "  failovers": ("", None),
    "kill -9 of the master of": ("switches", None),
    FAILED_OVER: ("s", None),
    "  role requests meanwhile, in all": ("", None),
    "  switches taken from living masters": ("", 0),
    "with that controller down, each other uses": ("% CPU", None),
}


def until_mastered(fabric: BuiltinFabric, dpids: Collection[int], not_by: object = None) -> None:
    began = time.monotonic()
    while time.monotonic() - began < LIMIT_S:
        masters = fabric.masters(dpids)
        if len(masters) == len(dpids) and not_by not in masters.values():
            return
        time.sleep(0.002 + (time.monotonic() - began) / 50)


def one_round(switches: int, controllers: int) -> list[float]:
    """The figures of `TARGETS`, in order."""
    network = tree(switches)
    with open_builtin(network) as fabric, LabCluster(network, controllers) as cluster:
        cluster.until_all(lambda s: all(c["state"] == "up" for c in s["controllers"]), "link up")
        time.sleep(2)
        began = time.monotonic()
        cluster.connect(fabric)
        until_mastered(fabric, network.names)
        mastered_s, asked = time.monotonic() - began, fabric.role_requests()
        figures = [mastered_s, statistics.fmean(asked), max(asked)]

        homes = {d: cluster.members[order[0]].openflow for d, order in cluster.homes().items()}
        cluster.until(lambda: fabric.masters(homes) == homes, "send the switches home")
        figures += [time.monotonic() - began, statistics.fmean(fabric.role_requests())]
        cluster.until_settled()
        figures.append(count_moves(cluster, "failover"))
        time.sleep(3)

        address, size = Counter(homes.values()).most_common(1)[0]
        victim = next(name for name, c in cluster.members.items() if c.openflow == address)
        orphans = {dpid for dpid, home in homes.items() if home == address}
        before, began = sum(fabric.role_requests()), time.monotonic()
        cluster.processes[victim].send_signal(signal.SIGKILL)
        until_mastered(fabric, orphans, not_by=address)
        figures += [size, time.monotonic() - began, sum(fabric.role_requests()) - before]
        cluster.stop(victim, signal.SIGKILL)
        time.sleep(2)
        moves = (move for move in cluster.history() if move["kind"] == "failover")
        since = time.time() - (time.monotonic() - began)
        figures.append(sum(m["time"] > since and m["from"] != victim for m in moves))

        pids = [process.pid for process in cluster.processes.values()]
        used_s = sum(map(cpu_s, pids))
        time.sleep(3)
        return [*figures, 100 * (sum(map(cpu_s, pids)) - used_s) / 3 / len(pids)]


def main() -> None:
    for switches, controllers, rounds, failover_s in CASES:
        print(f"{switches:,} switches, {controllers} controllers")
        columns = zip(*(one_round(switches, controllers) for _ in range(rounds)), strict=True)
        for (what, (unit, most)), values in zip(TARGETS.items(), columns, strict=True):
            show_median(what, values, unit, most=failover_s if what == FAILED_OVER else most)


if __name__ == "__main__":
    run(main)
