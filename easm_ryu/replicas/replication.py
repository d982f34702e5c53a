"""Keeps this copy's log in step with the others': as the leader, a follower or a candidate."""

import logging
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Protocol

from easm_ryu.cluster.view import View
from easm_ryu.replicas import messages as m
from easm_ryu.replicas.causes import Cause
from easm_ryu.replicas.election import Election, extends
from easm_ryu.replicas.feeds import Feeds
from easm_ryu.replicas.log import Log
from easm_ryu.replicas.mode import Copy
from easm_ryu.replicas.player import Player, describe
from easm_ryu.replicas.proposer import Proposer
from easm_ryu.replicas.sequencer import Sequencer, status_of

MAX_RESPONSE_BYTES = 2 << 20  # past it, the copy that was asked gives its own

log = logging.getLogger("easm.replicas")


class Listener(Protocol):
    def on_logged(self, entry: m.Entry) -> None: ...
    def on_failed(self, entry: m.Entry) -> None: ...
    def on_response(self, response: m.Response) -> None: ...
    def on_check(self, dpids: Iterable[int]) -> None: ...
    def on_new_leader(self) -> None: ...
    def on_new_follower(self, peer: str) -> None: ...
    def on_lead_lost(self) -> None: ...


class Replication:
    def __init__(
        self,
        view: View,
        run: str,
        replicated: Log,
        player: Player,
        copy: Copy,
        send: Callable[[str, object], None],
        listener: Listener,
    ) -> None:
        self.election = Election(view, replicated)
        self.proposer = Proposer(view, run, self._send, listener.on_failed)
        self.sequencer: Sequencer | None = None  # while this copy leads
        self.shares: dict[int, tuple[str, ...]] = {}
        self.standing = m.Standing(run, "", (), 0, 0, "learning")
        self._view, self._run, self._log, self._player = view, run, replicated, player
        self._copy, self._to_peer, self._listener = copy, send, listener
        self._feeds = Feeds(replicated, send)
        self._runs: dict[str, str] = {run: view.me}
        self._announced, self._announced_at = self.standing, view.now
        self._is_due = False  # a standing, even if only its indices have changed
        self._company: set[tuple[str, str]] = set()
        self._is_stirred, self._is_leaving = True, False
        self._refusals = self._switches = self._live = 0
        self._advanced_at, self._doubts_until = view.now, float("-inf")

    @property
    def is_in_doubt(self) -> bool:
        """This process has stood still, and may be about to hear that another leads."""
        view = self._view
        return view.now < self._doubts_until and self.election.leads and len(view.members) > 1

    @property
    def has_stalled(self) -> bool:
        timing, gap_s = self._view.timing, self._view.now - self._advanced_at
        return gap_s > timing.failure_s + timing.witness_s - timing.wary_s

    @property
    def is_current(self) -> bool:
        """Whether there is a leader, and our log has all that it inherited."""
        return bool(self.election.leader) and self._log.last >= self._log.terms[-1].first - 1

    @property
    def has_successor(self) -> bool:
        election = self.election
        ours = election.merit(self._view.me, self.standing)[0]
        return any(election.merit(p, s)[0] > ours for p, s in election.followers().items())

    def on_link(self, peer: str) -> None:
        self._runs = {run: other for run, other in self._runs.items() if other != peer}
        self._is_stirred = True
        self.proposer.on_link(peer)
        self.election.on_link(peer)
        self._to_peer(peer, self.standing)

    def on_message(self, peer: str, message: object) -> None:
        match message:
            case m.Standing():
                self._on_standing(peer, message)
            case m.Append():
                self._on_append(peer, message)
            case m.Propose(entries) if self.sequencer is None:
                self._give_back(entries, True)
            case m.Propose(entries):
                self._submit(entries)
            case m.Returned():
                self.proposer.on_returned(message)
            case m.Response():
                self._listener.on_response(message)

    def on_carried_out(self, cause: Cause, response: m.Response, has_ended: bool) -> None:
        cause.unhandled -= 1
        self._is_due = True
        if self.sequencer and (entry := self.sequencer.on_carried_out(cause, response, has_ended)):
            asker = self._runs.get(entry.proposer)
            if asker == self._view.me or (asker and len(response.body) <= MAX_RESPONSE_BYTES):
                self._send(asker, replace(response, serial=entry.serial))
            if not entry.index:
                self._give_back([entry], False)
        for entry, _, _ in (held for held in self._player.in_hand if held[1] is cause):
            if entry.proposer == self._run:
                self._listener.on_response(replace(response, serial=entry.serial))
            ours, theirs = status_of(response), entry.request.status if entry.request else 0
            if theirs and (ours < 400) != (theirs < 400):
                fault = f"{describe(entry)} gave {ours} here, and {theirs} on the leader"
                self._player.fail(fault, would_recur=entry.index <= self._player.history_ends)

    def tick(self) -> None:
        view = self._view
        self._is_due = True
        if self.sequencer:
            side = {view.me, *self.election.followers()}
            self._switches = sum(owner in side for owner in view.owners.values())
        else:
            self._player.check_progress()

    def advance(self, packet_ins: str) -> bool:
        """Returns whether followers were sent entries."""
        view = self._view
        if self.has_stalled:
            self._doubts_until = view.now + view.timing.wary_s
        self._advanced_at = view.now
        election = self.election
        # Most turns only pass entries along.
        is_stirred = self._is_stirred or self._is_due or not election.leader or self.is_in_doubt
        is_stirred, self._is_stirred = is_stirred or len(view.live) != self._live, False
        if is_stirred:
            self._elect()
            self._live, self._is_leaving = len(view.live), self._wants_out()
        self._player.advance(self._log.last)
        if election.leader and self.is_current:
            self.proposer.flush(election.leader)
        sequencer, has_news = self.sequencer, False
        if sequencer and not self.is_in_doubt:
            if not (election.has_rival or self._is_leaving):
                sequencer.admit(packet_ins)
            has_news = sequencer.publish()
        if is_stirred:
            self._announce()
        if sequencer is None:
            behind = {p: s for p, s in election.peers.items() if extends(self.standing, s)}
            self._feeds.feed(behind, self._log.last)
            return False
        self._feeds.feed(followers := election.followers(), sequencer.published)
        if self._is_leaving and (sequencer.is_between_entries or self._copy.is_hung):
            log.info("%s hands the lead over", view.me)
            election.resign()
            self._close(sequencer)
            self._announce()
        return has_news and bool(followers)

    def _elect(self) -> None:
        election, player = self.election, self._player
        before = (election.leader, self._log.terms)
        election.decide(self.standing if election.leads else self._stand())
        if self.sequencer and not election.leads:
            self._close(self.sequencer)
        if not election.leader:
            election.decide(self._stand())
        if election.leads and not self.sequencer:
            player.fault = ""  # there is no better copy to agree with
            player.begin_history(self._log.last)
            self.sequencer = Sequencer(
                self._view, self._run, self._log, player, self._copy, self._append, self._give_back
            )
        elif election.leader in election.peers:
            if before[0] != election.leader and not self._log.last:  # it may have led nothing
                player.has_begun = False
            player.begin_history(election.peers[election.leader].last)
        # A copy that comes or goes may have led, and written what this one does not want.
        company = {(s.run, s.leader) for s in (self.standing, *election.peers.values())}
        if election.leads and company != self._company:
            self._listener.on_check(self._log.switches)
        self._company = company if election.leads else set()
        if election.leader and before != (election.leader, self._log.terms):
            self._listener.on_new_leader()
        if election.is_spurned:
            player.fail("they have handled events that the leader's log lacks")
        is_led = election.leader in election.peers
        if election.is_spurned or (is_led and player.fault and not player.would_recur):
            self._copy.restart()

    def _wants_out(self) -> bool:
        view = self._view
        is_going = view.live[view.me].leaving or view.settings.drained(view.me)
        return (is_going or self._copy.is_hung) and self.has_successor

    def _close(self, sequencer: Sequencer) -> None:
        self.sequencer = None
        self._listener.on_lead_lost()
        sequencer.close()

    def _stand(self) -> m.Standing:
        election, player, replicated = self.election, self._player, self._log
        fitness = player.fitness(replicated.last, election.leads)
        problem = player.fault
        if fitness == "behind":
            problem = f"they are {player.lag_s():.0f} s behind the log"
        elif election.is_cut_off:
            problem = "it cannot reach the leader"
        self.standing = m.Standing(
            self._run,
            election.leader or "",
            replicated.terms,
            self.sequencer.published if self.sequencer else replicated.last,
            player.handled(replicated.last),
            "behind" if self.is_in_doubt else fitness,
            replicated.is_complete,
            replicated.changes,
            self._switches if self.sequencer else 0,
            self._refusals,
            problem[:500],
            self.shares,
        )
        return self.standing

    def _announce(self) -> None:
        view, now, old = self._view, self._stand(), self._announced
        is_steady = bool(now.leader) and not (self._is_due or self.election.has_rival)
        if is_steady and (old.last, old.handled) != (now.last, now.handled):
            old = replace(old, last=now.last, handled=now.handled)
        self._is_due = False
        # Now and then in any case, for a peer that suspected us and so dropped the last.
        if now != old or view.now - self._announced_at > view.timing.witness_s:
            self._announced, self._announced_at = now, view.now
            for peer in view.linked:
                self._to_peer(peer, now)

    def _on_standing(self, peer: str, standing: m.Standing) -> None:
        election, earlier = self.election, self.election.peers.get(peer)
        self._runs[standing.run], self._is_stirred = peer, True
        election.peers[peer] = standing
        self._feeds.on_standing(peer, earlier, standing)
        was_attached = earlier is not None and election.is_attached(earlier)
        if self.sequencer and election.is_attached(standing) and not was_attached:
            self._listener.on_new_follower(peer)

    def _on_append(self, peer: str, append: m.Append) -> None:
        replicated, theirs = self._log, self.election.peers.get(peer)
        is_led = theirs and theirs.leader == peer == self.election.leader
        is_welcome = theirs and (
            theirs.terms == replicated.terms if is_led else extends(theirs, self._stand())
        )
        if not (theirs and is_welcome) or append.after > replicated.last:
            self._refusals, self._is_stirred = self._refusals + 1, True
            return
        replicated.terms = theirs.terms
        self._player.begin_history(theirs.last)
        if append.cut > replicated.last and replicated.is_complete:
            replicated.is_complete = False
            log.warning(
                "the log has been cut short, so this copy may lack what the oldest events did"
            )
        for entry in append.entries:
            if entry.index > replicated.last:
                self._append(entry)
                self._player.add(entry)
        replicated.last = max(replicated.last, append.last)
        if not replicated.is_complete:
            replicated.cut = max(replicated.cut, append.cut)
        self._is_due |= append.last < theirs.last

    def _append(self, entry: m.Entry) -> None:
        self._log.append(entry)
        self.proposer.on_logged(entry)
        self._listener.on_logged(entry)

    def _submit(self, entries: Iterable[m.Entry]) -> None:
        assert self.sequencer
        for entry in entries:
            if entry.kind == "check":
                self._listener.on_check([entry.dpid])
                self._give_back([entry], False)
            else:
                self.sequencer.submit(entry)

    def _give_back(self, entries: Iterable[m.Entry], may_retry: bool) -> None:
        serials: dict[str, list[int]] = {}
        for entry in entries:
            if proposer := self._runs.get(entry.proposer):
                serials.setdefault(proposer, []).append(entry.serial)
        for proposer, each in serials.items():
            self._send(proposer, m.Returned(tuple(each), may_retry))

    def _send(self, controller: str, message: object) -> None:
        if controller == self._view.me:
            self.on_message(controller, message)
        else:
            self._to_peer(controller, message)
