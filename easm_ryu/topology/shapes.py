"""Networks of any size."""

import itertools
import re
from collections.abc import Callable
from dataclasses import replace

from easm_ryu.errors import InputError
from easm_ryu.topology.builder import MAX_LINKS, MAX_SWITCHES
from easm_ryu.topology.lengths import FIBRE_KM_PER_S
from easm_ryu.topology.model import Switch, Topology

DATA_CENTRE_DELAY_S = 50e-6  # for a link and the switch at its end

_FORMS = {
    "fattree": "fattree:K, with K even",
    "tree": "tree:DEPTH,FANOUT",
    "linear": "linear:N",
    "ring": "ring:N, with N at least 3",
}
SHAPES = tuple(_FORMS)


def generate(source: str) -> Topology:
    """From a SOURCE such as fattree:4."""
    shape, _, sizes = source.lower().replace(" ", "").partition(":")
    numbers = [int(size) if re.fullmatch(r"[0-9]{1,6}", size) else 0 for size in sizes.split(",")]
    make: Callable[..., Topology]
    match shape, numbers:
        case "fattree", [k] if k and k % 2 == 0:
            make, switches, links = fat_tree, 5 * k**2 // 4, k**3 // 2
        case "tree", [depth, fanout] if depth and fanout:
            switches = sum(fanout**level for level in range(min(depth, 16))) + max(0, depth - 16)
            make, links = mininet_tree, 0
        case "linear", [count] if count:
            make, switches, links = line, count, 0
        case "ring", [count] if count >= 3:
            make, switches, links = ring, count, 0
        case _:
            raise InputError(f"{source}: write {_FORMS[shape]}")
    if switches > MAX_SWITCHES or links > MAX_LINKS:
        raise InputError(
            f"{source}: the limits are {MAX_SWITCHES:,} switches and {MAX_LINKS:,} links"
        )
    topology = make(*numbers)
    given_km = dict.fromkeys(topology.links, DATA_CENTRE_DELAY_S * FIBRE_KM_PER_S)
    return replace(topology, name=f"{shape}:{sizes}", given_km=given_km)


def mininet_tree(depth: int, fanout: int) -> Topology:
    """The switches of `mn --topo tree,DEPTH,FANOUT`, which numbers each before those below it."""
    links, count, waiting = [], 0, [(0, depth)]
    while waiting:
        parent, levels = waiting.pop()
        count += 1
        if parent:
            links.append((parent, count))
        waiting += [(count, levels - 1)] * (fanout if levels > 1 else 0)
    return Topology("a tree", line(count).switches, tuple(sorted(links)))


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
