"""A controller as an M/M/1/K queue, which stays defined when more is offered than it can serve."""

import numpy as np

from easm_ryu.balance.arrays import Floats

QUEUE_S = 1.0  # a controller queues this many seconds' worth of its capacity, as it does live


def serve(offered: Floats, capacity: float) -> tuple[Floats, Floats]:
    """For each offered rate: the share that is served, and its mean seconds in the controller."""
    places = max(1, round(capacity * QUEUE_S))
    utilisation = np.maximum(offered / capacity, 1e-12)
    # The queue's length is geometric in the utilisation. Above 1 its free places are, in the
    # inverse, so the powers below never overflow. At exactly 1 the formulas are 0/0.
    over = utilisation > 1
    ratio = np.minimum(np.minimum(utilisation, 1 / utilisation), 1 - 1e-4 / places)
    lost = np.where(over, 1, ratio**places) * (1 - ratio) / (1 - ratio ** (places + 1))
    # An admitted arrival finds 0 to places - 1 others ahead of it.
    mean = ratio / (1 - ratio) - places * ratio**places / (1 - ratio**places)
    ahead = np.where(over, places - 1 - mean, mean)
    return 1 - lost, (ahead + 1) / capacity
