"""The connected parts of a topology."""

from dataclasses import replace

from easm_ryu.errors import InputError
from easm_ryu.topology.model import Topology, hops_from, neighbours


def components(topology: Topology) -> list[set[int]]:
    """The dpids of each part, the largest first."""
    adjacent = neighbours(topology.links)
    parts: list[set[int]] = []
    seen: set[int] = set()
    for switch in topology.switches:
        if switch.dpid not in seen:
            parts.append(set(hops_from(switch.dpid, adjacent)))
            seen |= parts[-1]
    return sorted(parts, key=len, reverse=True)


def require_connected(topology: Topology) -> None:
    parts = components(topology)
    if len(parts) > 1 and not topology.links:
        raise InputError(
            f"{topology.name} is not connected: it has {len(parts)} switches and no links; "
            "give a file that lists the links too, as --largest-component would keep one switch"
        )
    if len(parts) > 1:
        raise InputError(
            f"{topology.name} is not connected: it has {len(parts)} parts; add links, or pass "
            f"--largest-component to keep {len(parts[0])} of its {len(topology.switches)} switches"
        )


def largest_component(topology: Topology) -> Topology:
    """The largest part alone. Its switches keep their dpids."""
    parts = components(topology)
    if len(parts) <= 1:
        return topology
    kept = parts[0]
    note = f"kept the largest component: {len(kept)} of {len(topology.switches)} switches"
    return replace(
        topology,
        switches=tuple(switch for switch in topology.switches if switch.dpid in kept),
        links=tuple(link for link in topology.links if link[0] in kept),
        notes=(*topology.notes, note),
        node_ids={key: dpid for key, dpid in topology.node_ids.items() if dpid in kept},
    )
