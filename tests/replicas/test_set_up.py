"""The rules that an app writes when a switch connects arrive, however the cluster came up."""

from functools import partial

import pytest

from easm_ryu import openflow
from easm_ryu.replicas.causes import COMMON
from tests.replicas.process import ReplicaProcess
from tests.replicas.world import ReplicaWorld


class SettingUp(ReplicaProcess):
    def show(self, dpid, features, ports):
        super().show(dpid, features, ports)
        rule = openflow.add_flow(b"", openflow.CONTROLLER, dpid, 1)
        world = self.world
        world.after(world.rng.uniform(0, 0.1), partial(world.write, self, dpid, rule, COMMON))


class RaggedStart(ReplicaWorld):
    process_class = SettingUp

    def _on_rule(self, cookie, writer):
        self.rules_applied[int.from_bytes(cookie, "big")] += 1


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


REFUSED = [177, 1256]  # a master that another displaced at once has announced a refused rule
UNHEARD = [1251, 1386, 1398]  # one out of hearing has stalled before its copy wrote


@pytest.mark.parametrize("seeds", [REFUSED, UNHEARD, range(40)], ids=str)
def test_every_switch_is_set_up(seeds):
    for seed in seeds:
        assert ragged_start(seed).rules_applied.keys() == {1, 2, 3}, seed
