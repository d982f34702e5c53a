"""What was offered, served and waited for in the steps that have been played."""

from typing import NamedTuple

import numpy as np

from easm_ryu.balance.arrays import Floats
from easm_ryu.study import queueing
from easm_ryu.study.cluster import Cluster
from easm_ryu.study.playback import Playback

PROCESSING_S = 0.001  # of a request that does not wait, in the switch and the controller
LAB_PROCESSING_S = 0.003  # with two controllers and the relays; fitted on seeds 100 to 102


class Measures(NamedTuple):
    """[step, controller]. By Little's law, a mean number of requests over a rate is a time."""

    offered: Floats  # a second
    served: Floats  # a second
    travelling: Floats  # the mean number of requests on their way
    unanswered: Floats  # those, and the ones that wait or are being handled


def measure(cluster: Cluster, played: Playback, steps: slice) -> Measures:
    capacity, durations_s = played.capacity, played.durations_s[steps]
    seconds, arrivals = durations_s[:, None], played.arrivals[steps]
    loads = by_controller(played, steps, arrivals)
    shed, waited_s = queueing.serve(played.backlogs[steps], loads, capacity, durations_s)
    if steps.stop == len(played.masters):  # what is left is served after the trace
        left = queueing.backlog_after(played.backlogs[-1], loads[-1], capacity, durations_s[-1])
        waited_s[-1] += left**2 / (2 * capacity)
    served, waiting = loads - shed / seconds, waited_s / seconds
    if not played.is_fine:
        waiting = np.maximum(waiting, served * queueing.chance_wait_s(loads, capacity, durations_s))
    travelling = by_controller(played, steps, arrivals * cluster.travel_s(played.masters[steps]))
    travelling *= served / np.where(loads > 0, loads, 1)
    handled = served * (LAB_PROCESSING_S if cluster.is_lab else PROCESSING_S)
    unanswered = travelling + waiting + handled + played.held_s[steps] / seconds
    return Measures(loads + played.unheard[steps] / seconds, served, travelling, unanswered)


def by_controller(played: Playback, steps: slice, table: Floats) -> Floats:
    """Sums of a table that has a column for each switch."""
    masters, count = played.masters[steps], len(played.capacity)
    cells = masters + count * np.arange(len(masters))[:, None]
    sums = np.bincount(cells.ravel(), table.ravel(), count * len(masters))
    return sums.reshape(-1, count).astype(float)


def balance(played: Playback) -> tuple[Floats, Floats]:
    """For each step, over the utilisations of those that are up: LBR, and peak-to-mean."""
    up, loads = ~played.down, by_controller(played, slice(None), played.trace.rates)
    utilisation = loads / played.capacity
    mean = np.where(loads.any(axis=1), loads.sum(axis=1) / (up @ played.capacity), np.inf)
    return (
        np.maximum(1 - utilisation.std(axis=1, where=up) / mean, 0),
        np.maximum(utilisation.max(axis=1) / mean, 1),
    )


def milliseconds(requests: Floats, rate: Floats, idle: float = 0.0) -> Floats:
    result: Floats = np.divide(1000 * requests, rate, out=np.full(rate.shape, idle), where=rate > 0)
    return result
