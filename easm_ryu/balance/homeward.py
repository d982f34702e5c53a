"""easm-plus's second job: bring switches back to their nearest controller when there is room."""

import math

import numpy as np

from easm_ryu.balance.arrays import Ints
from easm_ryu.balance.draft import ROUNDING, Draft
from easm_ryu.balance.ordering import safe_order
from easm_ryu.balance.settings import BalanceSettings

PASSED = 0.4  # a hot spot has passed when at most this share of its excess is left
PATIENCE = 0.5  # the calm must last this share of the time that there were hot spots...
LONGEST_WAIT_S = 3600.0  # ...but no longer than this...
DWELL = 4  # ...and at least this many times `sustain_s`, which is also how often room is sought
IDLE_MARGIN = 0.8  # times `min_utilisation`: below this, balance does not matter


class Homing:
    """Decides which switches may go home, and when.

    One that balancing displaced waits until there is no hot spot: while hot spots come and go,
    a move home would only be paid for twice. Any other waits for `homeward_s`.
    """

    def __init__(self, settings: BalanceSettings) -> None:
        self._settings = settings
        self._away: dict[int, tuple[str, float]] = {}  # dpid: its master, and since when
        self._displaced: dict[int, str] = {}  # dpid: where balancing sent it
        self._worst_peak = 1.0  # the worst that has been planned for since the last calm
        self._hot_since_s = self._calm_since_s = math.inf
        self._calm = True
        self._next_try_s = -math.inf

    def remember(self, plan: Draft, now_s: float) -> None:
        """Note a balancing plan, which may or may not be carried out."""
        self._displaced.update((move.dpid, move.target) for move in plan.moves)
        if self._calm:
            self._worst_peak, self._hot_since_s = 1.0, now_s
        self._worst_peak = max(self._worst_peak, _peak_at_home(plan))
        self._calm, self._calm_since_s = False, math.inf

    def due(self, draft: Draft, now_s: float) -> list[int]:
        """Call at every step. The switches to bring home now, if there is room."""
        snapshot, settings = draft.snapshot, self._settings
        dwell_s = DWELL * settings.sustain_s
        if not self._calm:
            self._watch_for_calm(_peak_at_home(draft), now_s, dwell_s)
        away = np.flatnonzero(_homes(draft) != draft.master).tolist()
        earlier, self._away = self._away, {}
        due = []
        for switch in away:
            dpid, master = snapshot.dpids[switch], snapshot.controllers[draft.master[switch]]
            last_master, since_s = earlier.get(dpid, (None, now_s))
            self._away[dpid] = (master, since_s if master == last_master else now_s)
            if self._displaced.get(dpid) == master:
                waited = self._calm
            else:
                waited = now_s - self._away[dpid][1] >= settings.homeward_s
            if waited:
                due.append(switch)
        for dpid, (master, _) in earlier.items():
            # It has left where it was sent, so a later move there is somebody else's.
            if self._displaced.get(dpid) == master != self._away.get(dpid, (None,))[0]:
                del self._displaced[dpid]
        if not due or now_s < self._next_try_s:
            return []
        self._next_try_s = now_s + dwell_s
        return due

    def _watch_for_calm(self, peak: float, now_s: float, dwell_s: float) -> None:
        if peak > max(self._settings.tolerance, 1 + PASSED * (self._worst_peak - 1)):
            self._calm_since_s = math.inf
            return
        self._calm_since_s = min(self._calm_since_s, now_s)
        wait_s = min(PATIENCE * (self._calm_since_s - self._hot_since_s), LONGEST_WAIT_S)
        self._calm = now_s - self._calm_since_s >= max(wait_s, dwell_s)


def bring_home(draft: Draft, due: list[int], busy: float) -> None:
    """Send all of `due` home, less those that must stay for no controller to pass its limits.

    Starting from all of them lets two switches that sit on each other's controller trade places.
    None takes its home past the utilisation `busy`, where noise could send it away again.
    """
    settings, capacity, hops = draft.settings, draft.snapshot.capacity, draft.snapshot.hops
    level = max(settings.tolerance * draft.utilisation, IDLE_MARGIN * settings.min_utilisation)
    limit = np.maximum(min(level, busy) * capacity, draft.loads * (1 + ROUNDING))
    min_size, max_size = draft.size_limits()

    master = draft.master.copy()
    master[due] = _homes(draft)[due]
    while len(going := np.flatnonzero(master != draft.master)):
        sources, targets = draft.master[going], master[going]
        sizes = np.bincount(master, minlength=len(capacity))
        full = (draft.demand.loads(master) > limit) | (sizes > max_size)
        at_fault = full[targets] | (sizes < min_size)[sources]
        order = None if at_fault.any() else safe_order(draft, master)
        if order is not None:
            for switch in order:
                draft.move(switch, master[switch], "back to its nearest controller")
            return
        saved = hops[going, sources] - hops[going, targets]
        stays = going[np.lexsort((saved, ~at_fault))[0]]
        master[stays] = draft.master[stays]


def _homes(draft: Draft) -> Ints:
    """Each switch's nearest connected controller, or its master if it is pinned or as near."""
    snapshot, switches = draft.snapshot, np.arange(len(draft.master))
    hops = np.where(snapshot.connected & draft.movable[:, None], snapshot.hops, np.inf)
    nearer = hops.min(axis=1) < snapshot.hops[switches, draft.master]
    return np.where(nearer, hops.argmin(axis=1), draft.master)


def _peak_at_home(draft: Draft) -> float:
    """The peak-to-mean that there would be with every switch at home; 1 for an idle cluster."""
    capacity = draft.snapshot.capacity
    loads = draft.demand.loads(draft.snapshot.hops.argmin(axis=1))
    peak = float((loads / capacity).max())
    if peak <= IDLE_MARGIN * draft.settings.min_utilisation:
        return 1.0
    return peak / float(loads.sum() / capacity.sum())
