"""What the status and the log say of a switch, and that they stop saying it."""

from easm_ryu.lab.builtin.openflow import Error, Refusal, Role
from easm_ryu.lab.builtin.profiles import OPEN_VSWITCH, PROFILES
from tests.cluster.world import World


def problems(world, name="c1"):
    return " ".join(world.processes[name].node.problems().get(1, ()))


def test_a_switch_that_answers_no_role_request_is_named_once_with_the_reason():
    world = World(1, controllers=1, switches=1)
    world.slow[1, "c1"] = 8
    world.start_all().run(3)
    reason = "has no master: it does not answer the role requests of c1"
    assert problems(world) == reason
    assert world.notices == [("c1", f"switch {1:016x} {reason}")]
    world.slow.clear()
    world.run(15)
    assert (world.master(1), problems(world)) == ("c1", "")


def test_a_switch_that_refuses_every_claim_is_named_and_asked_ever_less_often():
    world = World(2, controllers=3, switches=1)
    grant = world.switches[1]._request_role

    def refuse_masters(connection, role, generation):
        if role == Role.MASTER:
            raise Refusal(Error.STALE)
        grant(connection, role, generation)

    world.switches[1]._request_role = refuse_masters
    world.start_all().run(16)
    assert "has no master: it refuses the generation ids of c1 as stale" in problems(world)
    assert "has no master: c1 is to find it one" in problems(world, "c3")
    assert [name for name, text in world.notices if "has no master" in text] == ["c1"]
    world.role_requests.clear()
    world.run(20)
    assert world.role_requests.total() <= 25


def test_an_inferred_quirk_lasts_as_long_as_its_evidence():
    world = World(3, controllers=3, switches=1)
    world.switches[1]._profile = PROFILES["repeats-generation"]
    world.start_all().run(8)
    for _ in range(10):
        assert "does not report the newest generation id" in problems(world, "c2")
        world.run(8)
    world.switches[1]._profile = OPEN_VSWITCH
    world.run(75)
    assert [problems(world, name) for name in world.names] == ["", "", ""]
    moves = len(world.takeovers)
    world.partition(["c1"], ["c2", "c3"])  # the switch is a witness again
    world.run(5)
    assert (len(world.takeovers), world.processes["c2"].node.master_of(1)) == (moves, "c1")


def test_an_id_that_is_kept_for_each_connection_stays_named_among_many_slaves():
    world = World(4, controllers=8, switches=1)
    world.switches[1]._profile = PROFILES["generation-per-connection"]
    world.start_all().run(20)
    for _ in range(10):
        assert "does not report the newest generation id" in problems(world)
        world.run(8)


def test_a_switch_is_gone_once_it_has_left_every_controller():
    world = World(5, controllers=2, switches=1).start_all()
    view = world.processes["c1"].node.view
    for name in world.names:
        assert view.take_gone() == set()
        world.cut |= {(name, 1), (1, name)}
        world.run(8)
    assert (view.take_gone(), view.take_gone()) == ({1}, set())
