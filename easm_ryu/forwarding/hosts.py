"""Where each host is plugged in. Bounded, so that a port that invents addresses evicts its own."""

from collections import OrderedDict
from collections.abc import Collection

from easm_ryu.forwarding.records import Host

MAX_HOSTS = 65_536
MAX_HOSTS_PER_PORT = 4_096


class HostTable:
    def __init__(self, limit: int = MAX_HOSTS, port_limit: int = MAX_HOSTS_PER_PORT) -> None:
        self.by_mac: dict[bytes, Host] = {}
        self.by_ip: dict[bytes, Host] = {}
        self.removals = 0  # counts moves too: what was derived from the table may now be wrong
        self._limit, self._port_limit = limit, port_limit
        self._by_port: dict[int, dict[int, OrderedDict[bytes, None]]] = {}  # oldest first

    def any_on(self, dpid: int, port: int) -> bool:
        return port in self._by_port.get(dpid, ())

    def macs_on(self, dpid: int, port: int) -> Collection[bytes]:
        return self._by_port.get(dpid, {}).get(port, ())

    def put(self, host: Host) -> None:
        if known := self.by_mac.get(host.mac):
            self._unlist(known)
            self.removals += (known.dpid, known.port) != (host.dpid, host.port)
        self.by_mac[host.mac] = host
        if host.ip and (host.ip not in self.by_ip or self.by_ip[host.ip].version <= host.version):
            self.by_ip[host.ip] = host
        macs = self._by_port.setdefault(host.dpid, {}).setdefault(host.port, OrderedDict())
        macs[host.mac] = None
        if len(macs) > self._port_limit:
            self._evict(macs, 1)
        elif len(self.by_mac) > self._limit:
            fullest = max((m for ports in self._by_port.values() for m in ports.values()), key=len)
            self._evict(fullest, 1 + len(fullest) // 8)  # several, to pay for the search

    def remove(self, host: Host) -> None:
        self._unlist(self.by_mac.pop(host.mac))
        self.removals += 1

    def keep_only(self, dpid: int, ports: Collection[int]) -> None:
        for port, macs in list(self._by_port.get(dpid, {}).items()):
            if port not in ports:
                self._evict(macs, len(macs))

    def _evict(self, macs: OrderedDict[bytes, None], count: int) -> None:
        for _ in range(count):
            self._unlist(self.by_mac.pop(next(iter(macs))))
        self.removals += 1

    def _unlist(self, host: Host) -> None:
        if host.ip and self.by_ip.get(host.ip) is host:
            del self.by_ip[host.ip]
        ports = self._by_port[host.dpid]
        del ports[host.port][host.mac]
        if not ports[host.port]:
            del ports[host.port]
        if not ports:
            del self._by_port[host.dpid]
