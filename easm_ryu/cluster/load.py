"""Turns counts of messages into the smoothed rates of the load vector."""

import math
from collections.abc import Collection, Mapping

from easm_ryu.cluster.messages import Loads
from easm_ryu.cluster.view import View

POLL_SMOOTHING_S = 30.0  # polls come seconds apart, so they need a longer memory
FULL_EVERY = 20  # samples; the vectors between leave out the switches that stay idle
NEGLIGIBLE = 0.005  # a second


def smooth(rate: float, count: int, elapsed_s: float, time_constant_s: float) -> float:
    """An exponential moving average whose weight follows the time that really passed."""
    if elapsed_s <= 0:
        return rate
    rate += (count / elapsed_s - rate) * -math.expm1(-elapsed_s / time_constant_s)
    return rate if count or rate > NEGLIGIBLE else 0.0


class Meter:
    def __init__(self, view: View, smoothing_s: float) -> None:
        self._view = view
        self._smoothing_s = smoothing_s
        self._sampled_at = view.now
        self._samples = 0
        self._counting_since: dict[int, float] = {}

    def on_gained(self, dpid: int) -> None:
        """The rate carries on from the previous master's figure."""
        self._counting_since[dpid] = self._view.now

    def on_lost(self, dpid: int) -> None:
        self._counting_since.pop(dpid, None)

    def sample(self, offered: Mapping[int, int], polls: Mapping[int, int], sync: int) -> None:
        """Takes the counts since the last sample, and sends the load vector to the peers."""
        view = self._view
        self._samples += 1
        everything = self._samples % FULL_EVERY == 0
        news = []
        for dpid, since in self._counting_since.items():
            was_busy = view.rates.get(dpid) or since >= self._sampled_at
            elapsed_s = view.now - max(since, self._sampled_at)
            view.rates[dpid] = smooth(
                view.rates.get(dpid, 0.0), offered.get(dpid, 0), elapsed_s, self._smoothing_s
            )
            view.poll_rates[dpid] = smooth(
                view.poll_rates.get(dpid, 0.0), polls.get(dpid, 0), elapsed_s, POLL_SMOOTHING_S
            )
            if everything or was_busy or view.rates[dpid]:
                news.append(dpid)
        mine, elapsed_s = view.live[view.me], view.now - self._sampled_at
        mine.sync_rate = smooth(mine.sync_rate, sync, elapsed_s, self._smoothing_s)
        self._sampled_at = view.now
        view.broadcast(self.vector(news))
        if len(view.rates) > 2 * len(view.owners) + 1024:  # switches that have left for good
            known = view.switches()
            view.rates = {d: rate for d, rate in view.rates.items() if d in known}
            view.orphaned_at = {d: at for d, at in view.orphaned_at.items() if d in known}
            view.poll_rates = {d: rate for d, rate in view.poll_rates.items() if d in known}

    def vector(self, dpids: Collection[int] | None = None) -> Loads:
        view, dpids = self._view, self._counting_since if dpids is None else dpids
        return Loads(
            {dpid: view.rates.get(dpid, 0.0) for dpid in dpids},
            {dpid: view.poll_rates.get(dpid, 0.0) for dpid in dpids},
            view.live[view.me].sync_rate,
        )

    def merge(self, controller: str, vector: Loads) -> None:
        view = self._view
        view.live[controller].sync_rate = vector.sync_rate
        for dpid, rate in vector.rates.items():
            if view.owners.get(dpid) == controller:  # not a former master's last word
                view.rates[dpid] = rate
                view.poll_rates[dpid] = vector.poll_rates.get(dpid, 0.0)
