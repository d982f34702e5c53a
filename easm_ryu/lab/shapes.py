"""Networks of any size that have no loop."""

from easm_ryu.topology.model import Switch, Topology


def line(count: int) -> Topology:
    switches = tuple(Switch(dpid, f"s{dpid}") for dpid in range(1, count + 1))
    return Topology("a line", switches, tuple((n, n + 1) for n in range(1, count)))


def tree(count: int) -> Topology:
    return Topology("a tree", line(count).switches, tuple((n // 2, n) for n in range(2, count + 1)))
