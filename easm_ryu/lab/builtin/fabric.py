"""The fabric that needs no root: built-in switches that reach their controllers over real TCP."""

import contextlib
import functools
from collections.abc import Iterable, Iterator

from easm_ryu.lab.abstract_fabric import Fabric
from easm_ryu.lab.builtin.dialer import Address, parse_target
from easm_ryu.lab.builtin.network import Network
from easm_ryu.lab.builtin.profiles import OPEN_VSWITCH, Profile
from easm_ryu.lab.wiring import Jack, Wiring
from easm_ryu.lab.worker import Worker
from easm_ryu.topology.model import Topology


class BuiltinFabric(Fabric):
    def masters(self, dpids: Iterable[int]) -> dict[int, Address]:
        """As the switches themselves have it. Those with no master are left out."""
        return self._worker.call(Network.master_of, list(dpids))

    def role_requests(self) -> list[int]:
        """How many each switch has had."""
        return self._worker.call(Network.role_requests)

    def _connect(self, targets: dict[int, list[str]]) -> None:
        addresses = {dpid: list(map(parse_target, wanted)) for dpid, wanted in targets.items()}
        self._worker.call(Network.connect, addresses)

    def _set_link(self, ends: tuple[Jack, Jack], up: bool) -> None:
        self._worker.call(Network.set_link, ends, up)

    def _delay_links(self, delays_s: dict[Jack, float]) -> bool:
        self._worker.call(Network.delay_links, delays_s)
        return True

    def _move_host(self, dpid: int, old: Jack, new: Jack) -> None:
        self._worker.call(Network.move_host, dpid, old, new)

    def _flow_count(self, dpid: int) -> int:
        return self._worker.call(Network.flow_count, dpid)


@contextlib.contextmanager
def open_builtin(topology: Topology, profile: Profile = OPEN_VSWITCH) -> Iterator[BuiltinFabric]:
    wiring = Wiring.of(topology)
    with contextlib.closing(Worker(functools.partial(Network, wiring, profile))) as worker:
        yield BuiltinFabric(wiring, worker)
