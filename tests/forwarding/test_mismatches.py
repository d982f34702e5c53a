from easm_ryu.forwarding.mismatches import Mismatches, compare, describe
from easm_ryu.topology.model import Switch, Topology
from easm_ryu.topology.sources import load_topology
from tests.system.support import LINE

ALL = set(LINE.names)


def test_a_true_file_or_none_has_no_mismatch():
    assert compare(LINE, ALL, ALL, set(LINE.links), set()) == Mismatches()
    assert compare(Topology("", (), ()), ALL, ALL, set(LINE.links), set()) == Mismatches()
    assert compare(LINE, ALL, ALL, {(1, 2)}, {(2, 3), (3, 4), (2, 4)}) == Mismatches()


def test_each_difference_is_named_once():
    found = compare(LINE, {1, 2, 3, 9}, {1, 2, 3, 9}, {(1, 2), (1, 3), (3, 9)}, set())
    assert [f"{dpid} {words}" for dpid, words in describe(found, LINE)] == [
        "4 is in the topology file, but is not connected",
        "9 is connected, but is not in the topology file",
        "2 has a link to s3 in the topology file, but none was found",
        "1 has a link to s3 that is not in the topology file",
        "1 and s2 may be swapped: the topology file gives them dpids 1 and 2",
    ]


def test_a_switch_that_is_still_being_probed_is_not_judged():
    assert compare(LINE, ALL, {1, 2, 3}, {(1, 2), (2, 3)}, set()) == Mismatches()


def test_names_tell_between_swaps_that_fit_alike():
    switches = tuple(Switch(dpid, f"s{n}") for dpid, n in enumerate((1, 3, 2, 4), 1))
    swapped = Topology("", switches, LINE.links)
    found = compare(swapped, ALL, ALL, {(1, 3), (2, 3), (2, 4)}, set())
    assert found.swapped_switches == ((2, 3),)


def test_two_swaps_in_os3e():
    os3e, other = load_topology("os3e"), {3: 20, 20: 3, 9: 30, 30: 9}
    cabled = {tuple(sorted(other.get(dpid, dpid) for dpid in link)) for link in os3e.links}
    found = compare(os3e, set(os3e.names), set(os3e.names), cabled, set())
    assert found.swapped_switches == ((3, 20), (9, 30))
