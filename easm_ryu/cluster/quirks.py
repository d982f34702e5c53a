"""Notices where a switch treats roles otherwise than Open vSwitch does, and makes up for it.

A switch that does not report the newest generation id is no witness. The controllers then go by the
ids that they tell each other, and one that is refused guesses further ahead each time.
"""

from collections.abc import Iterable

from easm_ryu.cluster import generation, io
from easm_ryu.cluster.seat import NO_WITNESS, TELLS_SLAVES, Seat
from easm_ryu.cluster.view import View

UNEXPLAINED_REFUSALS = 3

_REASONS = {
    NO_WITNESS: (
        "does not report the newest generation id, so a partition between controllers cannot be "
        "told from a failure, and may move it back and forth"
    ),
    TELLS_SLAVES: (
        "sends Packet-Ins to slaves or keeps two masters, so a migration may lose a few packets"
    ),
}


def note(view: View, seat: Seat, kind: str, reason: str = "") -> None:
    """Logged by the controller that finds it, unless a peer has found it first."""
    if kind not in seat.quirks:
        seat.quirks[kind] = reason = reason or _REASONS[kind]
        if kind not in view.quirks(seat.dpid):
            view.actions.append(io.Notice(f"switch {seat.dpid:016x} {reason}"))


def believed(view: View, seat: Seat, reported: int, requested: int | None) -> int:
    """The switch's id, given its reply. `requested` is the id of the role that it has granted."""
    owner = view.owners.get(seat.dpid)
    is_routine = owner and requested is None and reported == seat.generation and not seat.is_blind
    if is_routine and not _is_behind(reported, view.live[owner or ""].seats[seat.dpid].generation):
        seat.behind = None
        return reported
    known = _newest((seat.generation, requested))
    theirs = _newest(r.generation for c, r in view.reports(seat.dpid).items() if c != view.me)
    if _is_behind(reported, known) or NO_WITNESS in view.quirks(seat.dpid):
        note(view, seat, NO_WITNESS)
    elif not _is_behind(reported, theirs):
        seat.behind = None
    elif seat.behind is None or seat.behind[0] != theirs:
        seat.behind = (theirs, view.now)  # perhaps news on its way, or from before a reboot
    elif seat.asked_at - seat.behind[1] >= view.timing.claim_s:
        note(view, seat, NO_WITNESS)
    return _newest((reported, known, theirs)) if seat.is_blind else reported


def newest_known(view: View, seat: Seat) -> int:
    """The id to outrank. A slave's guess may have raised it, where the switch would not say so."""
    reports = view.reports(seat.dpid).values() if seat.is_blind else ()
    return _newest((seat.generation, *(report.generation for report in reports)))


def on_refused(view: View, seat: Seat) -> None:
    """A role request was stale. `refusals` counts those that no newer reading has explained."""
    seat.refusals += 1
    if seat.refusals >= UNEXPLAINED_REFUSALS:
        note(view, seat, NO_WITNESS)
    if seat.is_blind and seat.refusals > UNEXPLAINED_REFUSALS:
        terms = 8 ** min(seat.refusals - UNEXPLAINED_REFUSALS - 1, 8)
        seat.generation = generation.terms_ahead(seat.generation, terms)


def rival_of(view: View, seat: Seat) -> int | None:
    """A peer's claim that is newer than any of ours, and so must have demoted us."""
    owner = view.owners.get(seat.dpid)
    if owner is None or owner == view.me or seat.claimed is None:
        return None
    claim = view.live[owner].seats[seat.dpid].generation
    return claim if generation.is_newer(claim, seat.claimed) else None


def _newest(ids: Iterable[int | None]) -> int:
    newest = 0
    for each in ids:
        if each is not None and _is_behind(newest, each):
            newest = each
    return newest


def _is_behind(this: int, that: int) -> bool:
    if generation.is_unclaimed(that):
        return False
    claim = generation.without_beats(that)
    return generation.is_unclaimed(this) or generation.is_newer(claim, this)
