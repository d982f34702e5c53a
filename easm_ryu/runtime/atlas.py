"""Names and distances, from the topology file if there is one and from discovered links."""

import logging
from collections.abc import Iterable

from easm_ryu.config import ControllerConfig
from easm_ryu.errors import InputError, suggest
from easm_ryu.forwarding.network import Network
from easm_ryu.sites import resolve_sites
from easm_ryu.topology.model import Topology, hops_from, neighbours, parse_dpid

log = logging.getLogger("easm")


class Atlas:
    def __init__(self, topology: Topology, network: Network) -> None:
        self.topology = topology
        self.sites: dict[str, int] = {}
        self.links: set[tuple[int, int]] = set(topology.links)
        self.hops: dict[str, dict[int, int]] = {}
        self._network = network
        self._revision = network.revision

    def name(self, dpid: int) -> str:
        return self.topology.names.get(dpid) or f"{dpid:#018x}"

    def resolve(self, word: str | int, connected: Iterable[int]) -> int:
        """A switch of the topology file, or one that is connected without being in it."""
        known = set(connected)
        if word not in self.topology.names.values() and (dpid := parse_dpid(str(word))) in known:
            return int(dpid or 0)
        if self.topology.switches:
            return self.topology.resolve(word)
        raise InputError(f"no switch {word!r} is connected{suggest(str(word), map(str, known))}")

    def set_controllers(self, controllers: Iterable[ControllerConfig]) -> None:
        self.sites = {}
        for controller in controllers:
            try:
                self.sites |= resolve_sites([controller], self.topology, "the members")
            except InputError as error:
                log.warning("%s", error)
        self._measure()

    def refresh(self) -> None:
        if self._revision != self._network.revision:
            self._revision = self._network.revision
            links = self._network.links().union(self.topology.links)
            if links != self.links:
                self.links = links
                self._measure()

    def _measure(self) -> None:
        adjacent = neighbours(self.links)
        self.hops.clear()  # in place: the node reads this very dict
        self.hops |= {c: hops_from(site, adjacent) for c, site in self.sites.items()}
