"""Which cable goes where, and every address in a lab. Both fabrics are built from this plan."""

from dataclasses import dataclass
from typing import NamedTuple

from easm_ryu.errors import InputError
from easm_ryu.topology.model import Topology

HOST_PORT = 1


class Host(NamedTuple):
    mac: bytes
    ip: bytes


class Jack(NamedTuple):
    """One port of one switch."""

    dpid: int
    port: int


@dataclass(frozen=True)
class Wiring:
    """Each switch has its host on port 1, then its links, then one spare edge port."""

    positions: dict[int, int]  # 1, 2, ... in the topology's order
    hosts: dict[int, Host]
    links: dict[tuple[int, int], tuple[Jack, Jack]]
    spares: dict[int, Jack]

    @classmethod
    def of(cls, topology: Topology) -> "Wiring":
        positions = {switch.dpid: n for n, switch in enumerate(topology.switches, 1)}
        hosts = {
            dpid: Host(b"\x02" + n.to_bytes(5, "big"), b"\x0a" + n.to_bytes(3, "big"))
            for dpid, n in positions.items()
        }
        last_port = dict.fromkeys(positions, HOST_PORT)

        def next_jack(dpid: int) -> Jack:
            last_port[dpid] += 1
            return Jack(dpid, last_port[dpid])

        links = {(a, b): (next_jack(a), next_jack(b)) for a, b in topology.links}
        return cls(positions, hosts, links, {dpid: next_jack(dpid) for dpid in positions})

    def jacks(self, dpid: int) -> list[Jack]:
        return [Jack(dpid, port) for port in range(HOST_PORT, self.spares[dpid].port + 1)]

    def link(self, a: int, b: int) -> tuple[Jack, Jack]:
        """The link's end at `a`, then its end at `b`."""
        if (a, b) in self.links:
            return self.links[a, b]
        if (b, a) in self.links:
            return self.links[b, a][::-1]
        raise InputError(f"there is no link between switches {a} and {b}")

    def switch_name(self, dpid: int) -> str:
        """A name fit for an interface or a command line, which the topology's may not be."""
        return f"s{self.positions[dpid]}"

    def host_name(self, dpid: int) -> str:
        return f"h{self.positions[dpid]}"

    def port_name(self, jack: Jack) -> str:
        return f"{self.switch_name(jack.dpid)}-eth{jack.port}"

    def port_mac(self, jack: Jack) -> bytes:
        return b"\x06" + self.positions[jack.dpid].to_bytes(3, "big") + jack.port.to_bytes(2, "big")
