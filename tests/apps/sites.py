"""One network on Open vSwitch, under one plain controller or under three of ours."""

import contextlib
import itertools
import json
import os
import re
import signal
import time
import urllib.request
from collections import Counter

from easm_ryu.admin.supervisor import MANAGER
from easm_ryu.lab.controllers import LabCluster, launch
from easm_ryu.lab.fabric import open_fabric
from easm_ryu.lab.traffic import BROADCAST, arp
from easm_ryu.lab.wiring import Host
from tests.system.support import failovers, network

SQUARE = network(4, [(1, 2), (2, 3), (3, 4), (4, 1)])
PATIENCE_S = 90
# By default one run tries both, and shows that copies with and without it agree.
WITHOUT_FAST_PATH = {"mixed": {"c2"}, "on": set(), "off": {"c1", "c2", "c3"}}[
    os.environ.get("EASM_TEST_FAST_PATH", "mixed")
]


STAGES = ("start", "migration", "drain", "freeze", "kill", "restart")


def until(condition, what):
    deadline = time.monotonic() + PATIENCE_S
    while True:
        with contextlib.suppress(OSError):  # a REST API that is not up yet
            if result := condition():
                return result
        assert time.monotonic() < deadline, f"waited in vain to {what}"
        time.sleep(0.1)


class Site:
    """What hosts and REST clients can see. Each fabric has a loopback of its own."""

    def __init__(self, stack, topology):
        self.stack = stack
        self.fabric = stack.enter_context(open_fabric("mininet", topology))
        self.dpids = list(topology.names)
        self._questions = itertools.count(1)

    def rest(self, path, method="GET", body=None, port=None):
        data = None if body is None else json.dumps(body).encode()
        url = f"http://127.0.0.1:{port or self.rest_ports[0]}{path}"
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with opener.open(urllib.request.Request(url, data, method=method), timeout=20) as response:
            return json.loads(response.read() or "null")

    def everywhere(self, path, digest=lambda answer: answer):
        """The answer, on which every controller must agree."""
        first, *others = (digest(self.rest(path, port=port)) for port in self.rest_ports)
        assert all(other == first for other in others), (first, others)
        return first

    def ofctl(self, command, dpid, *args):
        return self.fabric.ofctl(command, self.fabric.bridge(dpid), *args)

    def forget(self, rule):
        """Empties the hosts' ARP caches and deletes such rules, so that the app must work again."""
        for dpid in self.dpids:
            self.fabric.node(dpid).cmd("ip neigh flush all")
            for line in self.ofctl("dump-flows", dpid, "--no-stats").splitlines():
                if found := re.search(rf"{rule}\S*", line):
                    self.ofctl("del-flows", dpid, "--strict", found[0])
        self.fabric.ovs.appctl("revalidator/purge")

    def pings(self, count=1):
        """For each pair of hosts: replies, and duplicates."""
        nodes = {dpid: self.fabric.node(dpid) for dpid in self.dpids}
        seen = {}
        for a, b in itertools.combinations(nodes, 2):
            text = nodes[a].cmd(f"ping -n -c {count + 1} -i 0.05 -W 1 {nodes[b].IP()}")
            seen[a, b] = (" 0 received" not in text and ", 0% packet" in text, "DUP" in text)
        return {pair: "twice" if twice else is_ok for pair, (is_ok, twice) in seen.items()}

    def broadcast(self):
        """How often each host gets one ARP request for an address that nobody has."""
        counts, sender = Counter(), self.dpids[0]
        nobody = (Host(BROADCAST, bytes([10, 9, 9, next(self._questions)])) for _ in range(2))
        first, second = (arp(1, self.fabric.host(sender), each, BROADCAST) for each in nobody)

        def has_arrived(frame):
            for dpid in self.dpids:
                counts.update((dpid, got[:42]) for got in self.fabric.received(dpid))
            return all(counts[dpid, frame[:42]] for dpid in self.dpids[1:])

        has_arrived(first)  # makes room in the hosts' buffers
        for frame in (first, second):  # once the second is through, echoes of the first would be
            self.fabric.send(sender, frame)
            until(lambda frame=frame: has_arrived(frame), "deliver a broadcast")
        return [counts[dpid, first[:42]] for dpid in self.dpids]


class Plain(Site):
    rest_ports = (8080,)

    def __init__(self, stack, topology, arguments, env, folder, manager=MANAGER):
        super().__init__(stack, topology)
        self._log = folder / "plain.log"
        options = ("--ofp-listen-host", "127.0.0.1", "--ofp-tcp-listen-port", "6653")
        process = launch([*manager, *options, *arguments], self._log, env)
        stack.callback(process.wait)
        stack.callback(process.kill)
        self.fabric.connect({dpid: ["tcp:127.0.0.1:6653"] for dpid in self.dpids})

    def logs(self):
        return [self._log.read_text()]

    def disturbances(self):
        yield from STAGES


class MixedCluster(LabCluster):
    def _prepare(self):
        text = (self.directory / "easm.toml").read_text()
        (self.directory / "slow.toml").write_text(
            text.replace("[apps]", "[apps]\nfast_path = false")
        )

    def config_file(self, name):
        return self.directory / ("slow.toml" if name in WITHOUT_FAST_PATH else "easm.toml")


class Clustered(Site):
    def __init__(self, stack, topology, arguments, env, folder, manager=MANAGER, packet_ins=None):
        super().__init__(stack, topology)
        apps = {
            "mode": "replicas",
            "packet_ins": packet_ins or os.environ.get("EASM_TEST_PACKET_INS", "auto"),
        }
        options = {"forwarding": "none", "apps": apps, "autostart": False}
        self.cluster = cluster = stack.enter_context(
            MixedCluster(topology, 3, sites=[1, 2, 3], arguments=arguments, env=env, **options)
        )
        stack.callback(lambda: [print(f"--- log\n{log[-5000:]}") for log in self.logs()])
        cluster.manager = manager
        cluster.start(*cluster.members)
        cluster.connect(self.fabric)
        self._until_served()
        slow = {c for c in cluster.members if "fast path for apps is on" not in cluster.log(c)}
        assert slow == WITHOUT_FAST_PATH

    @property
    def rest_ports(self):
        return [8080 + 100 * (int(name[1]) - 1) for name in sorted(self.cluster.processes)]

    def logs(self):
        return [self.cluster.log(name) for name in self.cluster.members]

    def disturbances(self):
        """In the end a copy that has restarted serves every switch, alone."""
        cluster = self.cluster
        yield "start"
        for dpid, master in cluster.masters().items():
            cluster.migrate(dpid, f"c{int(master[1]) % 3 + 1}")
        yield "migration"
        self._drain(drained := self.leader())
        cluster.until(lambda: self.leader() != drained, "hand the lead over")
        cluster.client.change("DELETE", "drains", drained)
        yield "drain"
        assert cluster.refused_writes() == 0
        cluster.migrate(1, frozen := self.leader())
        process = cluster.processes.pop(frozen)
        self.stack.callback(process.send_signal, signal.SIGKILL)
        process.send_signal(signal.SIGSTOP)
        self._until_served()
        yield "freeze"
        process.send_signal(signal.SIGCONT)
        cluster.processes[frozen] = process
        self._until_served()
        cluster.migrate(1, killed := self.leader())
        cluster.stop(killed, signal.SIGKILL)
        self._until_served()
        assert failovers(cluster, self.leader())
        yield "kill"
        cluster.start(killed)
        self._until_served()
        for other in cluster.members.keys() - {killed}:
            self._drain(other)
        cluster.until(lambda: self.leader() == killed, "take the lead")
        yield "restart"
        assert not any("may be lost" in log or "has not made" in log for log in self.logs())

    def apps(self):
        return self.cluster.status(min(self.cluster.processes))["apps"]

    def leader(self):
        return self.cluster.until(lambda: self.apps()["leader"], "elect a leader")

    def _drain(self, name):
        self.cluster.client.change("PUT", "drains", name)
        self.cluster.until_all(
            lambda status: all(s["master"] not in (name, None) for s in status["switches"]),
            f"drain {name}",
            PATIENCE_S,
        )

    def _until_served(self):
        running = set(self.cluster.processes)

        def is_served(status):
            ready = {c["id"] for c in status["controllers"] if c["apps"] == "ready"}
            return (ready == running and status["apps"]["leader"] in running) and all(
                s["master"] in running and set(s["connected"]) == running
                for s in status["switches"]
            )

        self.cluster.until_all(is_served, "serve every switch", PATIENCE_S)
