"""Switches that do not report the newest generation id."""

from functools import partial

from easm_ryu.lab.builtin.profiles import PROFILES
from tests.cluster.world import World


def test_the_first_move_outranks_the_ids_that_a_peer_guessed_before_they_linked():
    for seed in range(60):
        world = World(seed, controllers=2, switches=1, max_delay_s=0.002)
        world.switches[1]._profile = PROFILES["repeats-generation"]
        world.hops = {name: {} for name in world.names}
        world.partition(["c1"], ["c2"])
        world.start("c1")
        world.after(world.rng.uniform(0, 0.5), partial(world.start, "c2"))
        world.run(world.rng.uniform(0.5, 1))
        world.heal()
        world.run(2)
        (target,) = set(world.names) - {world.master(1)}
        world.migrate(1, target)
        world.run(1)
        assert (world.records[-1].outcome, world.master(1)) == ("completed", target), seed
