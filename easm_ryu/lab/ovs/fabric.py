"""The fabric of real switches: Mininet on a private Open vSwitch, in a namespace of its own."""

import contextlib
import functools
import itertools
import json
import os
import re
import shutil
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from easm_ryu.errors import InputError, OperationError
from easm_ryu.lab.abstract_fabric import Fabric
from easm_ryu.lab.ovs.backoff import BackoffFix
from easm_ryu.lab.ovs.daemons import OpenVSwitch, private_open_vswitch
from easm_ryu.lab.ovs.hosts import PacketHosts
from easm_ryu.lab.ovs.namespaces import namespace_of, new_namespace, run
from easm_ryu.lab.wiring import Jack, Wiring
from easm_ryu.lab.worker import Worker
from easm_ryu.limits import raise_descriptor_limit
from easm_ryu.topology.model import Topology

if TYPE_CHECKING:
    from easm_ryu.lab.ovs.net import Net

MAX_BACKOFF_MS = 1000

_DEBIAN_PACKAGES = {
    "ovs-vswitchd": "openvswitch-switch",
    "ovsdb-server": "openvswitch-switch",
    "mnexec": "mininet",
    "ifconfig": "net-tools",
    "ip": "iproute2",
    "ethtool": "ethtool",
    "setpriv": "util-linux",
}


def missing_requirement() -> str | None:
    """What stops this fabric from running here, and the fix; or None."""
    if sys.platform != "linux":
        return "the mininet fabric needs Linux; use the builtin fabric"
    if os.geteuid() != 0:
        return "the mininet fabric needs root; use sudo, or the builtin fabric"
    absent = {package for tool, package in _DEBIAN_PACKAGES.items() if not shutil.which(tool)}
    if absent:
        return f"the mininet fabric needs more tools: apt-get install {' '.join(sorted(absent))}"
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about Mininet's use of distutils
            import mininet.net  # noqa: F401
    except ImportError as error:
        return f"the mininet fabric cannot import {error.name}: pip install mininet setuptools"
    if not (Path("/sys/module/openvswitch").exists() or Path("/dev/net/tun").exists()):
        return "the mininet fabric needs the openvswitch kernel module or /dev/net/tun"
    try:
        with new_namespace():
            return None
    except OperationError as error:
        return f"the mininet fabric {error}; in a container, run it with --privileged"


class MininetFabric(Fabric):
    def __init__(
        self,
        wiring: Wiring,
        worker: Worker[PacketHosts],
        net: "Net",
        ovs: OpenVSwitch,
        backoff: BackoffFix,
    ) -> None:
        super().__init__(wiring, worker)
        self.net = net
        self.ovs = ovs
        self._backoff = backoff
        self.link_delay_ms = 0.0  # what is in force, whatever was asked for

    def node(self, dpid: int) -> Any:
        """The Mininet host."""
        self._check(dpid)
        return self.net[self.wiring.host_name(dpid)]

    def bridge(self, dpid: int) -> str:
        self._check(dpid)
        return self.wiring.switch_name(dpid)

    def vsctl(self, *args: str) -> str:
        return self.ovs.vsctl(*args)

    def ofctl(self, *args: str) -> str:
        return self.ovs.ofctl(*args)

    def disable_flow_cache(self) -> None:
        """For flows of one packet, whose cache entries cost Open vSwitch time and save none."""
        self.vsctl("set", "Open_vSwitch", ".", "other_config:flow-limit=0")

    def _connect(self, targets: dict[int, list[str]]) -> None:
        for target in itertools.chain(*targets.values()):
            if not re.fullmatch(r"(tcp|ssl):[\w.:\[\]]+:\d+", target):
                raise InputError(f"a controller is tcp:IP:PORT or ssl:IP:PORT, not {target!r}")
        commands = []
        for dpid, wanted in targets.items():
            bridge = self.bridge(dpid)
            self._backoff.expect(bridge, wanted)
            # Open vSwitch flushes a bridge's flows when its last controller is removed, and this
            # idle listener counts as one. Connections are kept by target, even in new rows.
            if not wanted:
                wanted = [f"punix:{self.ovs.directory}/{bridge}.idle"]
            rows = [f"@{bridge}c{n}" for n in range(len(wanted))]
            for row, target in zip(rows, wanted, strict=True):
                commands += [
                    *("--", f"--id={row}", "create", "Controller", f"target={json.dumps(target)}"),
                    *("type=primary", "connection_mode=out-of-band"),
                    f"max_backoff={MAX_BACKOFF_MS}",
                ]
            commands += ["--", "set", "Bridge", bridge, f"controller=[{','.join(rows)}]"]
        if commands:
            self.vsctl(*commands)

    def _set_link(self, ends: tuple[Jack, Jack], up: bool) -> None:
        with namespace_of(self.ovs.pid):
            for jack in ends:
                run("ip", "link", "set", self.wiring.port_name(jack), "up" if up else "down")

    def _delay_links(self, delays_s: dict[Jack, float]) -> bool:
        from easm_ryu.lab.ovs.net import delay_ports

        with namespace_of(self.ovs.pid):
            return delay_ports({self.wiring.port_name(j): s for j, s in delays_s.items()})

    def _move_host(self, dpid: int, old: Jack, new: Jack) -> None:
        from easm_ryu.lab.ovs.net import finish_checksums, host_address, loose_end

        host, wiring = self.node(dpid), self.wiring
        interface = host.defaultIntf().name
        # The host gives up its end of one cable and takes the end of another, under the same name.
        with namespace_of(host.pid):
            run("ip", "link", "set", interface, "down")
            run("ip", "link", "set", interface, "name", loose_end(wiring, old))
            run("ip", "link", "set", loose_end(wiring, old), "netns", str(self.ovs.pid))
        with namespace_of(self.ovs.pid):
            run("ip", "link", "set", loose_end(wiring, new), "netns", str(host.pid))
        with namespace_of(host.pid):
            run("ip", "link", "set", loose_end(wiring, new), "name", interface)
            run("ip", "address", "add", host_address(wiring, dpid), "dev", interface)
            finish_checksums(interface, self.ovs)
            run("ip", "link", "set", interface, "address", self.host(dpid).mac.hex(":"), "up")
        self._worker.call(PacketHosts.bind, dpid)

    def _flow_count(self, dpid: int) -> int:
        return int(self.ofctl("dump-aggregate", self.bridge(dpid)).rpartition("flow_count=")[2])


@contextlib.contextmanager
def open_mininet(topology: Topology, link_delay_ms: float = 0.0) -> Iterator[MininetFabric]:
    """`link_delay_ms` needs netem in the kernel; the fabric's attribute says if it took effect."""
    if missing := missing_requirement():
        raise OperationError(missing)
    from easm_ryu.lab.ovs.net import running_net  # only now is Mininet known to exist

    raise_descriptor_limit()
    wiring = Wiring.of(topology)
    with new_namespace(), private_open_vswitch() as ovs, running_net(wiring, ovs) as net:
        pids = {dpid: net[wiring.host_name(dpid)].pid for dpid in wiring.hosts}
        with (
            contextlib.closing(Worker(functools.partial(PacketHosts, wiring, pids))) as worker,
            contextlib.closing(BackoffFix(ovs)) as backoff,
        ):
            fabric = MininetFabric(wiring, worker, net, ovs, backoff)
            delays_s = dict.fromkeys(topology.links, link_delay_ms / 1000)
            if link_delay_ms and fabric.delay_links(delays_s):
                fabric.link_delay_ms = link_delay_ms
            yield fabric
