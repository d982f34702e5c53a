"""How the load has lately been shared between the switches, and whether that predicts it."""

import math
from collections import deque
from dataclasses import dataclass
from statistics import median

import numpy as np

from easm_ryu.balance.arrays import Floats
from easm_ryu.balance.snapshot import Snapshot

SAMPLE_S = 60.0  # readings that come closer together than this are averaged into one sample
SAMPLES = 144
HALF_LIFE = 24  # samples
PRESENT_WEIGHT = 0.04  # in a forecast, on top of the latest samples' own

# Over a shorter history, even a load with passing hot spots stays near its mean.
FEWEST_SAMPLES = 24
SHORTEST_S = 3 * 3600.0

# A departure is the distance of the present shares from their mean, in units of the noise: the
# usual distance between one sample and the next.
STATIONARY = 2.6  # the median departure of a load that only fluctuates is below this
UNUSUAL = 4.0  # for each sample in a row that departs by more...
DISCOUNT = 0.85  # ...the past keeps this much of its weight
SHIFTED = 8.0  # above this, the past is no guide at all
_LEAST_NOISE = 1e-6


@dataclass(frozen=True, eq=False)
class Forecast:
    """Ways in which the load may be shared next."""

    share: Floats  # [switch, sample]
    probability: Floats  # [sample]
    utilisation: float  # of the whole cluster: its median, or the present if that is higher


class LoadHistory:
    """Samples are shares and utilisations, so they outlast a change in the unit of load."""

    def __init__(self) -> None:
        self._dpids: tuple[int, ...] = ()
        self._share: Floats = np.zeros((0, 0))  # [sample, switch], the oldest first
        self._utilisation: deque[float] = deque(maxlen=SAMPLES)
        self._steps: deque[float] = deque(maxlen=SAMPLES - 1)  # distances from sample to sample
        self._departures: deque[float] = deque(maxlen=SAMPLES)
        self._sum: Floats = np.zeros(0)  # of the readings since the last sample
        self._readings = 0
        self._began_s, self._sampled_s = math.inf, -math.inf
        self._unusual_samples = 0
        self._shifted = False

    def record(self, snapshot: Snapshot, now_s: float) -> int:
        """The number of readings in the sample that this one completes, or 0."""
        reading = (snapshot.rate + snapshot.poll_rate) / snapshot.capacity.sum()
        if snapshot.dpids != self._dpids:
            self._reindex(snapshot.dpids, reading)
        self._sum += reading
        self._readings += 1
        if now_s - self._sampled_s < SAMPLE_S:
            return 0
        readings, self._began_s = self._readings, min(self._began_s, now_s)
        self._append(self._sum / readings, now_s)
        self._sum, self._readings, self._sampled_s = np.zeros(len(reading)), 0, now_s
        return readings

    @property
    def stationary(self) -> bool:
        """Whether the load has been fluctuating about one mean, and has not just left it."""
        return (
            not self._shifted and bool(self._departures) and median(self._departures) < STATIONARY
        )

    def forecast(self) -> Forecast:
        past = 0.5 ** (np.arange(len(self._share))[::-1] / HALF_LIFE)
        kept = (1 - PRESENT_WEIGHT) * DISCOUNT**self._unusual_samples
        return Forecast(
            np.vstack([self._share, self._present()]).T,
            np.append(kept * past / past.sum(), 1 - kept),
            max(median(self._utilisation), median(list(self._utilisation)[-3:])),
        )

    def _present(self) -> Floats:
        """The median of three samples, which follows a step but not a spike."""
        latest = np.sort(self._share[-3:], axis=0)
        return _shares(latest[len(latest) // 2])

    def _append(self, load: Floats, now_s: float) -> None:
        self._share = np.vstack([self._share[1 - SAMPLES :], _shares(load)])
        self._utilisation.append(float(load.sum()))
        if len(self._share) < 2:
            return
        self._steps.append(_distance(self._share[-1], self._share[-2]))
        noise = max(median(self._steps), _LEAST_NOISE)
        distance = _distance(self._present(), self._share.mean(axis=0))
        if len(self._share) >= FEWEST_SAMPLES and now_s - self._began_s >= SHORTEST_S:
            self._departures.append(distance / noise)
        # A burst is as far from the mean as a new level is, but does not hold still.
        departure = distance / max(noise, self._steps[-1])
        self._unusual_samples = self._unusual_samples + 1 if departure > UNUSUAL else 0
        self._shifted = departure > SHIFTED

    def _reindex(self, dpids: tuple[int, ...], reading: Floats) -> None:
        """A new switch is taken to have always had the share that it has now."""
        column = {dpid: index for index, dpid in enumerate(self._dpids)}
        known = [index for index, dpid in enumerate(dpids) if dpid in column]
        columns = [column[dpids[index]] for index in known]
        now = _shares(reading)
        share = np.tile(now, (len(self._share), 1))
        share[:, known] = _shares(self._share[:, columns]) * now[known].sum()
        total = reading * self._readings
        total[known] = self._sum[columns]
        self._dpids, self._share, self._sum = dpids, share, total


def _shares(load: Floats) -> Floats:
    shares: Floats = load / np.maximum(load.sum(axis=-1, keepdims=True), 1e-12)
    return shares


def _distance(one: Floats, other: Floats) -> float:
    return float(np.abs(one - other).sum())
