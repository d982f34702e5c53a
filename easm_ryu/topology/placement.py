"""Where controllers should sit: the k-median or the k-center of the distances along the links."""

import numpy as np
from numpy.typing import NDArray

from easm_ryu.errors import InputError
from easm_ryu.limits import MAX_CONTROLLERS
from easm_ryu.topology.components import require_connected
from easm_ryu.topology.distance import distances_km
from easm_ryu.topology.model import Topology

_TABLE_CELLS = 2_000_000  # past this, only an even sample of the switches can be sites
_STARTS = 8
PLACEMENTS = ("k-median", "k-center")


def place_controllers(topology: Topology, count: int, placement: str = "k-median") -> list[int]:
    """The dpids of `count` sites with a low mean, or a low largest, distance from the switches."""
    if placement not in PLACEMENTS:
        raise InputError(f"placement must be {' or '.join(PLACEMENTS)}, not {placement!r}")
    size = len(topology.switches)
    most = min(size, MAX_CONTROLLERS)
    if not 1 <= count <= most:
        raise InputError(f"{topology.name} takes 1 to {most} controllers, not {count}")
    require_connected(topology)
    stride = max(1, size // max(_TABLE_CELLS // size, 2 * count))
    candidates = list(topology.names)[::stride]
    km = distances_km(topology, candidates)
    sites = _medians(km, count)
    if placement == "k-center":
        sites = _centers(km, sites)
    return sorted(candidates[site] for site in sites)


def _medians(km: NDArray[np.float64], count: int) -> list[int]:
    # Swapping ends in a local optimum, so small networks get several starts.
    starts = min(_STARTS, km.shape[1]) if km.size * count <= _TABLE_CELLS else 1
    firsts = np.linspace(0, km.shape[1] - 1, starts).astype(int)
    placements = [_swap_sites(km, _add_sites(km, int(first), count)) for first in firsts]
    return min(placements, key=lambda sites: round(float(km[:, sites].min(axis=1).sum()), 6))


def _centers(km: NDArray[np.float64], best: list[int]) -> list[int]:
    """Bisects for the least radius at which the k-median of the excess over it is 0."""
    radii = np.unique(km[km < km[:, best].min(axis=1).max()])
    while len(radii):
        radius = radii[len(radii) // 2]
        sites = _medians(np.maximum(km - radius, 0), len(best))
        if (reach := km[:, sites].min(axis=1).max()) <= radius:
            best, radii = sites, radii[radii < reach]
        else:
            radii = radii[radii > radius]
    return best


def _add_sites(km: NDArray[np.float64], first: int, count: int) -> list[int]:
    sites = [first]
    while len(sites) < count:
        sites.append(int(_totals_with_one_more(km, sites).argmin()))
    return sites


def _swap_sites(km: NDArray[np.float64], sites: list[int]) -> list[int]:
    """Teitz and Bart: replace each site in turn by the best candidate, until none changes."""
    unchanged = 0
    while unchanged < len(sites):
        old, *sites = sites
        totals = _totals_with_one_more(km, sites)
        new = int(totals.argmin())
        improved = totals[new] < totals[old] - 1e-6
        sites.append(new if improved else old)
        unchanged = 0 if improved else unchanged + 1
    return sites


def _totals_with_one_more(km: NDArray[np.float64], sites: list[int]) -> NDArray[np.float64]:
    nearest = km[:, sites].min(axis=1, initial=np.inf)
    totals: NDArray[np.float64] = np.minimum(km, nearest[:, None]).sum(axis=0)
    totals[sites] = np.inf
    return totals
