"""The risk of overload: how far past its capacity a forecast expects each controller to be."""

from dataclasses import replace

import numpy as np

from easm_ryu.balance.arrays import Floats, Ints
from easm_ryu.balance.draft import Draft
from easm_ryu.balance.history import Forecast
from easm_ryu.balance.load import demand

# The penalty is the load past capacity, with the corner rounded between these utilisations:
# the next sample will not be one of the last exactly.
SAFE = 0.87
FULL = 1.03
HORIZON = 24.0  # the samples over which a move has to repay its cost


class Risk:
    """Penalties are in controllers' capacities. In a utilisation, the last axis is the sample."""

    def __init__(self, draft: Draft, forecast: Forecast, cluster_utilisation: float) -> None:
        snapshot, share = draft.snapshot, forecast.share
        self._probability = forecast.probability
        mean = share @ forecast.probability
        rate = mean * cluster_utilisation * snapshot.capacity.sum()
        typical = replace(snapshot, rate=rate, poll_rate=np.zeros(len(rate)))  # shares hold both
        load = demand(typical, draft.settings.load_model)
        self.mean_weight: Floats = load.weight / snapshot.capacity  # [switch, controller]
        self._base = load.base / snapshot.capacity
        self._over_mean = np.ones(share.shape)  # [switch, sample]
        np.divide(share, mean[:, None], out=self._over_mean, where=mean[:, None] > 1e-12)

    def weight(self, switches: Ints, controllers: Ints | int) -> Floats:
        """The utilisation that `switches` bring to `controllers`. The two are broadcast."""
        mean = self.mean_weight[switches, controllers]
        weight: Floats = mean[..., None] * self._over_mean[switches]
        return weight

    def utilisation(self, master: Ints) -> Floats:
        own = self.mean_weight * (master[:, None] == np.arange(len(self._base)))
        utilisation: Floats = self._base[:, None] + own.T @ self._over_mean
        return utilisation

    def penalty(self, utilisation: Floats) -> Floats:
        excess = np.maximum(utilisation - SAFE, 0)
        curved = np.minimum(excess, FULL - SAFE)
        expected = (curved * (excess - curved / 2)) @ self._probability
        penalty: Floats = expected * (HORIZON / (FULL - SAFE))
        return penalty

    def total(self, master: Ints) -> float:
        return float(self.penalty(self.utilisation(master)).sum())
