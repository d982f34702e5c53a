"""The cluster at one moment, as arrays."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from easm_ryu.balance.arrays import Bools, Floats, Ints
from easm_ryu.topology.model import Topology, hops_from, neighbours


@dataclass(frozen=True, eq=False)
class Snapshot:
    """Switches and controllers are indices. Rates are Packet-In equivalents a second."""

    controllers: tuple[str, ...]
    capacity: Floats
    sync_rate: Floats
    draining: Bools
    peer_hops: Floats  # [controller, controller]

    dpids: tuple[int, ...]
    names: tuple[str, ...]
    master: Ints
    rate: Floats
    poll_rate: Floats
    pinned: Bools
    connected: Bools  # [switch, controller]
    hops: Floats  # [switch, controller]

    notes: tuple[str, ...] = ()
    packet_in_weight: Floats | None = None  # what `rate` holds for each real Packet-In; None for 1

    @property
    def offered_rate(self) -> Floats:
        return self.rate if self.packet_in_weight is None else self.rate / self.packet_in_weight

    @classmethod
    def at_home(
        cls, topology: Topology, sites: Sequence[int], capacity: float, rate: Floats
    ) -> "Snapshot":
        """Controllers c1, c2, ... at `sites`, with every switch on its nearest."""
        dpids = tuple(topology.names)
        hops, peer_hops = hop_tables(topology, dpids, sites)
        return cls(
            controllers=tuple(f"c{number + 1}" for number in range(len(sites))),
            capacity=np.full(len(sites), float(capacity)),
            sync_rate=np.zeros(len(sites)),
            draining=np.zeros(len(sites), bool),
            peer_hops=peer_hops,
            dpids=dpids,
            names=tuple(topology.names.values()),
            master=hops.argmin(axis=1),
            rate=rate,
            poll_rate=np.zeros(len(dpids)),
            pinned=np.zeros(len(dpids), bool),
            connected=np.ones(hops.shape, bool),
            hops=hops,
        )

    def serving(self) -> "Snapshot":
        """Without the draining controllers and their switches, which balancing leaves alone."""
        if not self.draining.any():
            return self
        columns = np.flatnonzero(~self.draining)
        rows = np.flatnonzero(~self.draining[self.master])
        return Snapshot(
            controllers=tuple(self.controllers[column] for column in columns),
            capacity=self.capacity[columns],
            sync_rate=self.sync_rate[columns],
            draining=self.draining[columns],
            peer_hops=self.peer_hops[np.ix_(columns, columns)],
            dpids=tuple(self.dpids[row] for row in rows),
            names=tuple(self.names[row] for row in rows),
            master=np.searchsorted(columns, self.master[rows]),
            rate=self.rate[rows],
            poll_rate=self.poll_rate[rows],
            pinned=self.pinned[rows],
            connected=self.connected[np.ix_(rows, columns)],
            hops=self.hops[np.ix_(rows, columns)],
            packet_in_weight=None if self.packet_in_weight is None else self.packet_in_weight[rows],
        )


def hop_tables(
    topology: Topology, dpids: Sequence[int], sites: Sequence[int | None]
) -> tuple[Floats, Floats]:
    """h from each switch, and from each site, to each site. Unknown is the longest known + 1."""
    adjacent = neighbours(topology.links)
    places = [*dpids, *(-1 if site is None else site for site in sites)]
    hops = np.zeros((len(places), len(sites)))
    for column, site in enumerate(sites):
        if site is not None:
            reached = hops_from(site, adjacent)
            hops[:, column] = [reached.get(place, 0) for place in places]
    hops[hops == 0] = hops.max(initial=0) + 1
    return hops[: len(dpids)], hops[len(dpids) :]
