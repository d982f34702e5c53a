"""One copy's part among the replicas: what it is shown, and which of its writes count."""

from collections.abc import Callable

from easm_ryu import openflow
from easm_ryu.cluster.node import Node
from easm_ryu.forwarding.network import Network
from easm_ryu.openflow import Type
from easm_ryu.replicas import messages as m
from easm_ryu.replicas.book import Book
from easm_ryu.replicas.causes import TIMER, Audience, Cause, request_key
from easm_ryu.replicas.changes import ChangeLog
from easm_ryu.replicas.common_writes import CommonWrites
from easm_ryu.replicas.definitions import Definitions
from easm_ryu.replicas.group import Copy, Group
from easm_ryu.replicas.induction import Induction, Step
from easm_ryu.replicas.lessons import Teacher
from easm_ryu.replicas.polls import MAX_ANSWER_BYTES, Polls
from easm_ryu.replicas.settings import AppSettings
from easm_ryu.replicas.visibility import Visibility

# A thread that a mirrored event started, and that runs this long, is taken for a timer once the
# copy that acted on the event has stopped.
ORPHAN_THREAD_S = 10.0


class Replica:
    def __init__(
        self,
        node: Node,
        network: Network,
        copy: Copy,
        send: Callable[[str, object], None],
        settings: AppSettings,
    ) -> None:
        self._node, self._view, self._copy = node, node.view, copy
        self.group = group = Group(node.view, send)
        self._book = Book(network)
        self._definitions = Definitions()
        self._polls = Polls()
        self._common = CommonWrites(node, group, self._send_common, self._definitions.on_skipped)
        self.teacher = Teacher(node.view, group, copy, self._book, settings.share_rate)
        self.changes = ChangeLog(group, copy)
        self.switches = Visibility(node.view, group, copy, self._forget)
        self._induction = Induction(
            node.view,
            copy,
            self._book,
            self.switches,
            self.teacher,
            self.changes,
            settings.settle_s,
        )
        self.changed: dict[str, int] = {}  # the latest of our changes that each peer has made
        self._linking: dict[str, float] = {}  # peers that may yet have changes for us: since when
        node.on_switch_change = self._on_switch_change

    @property
    def is_ready(self) -> bool:
        return self._induction.step is Step.READY

    @property
    def takes_changes(self) -> bool:
        """A member that we miss may be making changes too, unless it serves no switch."""
        view = self._view
        serve_all = bool(view.owners) and view.switches() <= view.owners.keys()
        is_whole = len(view.live) == len(view.members) or serve_all
        is_linking = any(view.now - at < view.timing.settle_s for at in self._linking.values())
        return is_whole and not is_linking and self._induction.step.value > Step.CHANGES.value

    def write(self, dpid: int, message: bytes, cause: Cause) -> None:
        audience = cause.audience
        if audience is Audience.MIRROR and self._is_orphaned(cause):
            audience = Audience.COMMON
        if audience is Audience.COMMON:
            self._common.write(dpid, message, cause)
        elif audience is Audience.SOLE:
            self._transmit(dpid, message, cause)
            self._common.on_other_write(dpid, message, cause)
        elif message[1] not in openflow.READS:
            self._definitions.on_skipped(dpid, message)
            self._common.on_other_write(dpid, message, cause)
        elif answers := cause.transcript and cause.transcript.answers.get(
            request_key(dpid, message)
        ):
            self._answer(dpid, message, answers.pop(0), cause)
        else:
            self._copy.transmit(dpid, message, cause)

    def share(self, dpid: int, packet_ins: list[bytes]) -> list[bytes]:
        """Returns those that this copy is to answer."""
        self.switches.require(dpid)
        return self.teacher.share(dpid, packet_ins)

    def counts_as_is(self, dpid: int, cause: Cause) -> bool:
        """Whether `write` would do no more than transmit."""
        is_watched = dpid in self._definitions or self._common.may_undo(dpid)
        return cause.audience is Audience.SOLE and not is_watched

    def on_answer(self, dpid: int, request: bytes, answer: bytes, cause: Cause) -> None:
        """A switch has answered one of this copy's reads in full."""
        transcript, is_master = cause.transcript, self._view.owners.get(dpid) == self._view.me
        if transcript and transcript.is_open and cause.audience is Audience.SOLE:
            transcript.answers.setdefault(request_key(dpid, request), []).append(answer)
        elif is_master and _is_poll(request, cause) and len(answer) <= MAX_ANSWER_BYTES:
            self.group.broadcast(m.Polled(dpid, request, answer))

    def flush(self) -> None:
        self._common.announce()

    def on_link(self, peer: str) -> None:
        """Call after the node's own greeting has gone."""
        self.on_peer_lost(peer)
        self._linking[peer] = self._view.now
        self.group.send(peer, m.Joined(self.group.run))

    def on_peer_lost(self, peer: str) -> None:
        self.group.peers.pop(peer, None)
        self.changed.pop(peer, None)
        self._linking.pop(peer, None)
        self.teacher.on_learnt(peer, None)
        self.changes.on_peer_lost(peer)

    def on_message(self, peer: str, message: m.Message) -> None:
        if isinstance(message, m.Joined):
            self._catch_up(peer, message.run)
        if peer not in self.group.peers:
            return
        match message:
            case m.Lessons():
                for lesson in message.lessons:
                    self.switches.require(lesson.dpid)
                self.teacher.on_lessons(peer, message, self._induction.is_catching_up(peer))
            case m.Learnt():
                self.teacher.on_learnt(peer, message.serial)
            case m.Written():
                self._common.on_written(message)
            case m.Polled():
                self._polls.on_polled(message, self._view.now)
            case m.Description():
                self.switches.on_description(message)
            case m.Reconnect():
                self.switches.on_reconnect(message)
            case m.Claim():
                self.changes.on_claim(peer, message)
            case m.Grant():
                self.changes.on_grant(peer, message)
            case m.Change():
                self.switches.require_all()
                self.changes.on_change(peer, message)
            case m.Changed():
                self.changed[peer] = message.index
            case m.CaughtUp():
                self._linking.pop(peer, None)
                self._induction.on_caught_up(peer)
                self._advance()

    def claim_turn(self) -> None:
        """For a REST change, which every copy must make with the same switches in sight."""
        self.switches.require_all()
        self.switches.describe_masterless()
        self.changes.claim()

    def on_repeated(self, change: m.Change) -> None:
        for peer, run in self.group.peers.items():
            if run == change.author:
                self.group.send(peer, m.Changed(change.index))

    def on_rebooted(self, dpid: int) -> None:
        """Its connections may have been replaced one by one, so that no copy saw it go."""
        if seat := self._node.mastership.seats.get(dpid):
            self.switches.reconnect(dpid, self._view.now - seat.connected_at)

    def tick(self) -> None:
        self._common.tick()
        self.teacher.tick()
        self.switches.tick()
        self._advance()
        self.flush()

    def _advance(self) -> None:
        if not self.is_ready:
            self._induction.advance()
            if self._induction.step is Step.READY:
                self._common.on_ready()

    def _catch_up(self, peer: str, run: str) -> None:
        self.group.peers[peer] = run
        self._induction.on_joined(peer)
        self.switches.on_joined(peer)
        history: list[m.Message] = [*self.changes.history(), *self.teacher.history()]
        for message in history:
            self.group.send(peer, message)
        self._common.on_joined(peer)
        self.group.send(peer, m.CaughtUp())
        self.changes.on_joined(peer)

    def _on_switch_change(self, dpid: int) -> None:
        self.switches.on_switch_change(dpid)
        self._common.on_switch_change(dpid)
        self.flush()
        self._advance()

    def _forget(self, dpid: int, port: int | None) -> None:
        self._book.forget(dpid, port)
        if port is None:
            self._common.forget(dpid)
            self._definitions.forget(dpid)

    def _is_orphaned(self, cause: Cause) -> bool:
        is_old = self._view.now - cause.began_at > ORPHAN_THREAD_S
        return is_old and not self.group.is_running(cause.origin)

    def _send_common(self, dpid: int, message: bytes, cause: Cause) -> None:
        if _is_poll(message, cause):
            if self._view.owners.get(dpid) == self._view.me:
                self._polls.on_asked_directly(dpid, message, self._view.now)
            elif answer := self._polls.answer(dpid, message, self._view.now):
                self._answer(dpid, message, answer, cause)
                return
        self._transmit(dpid, message, cause)

    def _transmit(self, dpid: int, message: bytes, cause: Cause) -> None:
        if dpid in self._definitions:
            for definition in self._definitions.needed_by(dpid, message):
                self._copy.transmit(dpid, definition, None)
        self._copy.transmit(dpid, message, cause)

    def _answer(self, dpid: int, request: bytes, answer: bytes, cause: Cause) -> None:
        xid = openflow.xid_of(request)
        parts = [openflow.with_xid(part, xid) for part in openflow.split(answer)]
        self._copy.deliver(dpid, parts, cause)


def _is_poll(message: bytes, cause: Cause) -> bool:
    """A read that an event prompts is none: it must see what the event has changed."""
    is_request = message[1] == Type.MULTIPART_REQUEST and not openflow.has_more(message)
    return is_request and cause is TIMER
