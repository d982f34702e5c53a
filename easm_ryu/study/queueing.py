"""A controller's queue: a fluid that carries over from row to row, and the chance queueing on top.

Tables have a row for each step, and a column for each controller.
"""

import numpy as np

from easm_ryu.balance.arrays import Floats, Ints

# As a capped controller has them: seconds' worth of its capacity that may wait, and that it may
# save up to serve a burst at once.
QUEUE_S, BURST_S = 1.0, 0.02
HANDED_OVER_S = 0.05  # a backlog longer than this moves with its switch
_MEAN_REFLECTED_WALK = 0.532  # the mean of |Brownian motion| over one unit of time


def backlog_after(backlog: Floats, offered: Floats, capacity: Floats, duration_s: float) -> Floats:
    after: Floats = (backlog + (offered - capacity) * duration_s).clip(0, capacity * QUEUE_S)
    return after


def serve(
    backlog: Floats, offered: Floats, capacity: Floats, durations_s: Floats
) -> tuple[Floats, Floats]:
    """From each row's first backlog: the requests shed, and the seconds that all have waited."""
    seconds, growth = durations_s[:, None], offered - capacity
    unbounded = backlog + growth * seconds
    end = unbounded.clip(0, capacity * QUEUE_S)
    changing_s = np.divide(end - backlog, growth, out=np.zeros_like(end), where=growth != 0)
    waited_s = (backlog + end) / 2 * changing_s + end * (seconds - changing_s)
    return np.maximum(unbounded - end, 0), waited_s


def chance_wait_s(offered: Floats, capacity: Floats, durations_s: Floats) -> Floats:
    """The mean wait of Poisson arrivals at an even server (M/D/1) that has saved up for a burst.

    Near capacity the queue is no longer than chance can make it within one row.
    """
    utilisation = np.clip(offered / capacity, 1e-9, 1 - 1e-9)
    reach = _MEAN_REFLECTED_WALK * np.sqrt(utilisation * capacity * durations_s[:, None])
    length = np.minimum(utilisation / (2 * (1 - utilisation)), reach).clip(
        1e-9, capacity * QUEUE_S / 2
    )
    wait_s: Floats = length * np.exp(-capacity * BURST_S / length) / capacity
    return wait_s


def backlog_shares(rates: Floats, capacity: float) -> Floats:
    """Whose a backlog is. Switches are served in turns, so it is the heaviest ones'."""
    ordered = np.sort(rates)
    levels = (capacity - np.cumsum(ordered) + ordered) / np.arange(len(rates), 0, -1)
    past = ordered > levels
    excess = np.maximum(rates - levels[past.argmax()], 0) if past.any() else rates
    shares: Floats = excess / (excess.sum() or 1.0)
    return shares


def handed_over(
    backlog: Floats, rates: Floats, before: Ints, after: Ints, capacity: Floats
) -> Floats:
    """The backlogs once switches have changed master. A long one goes with its switch."""
    result = backlog.copy()
    for source in set(before[before != after].tolist()):
        if backlog[source] > HANDED_OVER_S * capacity[source]:
            own = before == source
            shares = backlog_shares(rates[own], capacity[source])
            result[source] -= backlog[source] * shares.sum()
            np.add.at(result, after[own], backlog[source] * shares)
    return np.maximum(result, 0)
