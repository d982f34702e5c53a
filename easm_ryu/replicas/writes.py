"""Which of this copy's writes count, and when they may go."""

from collections.abc import Callable, Iterator

from easm_ryu import openflow
from easm_ryu.cluster.view import View
from easm_ryu.openflow import Multipart, Type, type_of
from easm_ryu.replicas.audit import Audit
from easm_ryu.replicas.causes import TIMER, UNSEEN, Audience, Cause, Write, request_key
from easm_ryu.replicas.messages import Entry
from easm_ryu.replicas.mode import Copy
from easm_ryu.replicas.polls import Polls
from easm_ryu.replicas.unsent_groups import UnsentGroups
from easm_ryu.replicas.wanted import Wanted

HOLD_S = 0.1  # at most, for a slow handler's writes to follow its entry
MAX_HELD = 65_536
# A thread that an entry started is taken for a timer after this long, if the actor has gone.
ORPHAN_THREAD_S = 10.0

_FLOW_MOD, _PACKET_OUT = int(Type.FLOW_MOD), int(Type.PACKET_OUT)
_PER_CONNECTION = frozenset({Type.SET_CONFIG, Type.SET_ASYNC, Type.HELLO, Type.ECHO_REPLY})


class Writes:
    def __init__(self, view: View, copy: Copy, propose: Callable[[Entry], object]) -> None:
        self.wanted: dict[int, Wanted] = {}
        self.audit, self.polls = Audit(), Polls()
        self.own_rule_at: dict[int, float] = {}  # the last that no leader would put back
        self.in_doubt: set[int] = set()  # switches for the leader to reconcile
        self.held: list[Write] = []
        # Kept up to date by the replica.
        self.leads = self.has_followers = self.is_paused = False
        self.runs: set[str] = set()
        self.is_foreign: Callable[[int], bool] = lambda dpid: False
        self._view, self._copy, self._propose = view, copy, propose
        self._unsent_groups = UnsentGroups()
        self._played = 0  # the latest index

    def on_played(self, entry: Entry) -> None:
        self._played = entry.index
        if entry.kind in ("connect", "disconnect"):
            self.wanted.pop(entry.dpid, None)
            self.own_rule_at.pop(entry.dpid, None)
            self._unsent_groups.forget(entry.dpid)
        if entry.kind == "connect":
            self.wanted[entry.dpid] = Wanted(entry.index)
        elif entry.kind == "displaced" and entry.dpid in self.wanted:
            self.wanted[entry.dpid].release(entry.messages[0])
        elif entry.kind == "removed" and entry.dpid in self.wanted:
            for message in entry.messages:
                self.wanted[entry.dpid].on_flow_removed(message, entry.index)
        elif entry.kind == "mode" and entry.text == "split":
            for wanted in self.wanted.values():
                wanted.forget_reactive(0)

    def counts(self, cause: Cause, dpid: int | None = None) -> bool:
        audience = cause.audience
        if audience is Audience.SOLE:
            return not (cause.starts_timers and dpid is not None and self.is_foreign(dpid))
        if audience is Audience.MIRROR:
            is_old = self._view.now - cause.began_at > ORPHAN_THREAD_S and cause.is_thread
            if not is_old or cause.actor in self.runs:
                return False
        elif audience is Audience.MASTER and dpid is not None:
            return self._view.owners.get(dpid) == self._view.me
        return self.leads and not (dpid is not None and self.is_foreign(dpid))

    def select(self, sent: list[Write]) -> Iterator[Write]:
        if self.held:
            sent, self.held = self.held + sent, []
        if self.is_paused and len(sent) < MAX_HELD:
            self.held = sent
            return
        now, wanted, unsent_groups = self._view.now, self.wanted, self._unsent_groups.switches
        for position, write in enumerate(sent):
            dpid, message, cause = write
            kind = type_of(message)
            if cause.is_ordinary and not cause.index and dpid not in unsent_groups:  # as most are
                if kind == _PACKET_OUT:
                    yield write
                    continue
                if kind == _FLOW_MOD and len(message) >= openflow.FLOW_MOD_BYTES:
                    self.own_rule_at[dpid] = now
                    if dpid in wanted and wanted[dpid].may_undo(message):
                        self._release(dpid, message, cause)
                    yield write
                    continue
            if (
                cause.is_held
                and (self.has_followers or cause.transcript)
                and self._must_hold(sent, position)
            ):
                self.held = sent[position:]
                return
            if kind in _PER_CONNECTION:
                yield write
            elif kind in openflow.READS:
                yield from self._read(dpid, message, cause)
            else:
                yield from self._write(dpid, message, cause)

    def _must_hold(self, sent: list[Write], position: int) -> bool:
        """A handler that waits for a switch's answer cannot finish first."""
        cause = sent[position][2]
        waits = (type_of(m) in openflow.READS and c.is_held for _, m, c in sent[position:])
        if self._view.now - cause.began_at > HOLD_S or len(sent) > MAX_HELD or any(waits):
            cause.is_held = False
        return cause.is_held

    def _write(self, dpid: int, message: bytes, cause: Cause) -> Iterator[Write]:
        now, is_packet = self._view.now, type_of(message) == _PACKET_OUT
        if cause.transcript:
            cause.transcript.has_written = True
        counts, wanted = self.counts(cause, dpid), self.wanted.get(dpid)
        # A lagging copy may still be writing for an earlier connection of the switch.
        if not is_packet and wanted is not None and not 0 < cause.index < wanted.since:
            if cause.is_led:
                wanted.want(message, now - cause.age_s, cause.kind, cause.index or self._played)
                if self.leads and not counts:  # an earlier leader was to make it
                    self.in_doubt.add(dpid)
            else:
                self._release(dpid, message, cause)
        if cause.is_audited and not self.is_foreign(dpid):
            if counts:
                self.audit.on_made(dpid, message)
            elif not self.leads:
                self.audit.on_discarded(dpid, message, now)
        if not counts:
            self._unsent_groups.on_skipped(dpid, message)
            return
        if not (is_packet or cause.is_led):
            self.own_rule_at[dpid] = now
        if dpid in self._unsent_groups.switches:
            yield from (
                (dpid, needed, UNSEEN) for needed in self._unsent_groups.needed_by(dpid, message)
            )
        yield dpid, message, cause

    def _release(self, dpid: int, message: bytes, cause: Cause) -> None:
        if self.wanted[dpid].release(message) and not cause.index:
            self._propose(Entry("displaced", dpid, (bytes(message),)))

    def _read(self, dpid: int, request: bytes, cause: Cause) -> Iterator[Write]:
        now, answer = self._view.now, None
        if openflow.reconfigures_tables(request):
            if cause.transcript:
                cause.transcript.has_written = True
            if not self.counts(cause, dpid):
                if openflow.has_more(request):
                    return
                query = openflow.multipart_request(Multipart.TABLE_FEATURES)
                request = openflow.with_xid(query, openflow.xid_of(request))
        if cause.transcript and cause.audience is Audience.MIRROR:
            answers = cause.transcript.answers.get(request_key(dpid, request))
            answer = answers.pop(0) if answers else None
        elif is_poll(request, cause) and self.leads:
            self.polls.on_asked_directly(dpid, request, now)
        elif is_poll(request, cause):
            answer = self.polls.answer(dpid, request, now)
        if answer is None:
            yield dpid, request, cause
        else:
            xid = openflow.xid_of(request)
            parts = [openflow.with_xid(part, xid) for part in openflow.split(answer)]
            self._copy.deliver(dpid, parts, cause)


def is_poll(message: bytes, cause: Cause) -> bool:
    """A read that an event prompts is none: it must see what the event has changed."""
    is_request = type_of(message) == Type.MULTIPART_REQUEST and not openflow.has_more(message)
    return is_request and cause is TIMER and not openflow.reconfigures_tables(message)
