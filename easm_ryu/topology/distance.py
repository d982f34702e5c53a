"""Kilometres along the links."""

import math
from collections.abc import Sequence
from dataclasses import replace
from statistics import median

import networkx as nx
import numpy as np
from numpy.typing import NDArray

from easm_ryu.topology.lengths import FIBRE_KM_PER_S as FIBRE_KM_PER_S
from easm_ryu.topology.model import Switch, Topology

EARTH_RADIUS_KM = 6371.0
DEFAULT_LINK_KM = 200.0  # one millisecond of fibre


def great_circle_km(a: Switch, b: Switch) -> float | None:
    if a.lat is None or a.lon is None or b.lat is None or b.lon is None:
        return None
    lat_a, lat_b, east = math.radians(a.lat), math.radians(b.lat), math.radians(b.lon - a.lon)
    haversine = (
        math.sin((lat_b - lat_a) / 2) ** 2
        + math.cos(lat_a) * math.cos(lat_b) * math.sin(east / 2) ** 2
    )
    return 2 * EARTH_RADIUS_KM * math.asin(min(1.0, math.sqrt(haversine)))


def link_lengths_km(topology: Topology) -> dict[tuple[int, int], float]:
    """As given, or else the great circle, or else the median of the others."""
    lengths = _known_km(topology)
    typical = median([km for km in lengths.values() if km] or [DEFAULT_LINK_KM])
    return {link: typical if km is None else km for link, km in lengths.items()}


def length_notes(topology: Topology) -> list[str]:
    """What had to be assumed."""
    lengths = _known_km(topology)
    if not (unknown := [link for link, km in lengths.items() if km is None]):
        return []
    km = link_lengths_km(topology)[unknown[0]]
    return [
        f"{len(unknown)} of {len(lengths)} links have no delay, length or coordinates, and are "
        f"taken as {km:,.4g} km ({1000 * km / FIBRE_KM_PER_S:.3g} ms); --link-delay sets another"
    ]


def with_link_delay(topology: Topology, delay_s: float) -> Topology:
    """For the links whose length is unknown."""
    unknown = [link for link, km in _known_km(topology).items() if km is None]
    given_km = {**topology.given_km, **dict.fromkeys(unknown, delay_s * FIBRE_KM_PER_S)}
    return replace(topology, given_km=given_km)


def _known_km(topology: Topology) -> dict[tuple[int, int], float | None]:
    switches = {switch.dpid: switch for switch in topology.switches}
    return {
        (a, b): topology.given_km.get((a, b), great_circle_km(switches[a], switches[b]))
        for a, b in topology.links
    }


def distances_km(topology: Topology, sites: Sequence[int]) -> NDArray[np.float64]:
    """Shortest paths in a connected topology: a row for each switch, a column for each site."""
    graph = nx.Graph()
    graph.add_nodes_from(topology.names)
    graph.add_weighted_edges_from((*link, km) for link, km in link_lengths_km(topology).items())
    table = np.empty((len(topology.switches), len(sites)))
    for column, site in enumerate(sites):
        reached = nx.single_source_dijkstra_path_length(graph, site)
        table[:, column] = [reached[dpid] for dpid in topology.names]
    return table
