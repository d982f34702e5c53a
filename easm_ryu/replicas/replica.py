"""One of several copies that act as one app. This joins the package's parts to a controller."""

from collections.abc import Callable, Iterable, Sequence
from typing import get_args

from easm_ryu import openflow
from easm_ryu.cluster import io
from easm_ryu.cluster.messages import AppState
from easm_ryu.cluster.node import Node
from easm_ryu.forwarding.network import Network
from easm_ryu.replicas import legacy, reconciler, sources
from easm_ryu.replicas import messages as m
from easm_ryu.replicas.causes import Audience, Cause, Write, request_key
from easm_ryu.replicas.log import Log
from easm_ryu.replicas.mode import Copy
from easm_ryu.replicas.packet_ins import PacketIns
from easm_ryu.replicas.player import Player
from easm_ryu.replicas.polls import MAX_ANSWER_BYTES
from easm_ryu.replicas.replication import Replication
from easm_ryu.replicas.reporter import Reporter
from easm_ryu.replicas.requests import Requests, Ticket
from easm_ryu.replicas.settings import AppSettings
from easm_ryu.replicas.sharing import Sharing
from easm_ryu.replicas.splitting import Splitting
from easm_ryu.replicas.writes import Writes, is_poll

_LEGACY = get_args(legacy.Message)


class Replica:
    def __init__(
        self,
        node: Node,
        network: Network,
        copy: Copy,
        send: Callable[[str, object], None],
        settings: AppSettings,
        may_share: bool = True,
    ) -> None:
        self._node, self._copy, self._send, self._may_share = node, copy, send, may_share
        self._view = view = node.view
        self.id = view.me
        self.run = run = f"{view.me}-{view.run}"
        self.log = Log(view, network, expects_state=settings.packet_ins == "ordered")
        self.player = Player(view, run, copy, settings, self._on_played)
        self.replication = Replication(view, run, self.log, self.player, copy, send, self)
        self.election, self.proposer = self.replication.election, self.replication.proposer
        self.packet_ins = PacketIns(view, self.log, self.proposer, copy, settings.share_rate)
        self.writes = Writes(view, copy, self.proposer.propose)
        self.sharing = Sharing(view, copy, send)
        self.bridge = legacy.Bridge(view, run, self.log, send)
        self.splitting = Splitting(view, self.log, copy, settings.packet_ins)
        self._requests = Requests(view, run, self.proposer)
        self._reporter = Reporter(view, self.log, self.proposer, copy)
        self.reconciler = reconciler.Reconciler(
            view, copy, self.writes.wanted, self._reporter.reconnect
        )
        self.writes.is_foreign = self.bridge.masters
        self._has_news, self._live, self._bridged = True, 1, 0
        self._led_until: float | None = None
        node.on_switch_change = self._on_switch_change

    @property
    def state(self) -> AppState:
        standing = self.replication.standing
        fitness = "ready" if self.replication.is_in_doubt else standing.fitness
        is_starving = self.election.is_cut_off or (fitness == "behind" and self.packet_ins.is_split)
        if fitness in ("diverged", "stuck") or is_starving:
            return "stuck"
        return "ready" if fitness == "ready" and not self.bridge.is_standing_by else "learning"

    @property
    def has_work(self) -> bool:
        if self._led_until or (self.election.leads and self.replication.has_successor):
            return True
        is_sound = self.replication.standing.fitness not in ("diverged", "stuck")
        ours = (entry.actor == self.run for entry, _ in self.player.waiting)
        return is_sound and bool(self.proposer.open or self._requests.tickets or any(ours))

    # From the switches

    def on_connected(self, dpid: int) -> None:
        self._on_switch_change(dpid)

    on_closed = on_connected

    def on_gained(self, gained: io.Gained) -> None:
        self._has_news = True
        if gained.switch_is_new:
            self._reporter.reconnect(gained.dpid)
        if gained.adopted or gained.resumed or self.bridge.peers:
            self.proposer.propose(m.Entry("check", gained.dpid))

    def on_port_status(self, dpid: int, message: bytes) -> None:
        self._has_news = True
        port, is_deleted = openflow.parse_port_status(message)
        if is_deleted or not port.up:
            self.serve(dpid, self._copy.take_waiting(dpid, port.number))
        if self._speaks_for(dpid):
            self._reporter.on_port_status(dpid, message[: openflow.PORT_STATUS_BYTES])

    def on_flow_removed(self, dpid: int, message: bytes) -> None:
        self.packet_ins.on_flow_removed(dpid, message)

    def on_packet_ins(self, dpid: int, batch: list[bytes], raw: bytes) -> list[bytes]:
        if sources.may_hold_link_frames(raw) and self.election.leader:
            batch = self.packet_ins.take_links(dpid, batch)
        return self.sharing.spread(dpid, batch) if dpid in self.sharing.spreads else batch

    def must_wait(self, dpid: int) -> bool:
        return self.packet_ins.must_wait(dpid)

    def serve(self, dpid: int, batch: list[bytes]) -> None:
        self.packet_ins.serve(dpid, batch)

    def on_reply(self, dpid: int, messages: Sequence[bytes], cause: Cause) -> None:
        if cause.kind == reconciler.KIND:
            self.reconciler.on_reply(dpid, messages, cause)
        else:
            self._copy.deliver(dpid, messages, cause)

    def on_answer(self, dpid: int, request: bytes, answer: bytes, cause: Cause) -> None:
        """A switch has answered one of this copy's reads in full."""
        transcript = cause.transcript
        if transcript and transcript.is_open and cause.audience is Audience.SOLE:
            transcript.answers.setdefault(request_key(dpid, request), []).append(answer)
        elif self.election.leads and is_poll(request, cause) and len(answer) <= MAX_ANSWER_BYTES:
            self._to_followers(m.Polled(dpid, request, answer))

    def repair(self, dpid: int, since: float) -> bool:
        # What a controller wrote before it froze is lost as in a crash, with no reconnection.
        since = max(since, self._node.stalled_at)
        is_repairable = self.writes.own_rule_at.get(dpid, float("-inf")) < since
        if is_repairable:
            self.proposer.propose(m.Entry("check", dpid))
        return is_repairable

    def on_writes_lost(self, dpid: int) -> None:
        self._reporter.reconnect(dpid)

    # From the apps

    def counts(self, cause: Cause, dpid: int | None = None) -> bool:
        return self.writes.counts(cause, dpid)

    def select(self, sent: list[Write]) -> Iterable[Write]:
        return self.writes.select(sent) if sent or self.writes.held else ()

    def on_app_closed(self, dpid: int, since: int) -> None:
        self._has_news = True
        self.proposer.propose(m.Entry("disconnect", dpid, since=since))

    def ask(self, ticket: Ticket) -> None:
        self._requests.ask(ticket)

    def on_carried_out(self, cause: Cause, response: m.Response, has_ended: bool) -> None:
        self._has_news = True
        self.replication.on_carried_out(cause, response, has_ended)

    def on_state_seen(self, name: str) -> None:
        self.proposer.propose(m.Entry("state", text=name[:200]))

    # From the peers

    def on_link(self, peer: str) -> None:
        self._has_news = True
        self.bridge.peers.discard(peer)
        self.replication.on_link(peer)

    def on_message(self, peer: str, message: object) -> None:
        self._has_news = True
        if isinstance(message, m.Made):
            self.writes.audit.on_report(message)
        elif isinstance(message, m.Polled):
            self.writes.polls.on_polled(message, self._view.now)
        elif isinstance(message, m.Share):
            self._copy.queue(message.dpid, message.packet_ins)
            self._node.meter.on_helped(len(message.packet_ins))
        elif isinstance(message, _LEGACY):
            sequencer = self.replication.sequencer
            self.election.bystanders.add(peer)
            self.bridge.on_message(peer, message, sequencer.published if sequencer else 0)
        else:
            self.replication.on_message(peer, message)

    # From the replication

    def on_logged(self, entry: m.Entry) -> None:
        if entry.kind in ("connect", "disconnect", "port"):
            self._on_switch_change(entry.dpid)
        elif entry.request:
            self._requests.on_logged(entry)
            self.bridge.on_logged(entry)

    def on_failed(self, entry: m.Entry) -> None:
        self._requests.on_failed(entry)

    def on_response(self, response: m.Response) -> None:
        self._requests.on_response(response)

    def on_check(self, dpids: Iterable[int]) -> None:
        self.reconciler.check(dpids)

    def on_new_leader(self) -> None:
        self._bridged = self.log.last
        self.writes.audit.forget_discarded()
        self._reporter.review({*self._view.owners, *self.log.switches})

    def on_new_follower(self, peer: str) -> None:
        self._send(peer, self.writes.audit.everything())

    def on_lead_lost(self) -> None:
        self._led_until = self._view.now

    # Time

    def advance(self) -> bool:
        view, replication, sequencer = self._view, self.replication, self.replication.sequencer
        is_busy = self._has_news or bool(self.proposer.open or self._requests.tickets)
        is_busy = is_busy or not self.player.is_idle or bool(sequencer and sequencer.has_work)
        if not (is_busy or len(view.live) != self._live or replication.has_stalled):
            return False
        self._has_news, self._live = False, len(view.live)
        if replication.is_current:
            self._reporter.advance(self.election.leads, self._speaks_for)
        if self._requests.tickets:
            self._requests.propose()
        has_published = replication.advance(self.splitting.choose(bool(self.bridge.peers)))
        if self._requests.tickets:
            self._requests.answer([replication.standing, *self.election.peers.values()])
        if self.packet_ins.gates:
            self.packet_ins.open_gates()
        self._follow_lead()
        return has_published

    def tick(self) -> None:
        view, peers = self._view, self.election.peers
        self._has_news = True
        if self._led_until is not None and (
            self._node.writes.idle or view.now - self._led_until > view.timing.step_s
        ):  # our last writes may have arrived after the next leader looked
            self._led_until = None
            for dpid in self.log.switches:
                self.proposer.propose(m.Entry("check", dpid))
        self.bridge.peers &= view.linked.keys()
        self.replication.tick()
        self.packet_ins.tick()
        self.reconciler.tick()
        self.writes.audit.tick(view.now)
        self.writes.runs = {self.run, *(standing.run for standing in peers.values())}
        if report := self.writes.audit.take_report():
            self._to_followers(report)
        if self.election.leads:
            self._reporter.review(self.log.switches.keys() - view.owners.keys())
        able = [c for c in (view.me, *peers) if c in view.live and view.live[c].apps == "ready"]
        is_split = self.packet_ins.is_split and not (self.bridge.peers or view.settings.paused)
        may_share = self._may_share and self.splitting.may_share and is_split
        self.sharing.review({c for c in able if may_share and not view.is_emptying(c)})
        shares = self.replication.shares = self.sharing.ours
        self.sharing.note({d: by for s in peers.values() for d, by in s.shares.items()} | shares)
        view.shared_switches, view.is_ordered = set(self.sharing.shares), self.is_ordered

    @property
    def is_ordered(self) -> bool:
        return (self.log.packet_ins or self.splitting.choose(bool(self.bridge.peers))) == "ordered"

    def _follow_lead(self) -> None:
        replication, writes, sequencer = self.replication, self.writes, self.replication.sequencer
        writes.leads = sequencer is not None
        writes.has_followers = len(self._view.live) > 1
        writes.is_paused = replication.is_in_doubt
        if sequencer is None:
            self.reconciler.stop()
            writes.in_doubt.clear()
            if self.election.leader:
                self.bridge.drop_lessons()
            return
        self.reconciler.check(writes.in_doubt)
        writes.in_doubt.clear()
        if replication.standing.handled >= self.log.terms[-1].first - 1:
            self.reconciler.advance(lambda dpid: not self.bridge.masters(dpid))
        for entry in self.bridge.take_entries():
            sequencer.submit(entry)
        while self.bridge.peers and self._bridged < sequencer.published:
            entries, self._bridged = self.log.after(self._bridged, sequencer.published)
            self.bridge.on_published(entries)
        self._bridged = sequencer.published

    def _on_played(self, entry: m.Entry, cause: Cause) -> None:
        self.packet_ins.on_played(entry, self.run)
        self.writes.on_played(entry)
        self.splitting.on_played(entry)

    def _on_switch_change(self, dpid: int) -> None:
        self._has_news = True
        self._reporter.review([dpid])

    def _speaks_for(self, dpid: int) -> bool:
        is_ours = self._view.owners.get(dpid) == self._view.me
        return is_ours or (self.election.leads and self.bridge.masters(dpid))

    def _to_followers(self, message: object) -> None:
        for peer in self.election.followers():
            self._send(peer, message)
