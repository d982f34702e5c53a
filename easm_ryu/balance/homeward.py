"""easm-plus's second job: bring switches back towards their nearest controller."""

from dataclasses import dataclass

import numpy as np

from easm_ryu.balance.arrays import Bools, Floats, Ints
from easm_ryu.balance.draft import Draft
from easm_ryu.balance.settings import BalanceSettings

PASSED = 0.2  # a hot spot has passed once a domain has lost this share of a controller's mean load
DWELL = 4  # there must be room at home for this many times `sustain_s`
IDLE_MARGIN = 0.8  # of `min_utilisation`
ROOM = 1.0
MIN_SAVED = 1


@dataclass(frozen=True, eq=False)
class _HotSpot:
    """The load that each controller would have had, with every switch at home."""

    domain_loads: dict[str, float]

    def has_passed(self, now: dict[str, float]) -> bool:
        drop = PASSED * sum(self.domain_loads.values()) / len(self.domain_loads)
        return any(now.get(name, 0) < load - drop for name, load in self.domain_loads.items())


@dataclass
class _Stay:
    master: str
    since_s: float
    cause: _HotSpot | None  # None if an operator or a failover put the switch there
    room_since_s: float | None = None


class Homing:
    def __init__(self, settings: BalanceSettings) -> None:
        self._settings = settings
        self._stays: dict[int, _Stay] = {}  # by dpid, for the switches that are away
        self._sent: dict[int, tuple[str, _HotSpot]] = {}  # where balancing last sent a switch

    def remember(self, plan: Draft) -> None:
        """Note the switches that a balancing plan displaces."""
        cause = _HotSpot(_domain_loads(plan))
        self._sent.update((move.dpid, (move.target, cause)) for move in plan.moves)

    def due(self, draft: Draft, now_s: float) -> list[int]:
        """The switches that may go home, and have had room there for long enough."""
        snapshot, settings = draft.snapshot, self._settings
        away = np.flatnonzero(_hops_saved(draft, np.arange(len(draft.master))).any(axis=1))
        earlier, self._stays = self._stays, {}
        if not len(away):
            return []
        has_room = _homeward_moves(draft, away).max(axis=1) > 0
        domain_loads = _domain_loads(draft)
        due = []
        for switch, room in zip(away.tolist(), has_room.tolist(), strict=True):
            dpid, master = snapshot.dpids[switch], snapshot.controllers[draft.master[switch]]
            stay = earlier.get(dpid)
            if stay is None or stay.master != master:
                target, cause = self._sent.pop(dpid, (None, None))
                stay = _Stay(master, now_s, cause if target == master else None)
            self._stays[dpid] = stay
            if not room or (stay.cause and not stay.cause.has_passed(domain_loads)):
                stay.room_since_s = None
                continue
            if stay.room_since_s is None:
                stay.room_since_s = now_s
            waited = stay.cause or now_s - stay.since_s >= settings.homeward_s
            if waited and now_s - stay.room_since_s >= DWELL * settings.sustain_s:
                due.append(switch)
        return due


def bring_home(draft: Draft, due: list[int]) -> None:
    """Move as many of `due` as there is room for, first those that save the most hops."""
    switches = np.array(due, np.intp)
    while len(switches):
        saved = _homeward_moves(draft, switches)
        if not saved.any():
            return
        row, target = np.unravel_index(saved.argmax(), saved.shape)
        nearest = saved[row, target] == _hops_saved(draft, switches[[row]]).max()
        reason = "back to its nearest controller" if nearest else "to a nearer controller"
        draft.move(switches[row], int(target), reason)
        switches = np.delete(switches, row)


def _hops_saved(draft: Draft, switches: Ints) -> Floats:
    hops = draft.snapshot.hops[switches]
    here = hops[np.arange(len(switches)), draft.master[switches]]
    saved: Floats = np.maximum(0, here[:, None] - hops) * draft.snapshot.connected[switches]
    return saved


def _homeward_moves(draft: Draft, switches: Ints) -> Floats:
    """The hops that each move saves, where it would leave its target well short of the trigger."""
    settings, capacity = draft.settings, draft.snapshot.capacity
    utilisation = draft.loads.sum() / capacity.sum()
    level = max(ROOM * utilisation, IDLE_MARGIN * settings.min_utilisation)
    fits: Bools = draft.loads + draft.demand.weight[switches] <= min(level, 1) * capacity
    return _hops_saved(draft, switches) * (fits & draft.permitted(switches))


def _domain_loads(draft: Draft) -> dict[str, float]:
    loads = draft.demand.loads(draft.snapshot.hops.argmin(axis=1))
    return dict(zip(draft.snapshot.controllers, loads.tolist(), strict=True))
