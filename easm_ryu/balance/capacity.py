"""Measured capacities, averaged so that their noise does not look like an imbalance."""

import math
from dataclasses import replace

import numpy as np

from easm_ryu.balance.arrays import Floats
from easm_ryu.balance.load import measured_demand
from easm_ryu.balance.snapshot import Snapshot

AVERAGING_S = 60.0
# One capacity has really changed when it has moved by this factor against another.
REAL_CHANGE = 1.35


class CapacityFilter:
    """Averages each controller's share of the total capacity.

    The total is left as reported: its unit may change with that of the rates, and it does not
    say which controller is the busiest.
    """

    def __init__(self, sustain_s: float) -> None:
        self._sustain_s = sustain_s
        self._controllers: tuple[str, ...] = ()
        self._share: Floats = np.zeros(0)
        self._readings = 0
        self._last_s = -math.inf
        self._changed_since_s = math.inf

    def smooth(self, snapshot: Snapshot, now_s: float) -> Snapshot:
        total = snapshot.capacity.sum()
        share = snapshot.capacity / total
        elapsed_s, self._last_s = now_s - self._last_s, now_s
        if snapshot.controllers != self._controllers or not snapshot.controllers:
            self._restart(snapshot.controllers, share)
            return snapshot
        change = share / self._share
        if change.max() > REAL_CHANGE * change.min():
            # Believed at once, as the trigger does its own waiting. The average is kept for as
            # long, in case this is one wild reading.
            self._changed_since_s = min(self._changed_since_s, now_s)
            if now_s - self._changed_since_s >= self._sustain_s:
                self._restart(snapshot.controllers, share)
            return snapshot
        self._changed_since_s = math.inf
        self._readings += 1
        if (change == 1).all():
            return snapshot
        gain = max(1 / self._readings, 1 - math.exp(-elapsed_s / AVERAGING_S))
        self._share = self._share + gain * (share - self._share)
        if (measured_demand(snapshot).loads(snapshot.master) > snapshot.capacity).any():
            return snapshot  # an average must not hide an overload
        return replace(snapshot, capacity=self._share * total)

    def _restart(self, controllers: tuple[str, ...], share: Floats) -> None:
        self._controllers, self._share = controllers, share
        self._readings, self._changed_since_s = 1, math.inf
