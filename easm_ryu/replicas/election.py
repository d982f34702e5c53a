"""Who leads. It needs no majority: each side of a partition has a leader.

- A copy keeps its leader for as long as that one leads and can be heard.
- With no leader in reach, the fittest copy takes the lead, once it has the longest log in reach.
- When two leaders meet, both stop adding to their logs, and the one with less to lose yields.
- A copy follows only a leader whose log begins with its own. Otherwise it has diverged.
"""

import logging
from typing import get_args

from easm_ryu.cluster.view import View
from easm_ryu.replicas.log import Log, is_prefix
from easm_ryu.replicas.messages import Fitness, Standing

_FITNESS = {fitness: rank for rank, fitness in enumerate(get_args(Fitness))}

log = logging.getLogger("easm.replicas")


class Election:
    def __init__(self, view: View, replicated: Log) -> None:
        self.leader: str | None = None
        self.peers: dict[str, Standing] = {}  # of those that are live
        self.has_rival = False
        self.is_spurned = False  # there is a leader, but our log is no part of its log
        self.bystanders: set[str] = set()  # peers that will send no standing
        self._view, self._log = view, replicated
        self._missed_since: dict[str, float] = {}
        self._started_at = self._leaderless_since = view.now
        self._terms = 0

    @property
    def leads(self) -> bool:
        return self.leader == self._view.me

    @property
    def is_cut_off(self) -> bool:
        """Others follow a leader that we cannot reach."""
        is_lasting = self._view.now - self._leaderless_since > self._silence_s
        return not self.leader and is_lasting and any(s.leader for s in self.peers.values())

    @property
    def _silence_s(self) -> float:
        """As long as a silent master keeps its switches."""
        return self._view.timing.failure_s + self._view.timing.witness_s

    def followers(self) -> dict[str, Standing]:
        return {p: s for p, s in self.peers.items() if self.is_attached(s)}

    def is_attached(self, standing: Standing) -> bool:
        return standing.leader == self._view.me and standing.terms[-1:] == self._log.terms[-1:]

    def on_link(self, peer: str) -> None:
        self.peers.pop(peer, None)
        self.bystanders.discard(peer)
        self._missed_since[peer] = self._view.now
        if self.leader == peer:
            self.resign()

    def resign(self) -> None:
        self.leader, self.has_rival, self._leaderless_since = None, False, self._view.now

    def decide(self, mine: Standing) -> None:
        view = self._view
        for peer in [peer for peer in self.peers if peer not in view.live]:
            del self.peers[peer]
        for peer in view.suspected:
            self._missed_since[peer] = view.now
        leaders = [peer for peer, standing in self.peers.items() if standing.leader == peer]
        if self.leads:
            self.has_rival = bool(leaders)
            if any(_claim(self.peers[peer]) > _claim(mine) for peer in leaders):
                self.resign()
        elif self.leader and not self._stays(self.leader, leaders):
            self.resign()
        elif not self.leader and leaders:
            self._join(leaders, mine)
        elif not self.leader:
            self.is_spurned = False
            if self._is_elected(mine):
                self._terms += 1
                self._log.begin_term(f"{mine.run}-{self._terms}")
                self.leader = view.me
                log.info("%s leads the copies of the apps", view.me)

    def _stays(self, leader: str, leaders: list[str]) -> bool:
        view = self._view
        if leader in self.peers:
            return leader in leaders and self.peers[leader].terms == self._log.terms
        if leader in view.live:  # back from a short silence
            return view.now - self._missed_since.get(leader, 0.0) < view.timing.step_s
        return view.may_have_stalled(leader)

    def _join(self, leaders: list[str], mine: Standing) -> None:
        best = max(leaders, key=lambda peer: _claim(self.peers[peer]))
        terms = self.peers[best].terms
        if mine.fitness != "diverged" and is_prefix(self._log.terms, self._log.last, terms):
            self.leader, self._log.terms, self.is_spurned = best, terms, False
            log.info("%s follows %s", self._view.me, best)
        else:
            self.is_spurned = len(leaders) == 1

    def _is_elected(self, mine: Standing) -> bool:
        view, timing = self._view, self._view.timing
        is_starting = view.now - self._started_at < timing.settle_s
        for peer in view.members if is_starting else view.live:
            is_unheard = peer != view.me and peer not in self.peers and peer not in self.bystanders
            if (
                is_unheard
                and view.now - self._missed_since.get(peer, self._started_at) < timing.settle_s
            ):
                return False
        if any(standing.leader for standing in self.peers.values()):
            # Our switches go to those that reach the leader. One that has nowhere to go needs us.
            is_overdue = view.now - self._leaderless_since > self._silence_s + timing.claim_s
            return is_overdue and view.me in view.owners.values()
        candidates = {view.me: mine, **self.peers}
        if max(candidates, key=lambda c: self.merit(c, candidates[c])) != view.me:
            return False
        return not any(extends(standing, mine) for standing in self.peers.values())

    def merit(self, controller: str, standing: Standing) -> tuple[tuple[int, ...], ...]:
        """How well it could lead, and then what breaks a tie."""
        view, fitness = self._view, _FITNESS[standing.fitness]
        is_working = fitness > _FITNESS["stuck"]
        is_staying, is_willing = not view.live[controller].leaving, not view.is_emptying(controller)
        number = view.members[controller].number if controller in view.members else 0
        return (
            (is_staying, is_working, standing.is_complete, fitness, is_willing),
            (standing.changes, standing.last, -number),
        )


def extends(longer: Standing, shorter: Standing) -> bool:
    """Whether one copy with no leader has entries that another such copy should have."""
    are_free = not (longer.leader or shorter.leader)
    are_sound = "diverged" not in (longer.fitness, shorter.fitness)
    is_ahead = longer.last > shorter.last
    return (
        are_free and are_sound and is_ahead and is_prefix(shorter.terms, shorter.last, longer.terms)
    )


def _claim(standing: Standing) -> tuple[bool, int, int, int, str]:
    is_fit = standing.fitness == "ready"
    return is_fit, standing.changes, standing.switches, standing.last, standing.run
