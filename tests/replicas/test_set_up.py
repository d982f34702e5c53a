"""The rules that an app writes when a switch connects arrive, however the cluster came up."""

import itertools
from functools import partial

from tests.replicas.world import ReplicaWorld, table_of


class RaggedStart(ReplicaWorld):
    def connect_switches(self):
        for dpid, process in itertools.product(self.switches, self.processes.values()):
            self.cut -= {(process.name, dpid), (dpid, process.name)}
            self._attach(process, dpid)

    def set_up(self):
        return {dpid for dpid, switch in self.switches.items() if table_of(switch.datapath)}


def ragged_start(seed):
    """Controllers start, link and stall in any order, while the switches connect."""
    world = RaggedStart(seed, controllers=3, switches=3)
    rng, (first, *others) = world.rng, world.rng.sample(world.names, 3)
    if rng.random() < 0.5:
        world.hops = {name: {} for name in world.names}
    if rng.random() < 0.5:
        world.partition([first], others)
        world.after(rng.uniform(0, 3), world.heal)
    for name in world.names:
        starts_s = rng.uniform(0, rng.choice([0.1, 2]))
        world.after(starts_s, partial(world.start, name))
        if rng.random() < 0.5:
            stalls_s = starts_s + rng.uniform(0, rng.choice([0.5, 2]))
            world.after(stalls_s, partial(world.frozen.add, name))
            world.after(stalls_s + rng.uniform(0, 2), partial(world.thaw, name))
    world.run(12)
    return world


def test_every_switch_is_set_up():
    for seed in range(30):
        assert ragged_start(seed).set_up() == {1, 2, 3}, seed


def late_links(seed):
    """The switches connect just before the controllers find each other, so that several adopt."""
    world = RaggedStart(seed, controllers=3, switches=4, max_delay_s=0.02)
    rng, (first, *others) = world.rng, world.rng.sample(world.names, 3)
    world.hops = {name: {} for name in world.names}
    connects_s = rng.uniform(0.2, 2.5)
    for a, b in [(first, other) for other in others] + [others] * (rng.random() < 0.3):
        world.partition([a], [b])
        links_s = connects_s + rng.uniform(-0.1, rng.choice([0.3, 1]))
        world.after(links_s, partial(world.cut.difference_update, [(a, b), (b, a)]))
    world.partition(world.names, world.switches)
    world.after(connects_s, world.connect_switches)
    for name in world.names:
        world.after(rng.uniform(0, 0.2), partial(world.start, name))
    world.run(8)
    return world


def test_every_switch_is_set_up_when_several_controllers_adopt_it():
    for seed in range(30):
        assert late_links(seed).set_up() == {1, 2, 3, 4}, seed
