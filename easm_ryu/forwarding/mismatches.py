"""Where the topology file disagrees with the network that was discovered."""

import re
from collections.abc import Iterator, Set
from dataclasses import dataclass
from itertools import combinations

from easm_ryu.topology.model import Topology, neighbours

MAX_SWAP_SUSPECTS = 32  # with more switches in doubt, no swap is looked for

Link = tuple[int, int]


@dataclass(frozen=True)
class Mismatches:
    absent_switches: tuple[int, ...] = ()  # in the file, and not connected
    unlisted_switches: tuple[int, ...] = ()
    absent_links: tuple[Link, ...] = ()  # in the file, and not found
    unlisted_links: tuple[Link, ...] = ()
    swapped_switches: tuple[Link, ...] = ()  # exchanging these would make the links agree


def compare(
    topology: Topology,
    connected: Set[int],
    probed: Set[int],
    cabled: Set[Link],
    bridged: Set[Link],
) -> Mismatches:
    """Links are compared between the `probed` switches, whose ports have all been sorted."""
    listed = topology.names.keys()
    if not listed:
        return Mismatches()
    judged = probed & listed if topology.links else set()
    planned = {link for link in topology.links if judged.issuperset(link)}
    # A file may draw a segment as any links between its switches, or as none.
    found = {link for link in cabled | (bridged & planned) if judged.issuperset(link)}
    return Mismatches(
        tuple(sorted(listed - connected)),
        tuple(sorted(connected - listed)),
        tuple(sorted(planned - found)),
        tuple(sorted(found - planned)),
        _swaps(topology, planned, found),
    )


def describe(mismatches: Mismatches, topology: Topology) -> Iterator[tuple[int, str]]:
    """Each as a switch, and words to follow its name."""
    names = topology.names
    for dpid in mismatches.absent_switches:
        yield dpid, "is in the topology file, but is not connected"
    for dpid in mismatches.unlisted_switches:
        yield dpid, "is connected, but is not in the topology file"
    for a, b in mismatches.absent_links:
        yield a, f"has a link to {names[b]} in the topology file, but none was found"
    for a, b in mismatches.unlisted_links:
        yield a, f"has a link to {names[b]} that is not in the topology file"
    for a, b in mismatches.swapped_switches:
        yield a, f"and {names[b]} may be swapped: the topology file gives them dpids {a} and {b}"


def _swaps(topology: Topology, planned: set[Link], found: set[Link]) -> tuple[Link, ...]:
    """Takes the best exchange again and again. Nothing unless that explains every difference."""
    suspects = sorted({dpid for link in planned ^ found for dpid in link})
    if len(planned) != len(found) or len(suspects) > MAX_SWAP_SUSPECTS:
        return ()
    actual = {dpid: set(others) for dpid, others in neighbours(found).items()}
    swaps: list[Link] = []
    while planned != found:
        drawn = {dpid: set(others) for dpid, others in neighbours(planned).items()}
        gain, _, (a, b) = max(
            (_gain(pair, drawn, actual), _named_as_each_other(pair, topology), pair)
            for pair in combinations(suspects, 2)
        )
        if gain <= 0:
            return ()
        swaps.append((a, b))
        other = {a: b, b: a}
        ends = ((other.get(x, x), other.get(y, y)) for x, y in planned)
        planned = {(min(link), max(link)) for link in ends}
    return tuple(sorted(swaps))


def _gain(pair: Link, drawn: dict[int, set[int]], actual: dict[int, set[int]]) -> int:
    """How many more links agree once the two are exchanged."""

    def agreeing(in_file: int, in_network: int) -> int:
        return len((drawn.get(in_file, set()) & actual.get(in_network, set())).difference(pair))

    a, b = pair
    return agreeing(a, b) + agreeing(b, a) - agreeing(a, a) - agreeing(b, b)


def _named_as_each_other(pair: Link, topology: Topology) -> bool:
    """Several swaps may fit a symmetric network, but Mininet gives s3 the dpid 3."""
    numbers = [re.findall(r"\d+", topology.names[dpid]) for dpid in pair]
    return numbers == [[str(dpid)] for dpid in reversed(pair)]
