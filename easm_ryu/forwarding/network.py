"""The whole network as every controller knows it: ports, links, hosts and shortest paths."""

from collections import deque
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

from easm_ryu.forwarding.hosts import HostTable
from easm_ryu.forwarding.records import End, Host, Ports, Sightings
from easm_ryu.limits import MAX_LIVE_SWITCHES

MAX_CACHED_STEPS = 600_000  # about 25 MB
RECORDS_PER_MESSAGE = 500


class Hop(NamedTuple):
    dpid: int
    in_port: int
    out_port: int


class Step(NamedTuple):
    """One direction of a link."""

    dpid: int
    out_port: int
    next_dpid: int
    next_port: int


class Network:
    def __init__(self) -> None:
        self.ports: dict[int, Ports] = {}
        self.hosts = HostTable()
        self.revision = 0  # counts changes to ports and links
        self.dead_ends: list[End] = []  # ports that rules should no longer lead to or from
        self.departures: list[Host] = []  # hosts, at the places they have left
        self._unsent_ports: dict[int, Ports] = {}
        self._unsent_hosts: dict[bytes, Host] = {}
        self._steps_into: dict[int, list[Step]] | None = None
        self._trees: dict[int, dict[int, Step]] = {}

    def publish(self, record: Ports | Host) -> None:
        """Takes what we saw ourselves, and queues it for the peers."""
        if isinstance(record, Ports):
            self._put_ports(record)
            self._unsent_ports[record.dpid] = record
        else:
            self._put_host(record)
            self._unsent_hosts[record.mac] = record

    def merge(self, sightings: Sightings) -> None:
        for ports in sightings.ports:
            known = self.ports.get(ports.dpid)
            if ports.version > known.version if known else len(self.ports) < MAX_LIVE_SWITCHES:
                self._put_ports(ports)
        for host in sightings.hosts:
            rival, at = self.hosts.by_mac.get(host.mac), self.ports.get(host.dpid)
            # A sighting older than the switch's record must agree with it.
            gone = at is not None and host.port not in at.edges and host.version <= at.version
            if not gone and (rival is None or _rank(host) > _rank(rival)):
                self._put_host(host)

    def take_news(self) -> list[Sightings]:
        if not (self._unsent_ports or self._unsent_hosts):
            return []
        ports, hosts = self._unsent_ports, self._unsent_hosts
        self._unsent_ports, self._unsent_hosts = {}, {}
        return list(_in_messages(list(ports.values()), list(hosts.values())))

    def everything(self) -> Iterator[Sightings]:
        return _in_messages(list(self.ports.values()), list(self.hosts.by_mac.values()))

    def links(self) -> set[tuple[int, int]]:
        """Each once, the lower dpid first."""
        return {
            (step.dpid, dpid)
            for dpid, steps in self._steps().items()
            for step in steps
            if step.dpid < dpid
        }

    def path(self, dpid: int, in_port: int, host: Host) -> list[Hop] | None:
        """A shortest path that ends at the host's port."""
        tree, hops = self._tree(host.dpid) if dpid != host.dpid else {}, []
        while dpid != host.dpid:
            step = tree.get(dpid)
            if step is None:
                return None
            hops.append(Hop(dpid, in_port, step.out_port))
            dpid, in_port = step.next_dpid, step.next_port
        return [*hops, Hop(dpid, in_port, host.port)]

    def _put_ports(self, ports: Ports) -> None:
        known = self.ports.get(ports.dpid)
        self.ports[ports.dpid] = ports
        if ports == known:
            return
        self.revision += 1
        self._steps_into = None
        self._trees.clear()
        self.hosts.keep_only(ports.dpid, ports.edges)
        if known is None:
            return
        # A new port may have carried traffic before we heard of it; its hosts must be seen again.
        doubtful = set(known.edges) - set(ports.edges) | set(ports.pending) - set(known.pending)
        self.dead_ends += (End(ports.dpid, port) for port in sorted(doubtful))
        for port, far_end in known.heard.items():
            if port in known.trunks and ports.heard.get(port) != far_end:
                self.dead_ends += (End(ports.dpid, port), far_end)

    def _put_host(self, host: Host) -> None:
        known = self.hosts.by_mac.get(host.mac)
        if known and (known.dpid, known.port) != (host.dpid, host.port):
            self.departures.append(known)
        self.hosts.put(host)

    def _steps(self) -> dict[int, list[Step]]:
        """A link counts once each end has heard the other, which a replayed probe cannot fake."""
        if self._steps_into is None:
            self._steps_into = {}
            for dpid, ports in sorted(self.ports.items()):
                for port, end in ports.heard.items():
                    far = self.ports.get(end.dpid)
                    if (
                        far is not None
                        and port in ports.trunks
                        and end.port in far.trunks
                        and far.heard.get(end.port) == End(dpid, port)
                    ):
                        step = Step(dpid, port, end.dpid, end.port)
                        self._steps_into.setdefault(end.dpid, []).append(step)
        return self._steps_into

    def _tree(self, root: int) -> dict[int, Step]:
        if root not in self._trees:
            if len(self._trees) * len(self.ports) > MAX_CACHED_STEPS:
                del self._trees[next(iter(self._trees))]
            steps_into, frontier = self._steps(), deque([root])
            tree = self._trees[root] = {}
            while frontier:
                for step in steps_into.get(frontier.popleft(), ()):
                    if step.dpid not in tree and step.dpid != root:
                        tree[step.dpid] = step
                        frontier.append(step.dpid)
        return self._trees[root]


def _rank(host: Host) -> tuple[int, int, int]:
    return host.version, host.dpid, host.port


def _in_messages(ports: list[Ports], hosts: list[Host]) -> Iterator[Sightings]:
    # Ports first: they decide which hosts are believed.
    remaining_ports, remaining_hosts = iter(ports), iter(hosts)
    while some_ports := tuple(islice(remaining_ports, RECORDS_PER_MESSAGE // 10)):
        yield Sightings(some_ports, ())
    while some_hosts := tuple(islice(remaining_hosts, RECORDS_PER_MESSAGE)):
        yield Sightings((), some_hosts)
