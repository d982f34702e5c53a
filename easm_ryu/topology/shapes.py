"""Networks of any size."""

import itertools

from easm_ryu.topology.model import Switch, Topology


def line(count: int) -> Topology:
    switches = tuple(Switch(dpid, f"s{dpid}") for dpid in range(1, count + 1))
    return Topology("a line", switches, tuple((n, n + 1) for n in range(1, count)))


def tree(count: int) -> Topology:
    return Topology("a tree", line(count).switches, tuple((n // 2, n) for n in range(2, count + 1)))


def ring(count: int) -> Topology:
    return Topology("a ring", line(count).switches, tuple(sorted({*line(count).links, (1, count)})))


def fat_tree(k: int) -> Topology:
    """k pods of k-port switches: core0, and agg0_0 and edge0_0 in pod 0, and so on."""
    half = range(k // 2)
    names = [f"core{n}" for n in range(len(half) ** 2)]
    names += (f"{layer}{pod}_{n}" for pod in range(k) for layer in ("agg", "edge") for n in half)
    dpids = {name: dpid for dpid, name in enumerate(names, 1)}
    links = (
        (dpids[upper], dpids[lower])
        for pod, a, b in itertools.product(range(k), half, half)
        for upper, lower in (
            (f"core{a * len(half) + b}", f"agg{pod}_{a}"),
            (f"agg{pod}_{a}", f"edge{pod}_{b}"),
        )
    )
    switches = tuple(Switch(dpid, name) for name, dpid in dpids.items())
    return Topology("a fat-tree", switches, tuple(sorted(links)))
