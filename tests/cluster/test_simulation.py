import pytest

from easm_ryu.cluster import generation, seat
from easm_ryu.cluster.failover import Failover
from easm_ryu.cluster.node import Node
from easm_ryu.cluster.seat import Phase, Step, Trigger
from easm_ryu.cluster.writes import WriteRouter
from easm_ryu.replicas.changes import ChangeLog
from easm_ryu.replicas.common_writes import CommonWrites
from easm_ryu.replicas.lessons import Teacher
from tests.cluster import simulation
from tests.cluster.world import World


@pytest.mark.parametrize(
    "first", [0, *(pytest.param(n, marks=pytest.mark.long) for n in range(50, 300, 50))]
)
def test_schedules(first):
    assert [*filter(None, map(simulation.failure, range(first, first + 50)))] == []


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
    patch.setattr(Failover, "_beat", lambda self: None)


def let_apps_writes_overtake(patch):
    patch.setattr(WriteRouter, "write_ordered", WriteRouter.write)


def start_afresh_after_a_reset(patch):
    patch.setattr(World, "resumes", False)


def forget_what_the_old_master_wrote(patch):
    patch.setattr(CommonWrites, "on_written", lambda self, written: None)


def drop_what_falls_inside_a_handoff(patch):
    patch.setattr(CommonWrites, "_keep", lambda self, log, skipped: log.skipped.clear())


def answer_before_the_others_have_learnt(patch):
    patch.setattr(Teacher, "must_wait", lambda self, dpid, arrived_at: False)


def make_changes_out_of_turn(patch):
    patch.setattr(ChangeLog, "has_turn", property(lambda self: self._stamp is not None))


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
        (forget_what_the_old_master_wrote, "twice"),
        (drop_what_falls_inside_a_handoff, "were lost"),
        (answer_before_the_others_have_learnt, "before every copy knew"),
        (make_changes_out_of_turn, "different orders"),
    ],
)
def test_a_broken_protocol_is_caught(monkeypatch, sabotage, symptom):
    sabotage(monkeypatch)
    failures = filter(None, map(simulation.failure, range(300)))
    assert next(problem for problem in failures if symptom in problem).startswith("seed ")
