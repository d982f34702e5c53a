"""Builds a Mininet network that touches nothing outside its own namespaces.

Left to itself Mininet raises sysctls for the whole machine when it starts, uses the system's Open
vSwitch, and kills processes by name in `stop` and `iperf`. The classes here do none of that.
"""

import contextlib
import ipaddress
import select
import shlex
import subprocess
import time
from collections.abc import Iterator, Sequence
from typing import Any

from mininet.log import output
from mininet.net import Mininet
from mininet.node import Node, OVSSwitch

from easm_ryu.errors import OperationError
from easm_ryu.lab.interrupts import interrupts_deferred
from easm_ryu.lab.ovs.daemons import OpenVSwitch
from easm_ryu.lab.ovs.namespaces import disable_ipv6, namespace_of, run
from easm_ryu.lab.wiring import HOST_PORT, Jack, Wiring

_IPERF_PORT = "5099"
_IPERF_GRACE_S = 10


class Shell(Node):  # type: ignore[misc]
    def read(self, size: int = 1024) -> str:
        """Mininet would wait for ever on a dead shell, and Ctrl-C can kill one as it starts."""
        readable = select.poll()  # Mininet's own also wakes for writing
        readable.register(self.stdout, select.POLLIN)
        while len(self.readbuf) < size and not readable.poll(100):
            if self.shell.poll() is not None:
                raise OperationError(f"the shell of Mininet's {self.name} has exited")
        return str(super().read(size))


class Bridge(Shell, OVSSwitch):  # type: ignore[misc]
    @classmethod
    def setup(cls) -> None:
        """Mininet would look for the system's Open vSwitch, and exit without it."""

    @classmethod
    def isOldOVS(cls) -> bool:
        return False


class Net(Mininet):  # type: ignore[misc]
    def __init__(self) -> None:
        inited, Mininet.inited = Mininet.inited, True  # skips the sysctls
        try:
            super().__init__(switch=Bridge, host=Shell, controller=None, build=False)
        finally:
            Mininet.inited = inited

    def stop(self) -> None:
        """End the nodes' shells. Links and bridges go with the namespace."""
        for node in self.hosts + self.switches:
            if node.shell:
                for registry in Node.inToNode, Node.outToNode:
                    registry.pop(node.stdin.fileno(), None)
                node.shell.kill()
                node.cleanup()

    def iperf(self, hosts: Sequence[Any] | None = None, seconds: float = 5) -> list[str]:
        """TCP throughput from the first host to the last, as [server's, client's] figures."""
        client, server = hosts or (self.hosts[0], self.hosts[-1])
        iperf = ["timeout", str(seconds + _IPERF_GRACE_S), "iperf", "-p", _IPERF_PORT]
        with namespace_of(server.pid):
            listener = subprocess.Popen(
                [*iperf, "-s", "-P", "1"], stdout=subprocess.PIPE, text=True
            )
        with listener:
            try:
                with namespace_of(server.pid):
                    while listener.poll() is None and not run("ss", "-Hlt", f"sport {_IPERF_PORT}"):
                        time.sleep(0.01)
                with namespace_of(client.pid):
                    sent = run(*iperf, "-c", server.IP(), "-t", str(seconds))
                rates = [self._parseIperf(text) for text in (listener.communicate()[0], sent)]
            finally:
                listener.terminate()
        output(f"*** Results: {rates}\n")
        return rates


@contextlib.contextmanager
def running_net(wiring: Wiring, ovs: OpenVSwitch) -> Iterator[Net]:
    net = Net()
    try:
        _add_nodes(net, wiring, ovs)
        _add_cables(net, wiring)
        net.build()
        for host in net.hosts:
            with namespace_of(host.pid):
                finish_checksums(host.defaultIntf().name, ovs)
        _add_bridges(wiring, ovs)
        yield net
    finally:
        with interrupts_deferred():
            net.stop()


def finish_checksums(interface: str, ovs: OpenVSwitch) -> None:
    """The userspace datapath forwards offloaded checksums unfinished: ping works, TCP hangs."""
    if ovs.userspace:
        run("ethtool", "-K", interface, "tx", "off")


def loose_end(wiring: Wiring, jack: Jack) -> str:
    """The name of the far end of an edge port's cable while no host has it."""
    return f"{wiring.switch_name(jack.dpid)}-end{jack.port}"


def host_address(wiring: Wiring, dpid: int) -> str:
    return f"{ipaddress.ip_address(wiring.hosts[dpid].ip)}/8"


def delay_ports(delays_s: dict[str, float]) -> bool:
    """False if the kernel has no netem. Call it last: Open vSwitch clears a new port's qdisc."""

    def netem(delay_s: float) -> tuple[str, ...]:
        return ("root", "netem", "delay", f"{1000 * delay_s:.3f}ms", "limit", "10000")

    try:
        run("tc", "qdisc", "add", "dev", "lo", *netem(0.001))
    except OperationError:
        return False
    run("tc", "qdisc", "del", "dev", "lo", "root")
    for port, delay_s in delays_s.items():
        run("tc", "qdisc", "replace", "dev", port, *netem(delay_s))
    return True


def _add_nodes(net: Net, wiring: Wiring, ovs: OpenVSwitch) -> None:
    exports = shlex.join(f"{name}={value}" for name, value in ovs.environment.items())
    for dpid, (mac, _) in wiring.hosts.items():
        with interrupts_deferred():  # `stop` cannot end a shell that is not yet in the net
            switch = net.addSwitch(wiring.switch_name(dpid), dpid=f"{dpid:016x}")
            host = net.addHost(
                wiring.host_name(dpid), ip=host_address(wiring, dpid), mac=mac.hex(":")
            )
        switch.cmd(f"export {exports}")
        with namespace_of(host.pid):
            disable_ipv6()


def _add_cables(net: Net, wiring: Wiring) -> None:
    def end(jack: Jack, side: int) -> dict[str, object]:
        return {
            f"node{side}": wiring.switch_name(jack.dpid),
            f"port{side}": jack.port,
            f"addr{side}": wiring.port_mac(jack).hex(":"),
        }

    for dpid, spare in wiring.spares.items():
        net.addLink(wiring.host_name(dpid), **end(Jack(dpid, HOST_PORT), 2))
        run(
            *("ip", "link", "add", wiring.port_name(spare), "up"),
            *("address", wiring.port_mac(spare).hex(":")),
            *("type", "veth", "peer", "name", loose_end(wiring, spare)),
        )
    for a, b in wiring.links.values():
        net.addLink(**end(a, 1), **end(b, 2))


def _add_bridges(wiring: Wiring, ovs: OpenVSwitch) -> None:
    commands = []
    for dpid in wiring.hosts:
        bridge = wiring.switch_name(dpid)
        commands += [
            *("--", "add-br", bridge, "--", "set", "Bridge", bridge),
            f"datapath_type={'netdev' if ovs.userspace else 'system'}",
            f"other_config:datapath-id={dpid:016x}",
            *("fail_mode=secure", "protocols=OpenFlow13", "other_config:disable-in-band=true"),
        ]
        for jack in wiring.jacks(dpid):
            port = wiring.port_name(jack)
            commands += ["--", "add-port", bridge, port]
            commands += ["--", "set", "Interface", port, f"ofport_request={jack.port}"]
    ovs.vsctl(*commands)
    errors = ovs.vsctl("--bare", "--columns=error", "list", "Interface").strip()
    if errors:
        raise OperationError(f"Open vSwitch could not add a port: {errors.splitlines()[0]}")
    if ovs.userspace:
        ovs.enlarge_port_buffers()
