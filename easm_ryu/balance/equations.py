"""The paper's equations, repaired as docs/algorithm.md lists. Eq. 2-8 are in `load`."""

import numpy as np

from easm_ryu.balance.arrays import Floats

REQUEST_COST = 30.0  # P_packet in Eq. 12
GAMMA = 0.5  # Eq. 24; the paper gives no value
_IDLE_SHARE = 1e-3


def load_balancing_rate(loads: Floats) -> float:
    """Eq. 1, as 1 - deviation / mean."""
    return max(0.0, float(1 - loads.std() / loads.mean())) if loads.any() else 1.0


def load_difference_matrix(loads: Floats) -> Floats:
    """Eq. 9. An idle controller counts as a thousandth of the busiest."""
    floored = np.maximum(loads, _IDLE_SHARE * loads.max(initial=0) or 1.0)
    return floored[:, None] / floored


def trigger_factors(difference: Floats) -> Floats:
    """Eq. 10."""
    return np.abs(difference - difference.T)


def threshold(difference: Floats) -> float:
    """Eq. 11."""
    return float(1 - difference.min(initial=1) / difference.max(initial=1))


def detect_imbalance(loads: Floats) -> list[tuple[int, int, float]]:
    """EASM-1: (busier, idler, trigger factor) for the pairs past the threshold, worst first."""
    difference = load_difference_matrix(loads)
    factors = trigger_factors(difference)
    pairs = np.argwhere((factors > threshold(difference)) & (difference > 1))
    return sorted(((int(m), int(n), float(factors[m, n])) for m, n in pairs), key=lambda t: -t[2])


def migration_cost(rate: Floats, hops_from: Floats, hops_to: Floats) -> Floats:
    """Eq. 12."""
    return REQUEST_COST + rate * np.abs(hops_to - hops_from)


def variance(loads: Floats) -> float:
    """Eq. 13."""
    return float(loads.var())


def variance_drop(loads: Floats, source: int, leaving: Floats, arriving: Floats) -> Floats:
    """Eq. 13 less Eq. 14, for a table of moves off `source` with the load changes of Eq. 15-16."""
    offset = loads - loads.mean()
    squares = leaving * (leaving - 2 * offset[source]) + arriving * (arriving + 2 * offset)
    drop: Floats = ((arriving - leaving) / len(loads)) ** 2 - squares / len(loads)
    return drop


def migration_efficiency(drop: Floats, cost: Floats) -> Floats:
    """Eq. 17, signed: a move that worsens the balance is negative."""
    return drop / cost


def selection_weights(efficiency: Floats, load_left: Floats, mean: float, hops: Floats) -> Floats:
    """Eq. 22: favour efficient switches, far ones, and those that leave a load near the mean."""
    nearness = 1 / (1 + np.abs(mean - load_left) / mean)
    farness = np.exp(hops - hops.max())
    weights: Floats = efficiency * nearness * farness / farness.sum()
    return weights


def immigration_scores(spare: Floats, efficiency: Floats) -> Floats:
    """Eq. 24, with each term scaled so that its largest size is 1."""
    return GAMMA * _normalised(spare) + (1 - GAMMA) * _normalised(efficiency)


def _normalised(values: Floats) -> Floats:
    return values / (float(np.abs(values).max()) or 1.0)
