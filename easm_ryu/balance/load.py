"""The two load models. Each gives what a switch would cost each controller."""

from dataclasses import dataclass

import numpy as np

from easm_ryu.balance.arrays import Floats, Ints
from easm_ryu.balance.snapshot import Snapshot

POLLING_KB_PER_S = 15.0  # nu
PACKET_IN_KB = 0.030  # P_packet
SYNC_PACKET_KB = 0.018  # zeta_sync
SIGMA = (1 / 3, 1 / 3, 1 / 3)  # Eq. 8; the paper gives no values


@dataclass(frozen=True, eq=False)
class Demand:
    weight: Floats  # [switch, controller]: the load that the switch brings there
    base: Floats  # [controller]: its load with no switches

    def loads(self, master: Ints) -> Floats:
        own = self.weight[np.arange(len(master)), master]
        return self.base + np.bincount(master, own, len(self.base))


def measured_demand(snapshot: Snapshot) -> Demand:
    """The paper's three terms as message rates: a controller's CPU does not depend on hops."""
    per_switch = _flushed(snapshot.rate + snapshot.poll_rate)
    weight = np.broadcast_to(per_switch[:, None], snapshot.hops.shape)
    return Demand(weight, _flushed(snapshot.sync_rate))


def data_overhead(hops: Floats) -> Floats:
    """Eq. 2, per switch."""
    return POLLING_KB_PER_S * hops


def packet_overhead(rate: Floats, hops: Floats) -> Floats:
    """Eq. 3, per switch, times the Packet-In rate."""
    return PACKET_IN_KB * rate[:, None] * hops


def table_overhead(rate: Floats, hops: Floats, peer_hops: Floats) -> Floats:
    """Eq. 4, per switch."""
    return rate[:, None] * hops * _hops_to_peers(peer_hops)


def routing_overhead(rate: Floats, hops: Floats, peer_hops: Floats) -> Floats:
    """Eq. 5, per switch."""
    return packet_overhead(rate, hops) + table_overhead(rate, hops, peer_hops)


def state_overhead(peer_hops: Floats) -> Floats:
    """Eq. 6."""
    return SYNC_PACKET_KB * _hops_to_peers(peer_hops)


def paper_demand(snapshot: Snapshot) -> Demand:
    """Eq. 7, in the paper's KB/s."""
    data = data_overhead(snapshot.hops)
    routing = routing_overhead(snapshot.rate, snapshot.hops, snapshot.peer_hops)
    state = state_overhead(snapshot.peer_hops)
    return Demand(SIGMA[0] * data + SIGMA[1] * routing, SIGMA[2] * state)


def demand(snapshot: Snapshot, load_model: str) -> Demand:
    """Either model in Packet-In equivalents a second, the unit of a controller's capacity."""
    if (serving := snapshot.serving()) is not snapshot:
        part, up = demand(serving, load_model), snapshot.up
        whole = Demand(np.zeros(snapshot.hops.shape), np.zeros(len(up)))
        whole.weight[np.ix_(snapshot.served, up)], whole.base[up] = part.weight, part.base
        return whole
    measured = measured_demand(snapshot)
    if load_model == "measured" or not snapshot.dpids:
        return measured
    # The paper's KB/s decide each controller's share of the measured total. The scale is taken
    # with every switch at home, so that no migration changes it.
    paper = paper_demand(snapshot)
    home = snapshot.hops.argmin(axis=1)
    scale = measured.loads(home).sum() / paper.loads(home).sum()
    return Demand(paper.weight * scale, paper.base * scale)


def _flushed(rate: Floats) -> Floats:
    # A smoothed rate decays for ever, down to numbers that overflow whatever they divide.
    return np.where(rate < 1e-9, 0.0, rate)


def _hops_to_peers(peer_hops: Floats) -> Floats:
    total: Floats = peer_hops.sum(axis=1) - peer_hops.diagonal()
    return total
