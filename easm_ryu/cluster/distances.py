"""Distances from round trips, for a cluster whose file does not say where the controllers are."""

from collections import deque
from collections.abc import Mapping

SAMPLES = 16
QUICK_SAMPLES = 8  # taken in quick succession when a switch connects
AGREEMENT_S = 0.001
HOP_S = 0.005
SAME_S = 0.004  # round trips that differ by less, or by under a quarter, count as equal


class RoundTrip:
    """The floor of a connection's echo times. Delay hits that again and again; noise does not."""

    def __init__(self) -> None:
        self.floor_s: float | None = None
        self._samples: deque[float] = deque(maxlen=SAMPLES)

    @property
    def wants_more(self) -> bool:
        return len(self._samples) < (QUICK_SAMPLES if self.floor_s is not None else SAMPLES)

    def add(self, sample_s: float) -> None:
        self._samples.append(sample_s)
        if len(self._samples) < QUICK_SAMPLES:
            return
        lowest, _, third = sorted(self._samples)[:3]
        margin_s, known = max(AGREEMENT_S, lowest / 10), self.floor_s
        is_lower = known is not None and lowest < known - margin_s
        is_higher = known is None or lowest > known + 2 * margin_s
        if is_lower or (is_higher and third - lowest <= margin_s):
            self.floor_s = lowest


def hops_by_round_trip(round_trips_s: Mapping[str, float]) -> dict[str, int]:
    """For one switch. Empty if no controller is clearly nearer than another."""
    best = min(round_trips_s.values(), default=0.0)
    hops = {
        controller: 1
        if trip_s - best < max(SAME_S, best / 4)
        else 1 + round((trip_s - best) / HOP_S)
        for controller, trip_s in round_trips_s.items()
    }
    return hops if len(set(hops.values())) > 1 else {}
