import pytest

from easm_ryu.cluster import generation, seat
from easm_ryu.cluster.beats import Beats
from easm_ryu.cluster.node import Node
from easm_ryu.cluster.seat import Phase, Step, Trigger
from easm_ryu.cluster.writes import WriteRouter
from easm_ryu.openflow import command_of
from easm_ryu.replicas import election
from easm_ryu.replicas.player import Player
from easm_ryu.replicas.reconciler import Reconciler
from easm_ryu.replicas.sequencer import Sequencer
from easm_ryu.replicas.wanted import Wanted
from tests.cluster import simulation
from tests.cluster.world import World


@pytest.mark.parametrize(
    "first", [0, *(pytest.param(n, marks=pytest.mark.long) for n in range(20, 300, 20))]
)
def test_schedules(first):
    assert [*filter(None, map(simulation.failure, range(first, first + 20)))] == []


@pytest.mark.parametrize("seed", [493, 601, 1177, 4985])
def test_a_stall_in_the_middle_of_a_handoff_costs_no_write(seed):
    assert simulation.failure(seed) is None


def test_a_seed_fixes_the_whole_run():
    def trace():
        world = World(5).start_all()
        world.crash("c1")
        world.run(2)
        return world.takeovers

    assert trace() == trace()


def skip_the_barrier(patch):
    patch.setitem(seat.TABLE, (Phase.OFFERING, Trigger.ACCEPT), (Phase.RELEASED, (Step.RELEASE,)))


def answer_before_the_role_is_confirmed(patch):
    patch.setattr(Node, "admits", lambda self, dpid: True)


def share_generation_ids(patch):
    patch.setattr(generation, "next_claim", lambda current, number: current)


def never_beat(patch):
    patch.setattr(Beats, "tick", lambda self: None)


def let_apps_writes_overtake(patch):
    patch.setattr(WriteRouter, "write_ordered", WriteRouter.write)


def start_afresh_after_a_reset(patch):
    patch.setattr(World, "resumes", False)


def let_followers_swap_entries(patch):
    add = Player.add

    def add_before_the_last(self, entry):
        add(self, entry)
        if len(self.waiting) > 1 and self.waiting[-2][0].kind == entry.kind == "change":
            self.waiting.insert(-1, self.waiting.pop())

    patch.setattr(Player, "add", add_before_the_last)


def follow_any_leader(patch):
    patch.setattr(election, "is_prefix", lambda *logs: True)


def publish_before_handling(patch):
    def publish(self):
        self.published = self._log.last
        return original(self)

    original = Sequencer.publish
    patch.setattr(Sequencer, "publish", publish)


def never_reconcile(patch):
    patch.setattr(Reconciler, "check", lambda self, dpids: None)


def reconcile_no_deletion(patch):
    difference = Wanted.difference
    patch.setattr(
        Wanted, "difference", lambda *args: (m for m in difference(*args) if not command_of(m))
    )


@pytest.mark.long
@pytest.mark.parametrize(
    ("sabotage", "symptom"),
    [
        (skip_the_barrier, "packets were lost"),
        (answer_before_the_role_is_confirmed, "answered twice"),
        (share_generation_ids, "without a newer id"),
        (never_beat, "masters keep changing"),
        (let_apps_writes_overtake, "came as"),
        (start_afresh_after_a_reset, "packets were lost"),
        (let_followers_swap_entries, "different events, or orders"),
        (follow_any_leader, "different events, or orders"),
        (publish_before_handling, "cost two copies"),
        (never_reconcile, "differs from one controller's"),
        (reconcile_no_deletion, "differs from one controller's"),
    ],
)
def test_a_broken_protocol_is_caught(monkeypatch, sabotage, symptom):
    sabotage(monkeypatch)
    failures = filter(None, map(simulation.failure, range(900)))  # some show in 1 of 150
    assert next(problem for problem in failures if symptom in problem).startswith("seed ")
