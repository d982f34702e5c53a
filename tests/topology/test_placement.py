from itertools import combinations

import pytest

from easm_ryu.errors import InputError
from easm_ryu.topology.distance import distances_km, link_lengths_km
from easm_ryu.topology.model import Switch, Topology
from easm_ryu.topology.placement import place_controllers
from easm_ryu.topology.sources import load_topology

KM_PER_MILE = 1.609344


# Heller, Sherwood and McKeown, "The Controller Placement Problem", HotSDN 2012.
@pytest.mark.parametrize(
    ("count", "miles"), [(1, 957.61), (2, 663.25), (3, 498.02), (4, 378.97), (5, 313.62)]
)
def test_os3e_reaches_the_best_published_average(count, miles):
    topology = load_topology("os3e")
    km = distances_km(topology, place_controllers(topology, count))
    assert km.min(axis=1).mean() / KM_PER_MILE == pytest.approx(miles, rel=0.002)


def test_it_matches_exhaustive_search_on_another_network():
    topology = load_topology("zoo:Geant2012")
    km = distances_km(topology, list(topology.names))
    best = min(km[:, sites].min(axis=1).sum() for sites in combinations(range(len(km)), 3))
    found = distances_km(topology, place_controllers(topology, 3))
    assert found.min(axis=1).sum() == pytest.approx(best)


def test_sites_differ_even_when_links_have_no_length():
    switches = tuple(Switch(dpid, f"s{dpid}", 50, 8) for dpid in (1, 2, 3))
    assert place_controllers(Topology("n", switches, ((1, 2), (2, 3))), 3) == [1, 2, 3]


def test_a_link_without_coordinates_gets_the_median_length():
    switches = (Switch(1, "a", 0, 0), Switch(2, "b", 0, 1), Switch(3, "c"))
    lengths = link_lengths_km(Topology("n", switches, ((1, 2), (2, 3))))
    assert lengths[2, 3] == lengths[1, 2] == pytest.approx(111.2, abs=0.1)


@pytest.mark.parametrize(
    ("count", "message"), [(0, "1 to 2"), (3, "1 to 2"), (1, "--largest-component")]
)
def test_refusals(count, message):
    with pytest.raises(InputError, match=message):
        place_controllers(Topology("n", (Switch(1, "a"), Switch(2, "b")), ()), count)


@pytest.mark.parametrize("source", ["os3e", "zoo:Geant2012"])
@pytest.mark.parametrize("count", [1, 2, 3, 4])
def test_k_center_comes_within_a_percent_of_exhaustive_search(source, count):
    topology = load_topology(source)
    km = distances_km(topology, list(topology.names))
    best = min(km[:, sites].min(axis=1).max() for sites in combinations(range(len(km)), count))
    found = distances_km(topology, place_controllers(topology, count, "k-center"))
    assert found.min(axis=1).max() == pytest.approx(best, rel=0.01)
