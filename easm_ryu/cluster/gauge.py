"""The quick trigger's sensor: a controller's rates of the last moments, and how sure they are.

The noise is measured, not assumed, so smooth traffic is acted on sooner than bursts are.
"""

import math
from collections.abc import Mapping

GLANCE_S = 0.1
RECENT_S = 0.5  # the time constant of the rates, which start afresh after a step
STEADY_S = 8.0  # rates that have held for this long are averaged over it
NOISE_MEMORY_S = 10.0
PRIOR_PACKETS = 20.0  # of Poisson arrivals, until the traffic has shown what it is like
STEP_DEVIATIONS = 3.0  # for two counts in a row, on the same side

NEAR_CAPACITY = 0.95
DRAIN_S = 1.0  # a queue counts as the load that would work it off in this time
NOISE_DEVIATIONS = 4.0
LONG_WAIT_S = 0.25  # shows that a controller is full, however noisy its rates
NEGLIGIBLE_PER_S = 0.005


class Gauge:
    def __init__(self) -> None:
        self.rates: dict[int, float] = {}  # of this controller's switches, but for idle ones
        self.has_stepped = False
        self._window_s = RECENT_S  # of counts behind the rates
        self._means: dict[int, float] = {}  # of the same switches, since the rates last changed
        self._held_s = 0.0
        self._squares = self._packets = 0.0  # their ratio is 1 for Poisson arrivals
        # The last count, if it was far off: a step, if the next one agrees, or else noise.
        self._outlier: tuple[float, Mapping[int, float], float] | None = None

    def sample(self, counts: Mapping[int, float], elapsed_s: float) -> None:
        count, expected = sum(counts.values()), elapsed_s * sum(self.rates.values())
        surprise = count - expected
        is_far = surprise**2 > STEP_DEVIATIONS**2 * self._dispersion * max(1, count, expected)
        earlier_surprise, earlier, earlier_s = self._outlier or (0.0, {}, 0.0)
        self.has_stepped = is_far and surprise * earlier_surprise > 0
        self._outlier = (surprise, counts, elapsed_s) if is_far and not self.has_stepped else None
        if self.has_stepped:
            self.rates = {dpid: count / earlier_s for dpid, count in earlier.items()}
            self._window_s = earlier_s
        else:
            fading = math.exp(-elapsed_s / NOISE_MEMORY_S)
            # Capped, so that one burst does not deafen the gauge. Those that recur still add up.
            most = STEP_DEVIATIONS**2 * self._dispersion * max(1, expected)
            square = min(earlier_surprise**2, most) + min(surprise**2, most) * (not is_far)
            self._squares = fading * self._squares + square
            self._packets = fading * self._packets + count
        self._window_s = min(self._window_s + elapsed_s, max(RECENT_S, elapsed_s))
        rates = _averaged(self.rates, counts, elapsed_s, self._window_s)
        self.rates = {dpid: rate for dpid, rate in rates.items() if rate > NEGLIGIBLE_PER_S}
        self._held_s = min(self._held_s + elapsed_s, max(STEADY_S, elapsed_s))
        means = _averaged(self._means, counts, elapsed_s, self._held_s)
        self._means = {dpid: means.get(dpid, 0.0) for dpid in self.rates}
        if self.has_stepped or self._has_drifted():
            self._means, self._held_s = dict(self.rates), self._window_s

    @property
    def planning_rates(self) -> Mapping[int, float]:
        """A queue that chance has built is no reason to plan for the chance as well."""
        return self._means if self._held_s >= STEADY_S else self.rates

    def adopt(self, dpid: int, rate: float) -> None:
        self.rates[dpid] = self._means[dpid] = rate

    def forget(self, dpid: int) -> None:
        self.rates.pop(dpid, None)
        self._means.pop(dpid, None)
        self._outlier = None

    def pressure(self, utilisation: float, delay_s: float) -> float:
        """0 while there is room. Otherwise how full the controller surely is, given the noise."""
        fullness = utilisation + delay_s / DRAIN_S
        if fullness <= NEAR_CAPACITY:
            return 0.0
        packets = max(1.0, self._window_s * sum(self.rates.values()))
        noise = utilisation * math.sqrt(self._dispersion / packets)
        return max(NEAR_CAPACITY * (delay_s >= LONG_WAIT_S), fullness - NOISE_DEVIATIONS * noise)

    def _has_drifted(self) -> bool:
        """Whether the rates, all told or of one switch, are further from their means than noise."""
        pairs = [(rate, self._means[dpid]) for dpid, rate in self.rates.items()]
        pairs.append((sum(self.rates.values()), sum(self._means.values())))
        # An exponential average is as exact as a plain one over twice its time constant.
        allowed = STEP_DEVIATIONS**2 * self._dispersion / (2 * RECENT_S)
        return any((rate - mean) ** 2 > allowed * max(1, rate, mean) for rate, mean in pairs)

    @property
    def _dispersion(self) -> float:
        return (self._squares + PRIOR_PACKETS) / (self._packets + PRIOR_PACKETS)


def _averaged(
    rates: Mapping[int, float], counts: Mapping[int, float], elapsed_s: float, window_s: float
) -> dict[int, float]:
    kept = 1 - elapsed_s / window_s
    averaged = {dpid: kept * rate for dpid, rate in rates.items()}
    for dpid, count in counts.items():
        averaged[dpid] = averaged.get(dpid, 0.0) + count / window_s
    return averaged
