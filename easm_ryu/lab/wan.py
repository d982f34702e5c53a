"""A lab cluster whose control connections have the delays of real distances."""

import contextlib
import functools
import itertools
from collections.abc import Callable
from pathlib import Path
from typing import Any

from easm_ryu.lab.controllers import LabCluster
from easm_ryu.lab.relays import Relays
from easm_ryu.lab.worker import Worker
from easm_ryu.topology.distance import FIBRE_KM_PER_S, distances_km, link_lengths_km
from easm_ryu.topology.model import Topology

Delay = Callable[[int, int], float]  # one way, in seconds, between two switches' places


def fibre_delays(topology: Topology) -> Delay:
    """Along the shortest path."""
    index = {dpid: row for row, dpid in enumerate(topology.names)}

    @functools.cache
    def from_place(dpid: int) -> list[float]:
        return list((distances_km(topology, [dpid])[:, 0] / FIBRE_KM_PER_S).tolist())

    return lambda a, b: from_place(a)[index[b]]


def link_delays_s(topology: Topology) -> dict[tuple[int, int], float]:
    return {link: km / FIBRE_KM_PER_S for link, km in link_lengths_km(topology).items()}


def lab_cluster(topology: Topology, count: int, *, wan: bool, **options: Any) -> LabCluster:
    if wan:
        return WanCluster(topology, count, delay_s=fibre_delays(topology), **options)
    return LabCluster(topology, count, **options)


class WanCluster(LabCluster):
    """Each connection between a switch and a controller, or between peers, has a relay."""

    def __init__(self, topology: Topology, count: int, *, delay_s: Delay, **options: Any) -> None:
        super().__init__(topology, count, **options)
        self._delay_s = delay_s
        self._stack = contextlib.ExitStack()
        self._targets: dict[tuple[str, int], str] = {}

    def __exit__(self, *details: object) -> None:
        with self._stack:
            super().__exit__(*details)

    def _prepare(self) -> None:
        """A controller dials the addresses in its own copy of the cluster file."""
        assert self.config.path
        self._relays = self._stack.enter_context(contextlib.closing(Worker(Relays)))
        self._site_of = dict(zip(self.members, self.sites, strict=True))
        texts = dict.fromkeys(self.members, self.config.path.read_text())
        for name, peer in itertools.permutations(self.members, 2):
            address = self.members[peer].sync
            delay_s = self._delay_s(self._site_of[name], self._site_of[peer])
            relay = self._relays.call(Relays.add, frozenset((name, peer)), address, delay_s)
            texts[name] = texts[name].replace(f'"{address}"', f'"{relay}"')
        for name, text in texts.items():
            self.config_file(name).write_text(text)

    def config_file(self, name: str) -> Path:
        return self.directory / f"{name}.toml"

    def target(self, name: str, dpid: int) -> str:
        if (name, dpid) not in self._targets:
            address, delay_s = self.members[name].openflow, self._delay_s(self._site_of[name], dpid)
            relay = self._relays.call(Relays.add, (name, dpid), address, delay_s)
            self._targets[name, dpid] = f"tcp:{relay}"
        return self._targets[name, dpid]

    def reset_peers(self, name: str, other: str) -> int:
        """Returns how many connections there were."""
        return self._relays.call(Relays.reset, frozenset((name, other)))
