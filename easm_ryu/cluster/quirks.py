"""Notices where a switch treats roles otherwise than Open vSwitch does, and makes up for it.

A switch that does not report the newest generation id is no witness. The controllers then go by the
ids that they tell each other, and one that is refused guesses further ahead each time.

A controller reports only the quirks that it has seen itself, and only while it goes on seeing them.
"""

from collections.abc import Iterable

from easm_ryu.cluster import generation, io
from easm_ryu.cluster.seat import NO_WITNESS, OWNING, TELLS_SLAVES, Quirk, Seat
from easm_ryu.cluster.view import View

UNEXPLAINED_REFUSALS = 3

_REASONS = {
    NO_WITNESS: (
        "does not report the newest generation id (or two switches have its dpid), so a partition "
        "between controllers cannot be told from a failure, and may move it back and forth"
    ),
    TELLS_SLAVES: (
        "sends Packet-Ins to slaves or keeps two masters, so a migration may lose a few packets"
    ),
}


def note(view: View, seat: Seat, kind: str, reason: str, lasts_s: float) -> None:
    """Logged by the controller that finds it, unless a peer has found it first."""
    if kind not in seat.found and kind not in view.quirks(seat.dpid):
        view.actions.append(io.Notice(f"switch {seat.dpid:016x} {reason}"))
    seat.found[kind] = Quirk(reason, view.now + lasts_s)
    hear(view, seat, [kind])


def infer(view: View, seat: Seat, kind: str) -> None:
    """Two switches with one dpid look like one that has either quirk."""
    if not (seat.twin or view.twin(seat.dpid)):
        note(view, seat, kind, _REASONS[kind], view.timing.quirk_s)


def hear(view: View, seat: Seat, kinds: Iterable[str]) -> None:
    """Remembered for a while, since a failover needs it just when its finder has gone."""
    for kind in kinds:
        seat.quirks[kind] = view.now + view.timing.quirk_s


def expire(view: View, seat: Seat) -> None:
    seat.found = {kind: each for kind, each in seat.found.items() if each.expires_at > view.now}
    seat.quirks = {kind: at for kind, at in seat.quirks.items() if at > view.now}
    hear(view, seat, view.quirks(seat.dpid))


def believed(view: View, seat: Seat, reported: int) -> int:
    """The switch's id, given its reply."""
    owner = view.owners.get(seat.dpid, view.me)
    claim = 0 if owner == view.me else view.live[owner].seats[seat.dpid].generation
    if _is_behind(reported, seat.granted):
        infer(view, seat, NO_WITNESS)
    elif not _is_behind(reported, claim):
        seat.behind = None
    elif seat.behind is None or seat.behind[0] != claim:
        seat.behind = (claim, view.now)  # perhaps news on its way, or from before a reboot
    elif seat.asked_at - seat.behind[1] >= view.timing.claim_s:
        infer(view, seat, NO_WITNESS)
    if not seat.is_blind:
        return reported
    # A master keeps to the id that it was granted, so that the peers can check the switch by it.
    guess = seat.generation if seat.phase in OWNING else newest_known(view, seat)
    return _newest((reported, seat.granted, guess))


def newest_known(view: View, seat: Seat) -> int:
    """The id to outrank. A slave's guess may have raised it, where the switch would not say so."""
    reports = view.reports(seat.dpid).values() if seat.is_blind else ()
    return _newest((seat.generation, *(report.generation for report in reports)))


def on_refused(view: View, seat: Seat) -> None:
    """A role request was stale. `refusals` counts those that no newer reading has explained."""
    seat.refusals += 1
    if seat.refusals >= UNEXPLAINED_REFUSALS:
        infer(view, seat, NO_WITNESS)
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


def _newest(ids: Iterable[int]) -> int:
    newest = 0
    for each in ids:
        if _is_behind(newest, each):
            newest = each
    return newest


def _is_behind(this: int, that: int) -> bool:
    if generation.is_unclaimed(that):
        return False
    claim = generation.without_beats(that)
    return generation.is_unclaimed(this) or generation.is_newer(claim, this)
