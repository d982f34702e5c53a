"""Open vSwitch, Linux bridges and Linux hosts, cabled in any way and recabled as they run."""

import contextlib
import itertools
import socket
import subprocess
import time
from pathlib import Path

from easm_ryu.admin.supervisor import tethered
from easm_ryu.lab.ovs.daemons import private_open_vswitch
from easm_ryu.lab.ovs.hosts import set_receive_buffer
from easm_ryu.lab.ovs.namespaces import namespace_of, new_namespace, run

BROADCAST = b"\xff" * 6
_ETH_P_ALL = 3


def ip(*commands):
    run("ip", "-batch", "-", script="\n".join(commands))


class Host:
    def __init__(self, stack, number, namespace):
        self.mac = bytes([2, 0, 0, 0, 0, number])
        self.ip, self.ip6 = f"10.0.0.{number}", f"fd00::{number}"
        self._stack, self._frames = stack, []
        with namespace:
            self._holder = stack.enter_context(subprocess.Popen(tethered(["sleep", "300"])))
        stack.callback(self._holder.kill)

    def inside(self):
        return namespace_of(self._holder.pid)

    def take(self, interface):
        """Makes that interface its eth0."""
        ip(f"link set {interface} netns {self._holder.pid}")
        with self.inside():
            ip(f"link set {interface} name eth0", f"link set eth0 address {self.mac.hex(':')}")
            # It has IPv6, but says nothing unless it is asked.
            ip("link set eth0 addrgenmode none", "link set eth0 up")
            ip(f"address add {self.ip}/24 dev eth0")
            run("ethtool", "-K", "eth0", "tx", "off")
            self._socket = self._stack.enter_context(packet_socket("eth0"))

    def use_local_port(self, interface):
        # The userspace datapath leaves this kernel a copy of what reaches any other port.
        Path("/proc/sys/net/ipv4/conf/all/arp_ignore").write_text("1")
        ip(f"link set {interface} up")
        ip(f"address add {self.ip}/24 dev {interface}")
        self._socket = self._stack.enter_context(packet_socket(interface))

    def enable_ipv6(self):
        with self.inside():
            Path("/proc/sys/net/ipv6/conf/eth0/disable_ipv6").write_text("0")
            ip(f"address add {self.ip6}/64 dev eth0 nodad")

    def give_up(self, pid, name):
        """Leaves its cable plugged in and up, as a VM leaves its old port."""
        with self.inside():
            ip("link set eth0 down", f"link set eth0 name {name}", f"link set {name} netns {pid}")
        ip(f"link set {name} address 06:00:00:00:00:01 up")

    def configure(self, *commands):
        with self.inside():
            ip(*commands)

    def pings(self, address, *options, within_s=2):
        with self.inside():
            command = ["ping", "-c1", "-i0.02", f"-w{within_s}", *options, address]
            return subprocess.run(command, capture_output=True).returncode == 0

    def udp_socket(self, family=socket.AF_INET):
        with self.inside():
            sock = self._stack.enter_context(socket.socket(family, socket.SOCK_DGRAM))
        set_receive_buffer(sock, 4 << 20)
        sock.settimeout(5)
        return sock

    def send(self, frame):
        self._socket.send(frame)

    def received(self):
        with contextlib.suppress(BlockingIOError):
            while True:
                frame, (_, _, direction, *_) = self._socket.recvfrom(2048)
                if direction != socket.PACKET_OUTGOING:
                    self._frames.append(frame)
        return self._frames


def packet_socket(interface):
    sock = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0)
    set_receive_buffer(sock, 4 << 20)
    sock.bind((interface, _ETH_P_ALL))
    sock.setblocking(False)
    return sock


class Cabling:
    """A switch is known by its dpid, and a Linux bridge by its name."""

    def __init__(self, stack, count, cables=(), ipv6=False):
        stack.enter_context(new_namespace())
        if ipv6:  # as in Mininet, where the switches' own interfaces then speak
            Path("/proc/sys/net/ipv6/conf/default/disable_ipv6").write_text("0")
        self.ovs = stack.enter_context(private_open_vswitch())
        self.dpids, self.hosts, self.cluster = range(1, count + 1), [], None
        self._stack, self._serials = stack, itertools.count(1)
        commands = []
        for dpid in self.dpids:
            commands += (
                *(
                    "--",
                    "add-br",
                    f"s{dpid}",
                    "--",
                    "set",
                    "Bridge",
                    f"s{dpid}",
                    "fail_mode=secure",
                ),
                f"datapath_type={'netdev' if self.ovs.userspace else 'system'}",
                *(f"other_config:datapath-id={dpid:016x}", "other_config:disable-in-band=true"),
                "protocols=OpenFlow13",
            )
        self.ovs.vsctl(*commands)
        for a, b in cables:
            self.join(a, b)

    def join(self, *nodes):
        """Cables switches, bridges or hosts. Returns the name of the cable's end at each."""
        ends = [f"v{next(self._serials)}" for _ in nodes]
        ip(f"link add {ends[0]} type veth peer name {ends[1]}", *(f"link set {e} up" for e in ends))
        for node, end in zip(nodes, ends, strict=True):
            if isinstance(node, Host):
                node.take(end)
            elif isinstance(node, str):
                ip(f"link set {end} master {node}")
            else:
                self.ovs.vsctl("add-port", f"s{node}", end)
        return ends

    def bridge(self, *dpids, passes_lldp=False, snoops=True):
        name = f"br{next(self._serials)}"
        # One that snoops sends IGMP itself, which gives it away as more than a cable.
        snoops = int(snoops and not passes_lldp)
        options = f"mcast_snooping {snoops} group_fwd_mask {0x4000 * passes_lldp}"
        ip(f"link add {name} type bridge {options}", f"link set {name} up")
        for dpid in dpids:
            self.join(name, dpid)
        return name

    def host(self, on):
        self.hosts.append(host := Host(self._stack, len(self.hosts) + 1, new_namespace()))
        self.join(host, on)
        return host

    def local_host(self, dpid):
        """The machine that the switches run on."""
        self.hosts.append(host := Host(self._stack, len(self.hosts) + 1, contextlib.nullcontext()))
        # Open vSwitch would put back an address that it had not set, taking the port down to do so.
        self.ovs.vsctl("set", "Bridge", f"s{dpid}", f'other_config:hwaddr="{host.mac.hex(":")}"')
        host.use_local_port(f"s{dpid}")
        return host

    def connect(self, cluster, dpids=()):
        self.cluster = cluster
        for dpid in dpids or self.dpids:
            targets = (cluster.target(name, dpid) for name in cluster.members)
            self.ovs.vsctl("set-controller", f"s{dpid}", *targets)

    def until_sorted(self, links, dpids=()):
        """Both controllers have switches, every port is sorted, and these links are known."""

        def is_sorted(status):
            switches = [s for s in status["switches"] if s["dpid"] in (dpids or self.dpids)]
            return (
                {s["master"] for s in switches} == {"c1", "c2"}
                and not any(s["pending_ports"] for s in switches)
                and {tuple(link) for link in status["links"]} == set(links)
            )

        self.cluster.until_all(is_sorted, f"find the links {links}", 20)

    def segments(self):
        return [[end["dpid"] for end in ends] for ends in self.cluster.status()["segments"]]

    def packet_ins(self):
        return self.cluster.total("easm_packet_ins_offered_total")

    def frame(self, sender, to=BROADCAST):
        return (to + sender.mac + b"\x88\xb5" + b"%d." % next(self._serials)).ljust(60, b"x")

    def assert_all_ping(self):
        pairs = itertools.permutations(self.hosts, 2)
        lost = [(a.ip, b.ip) for a, b in pairs if not a.pings(b.ip, "-c2")]
        assert not lost, lost

    def assert_once_each(self, sender, frames, gap_s=0.0):
        """Sends them, and then one more: by the time that is through, their echoes would be."""
        others = [host for host in self.hosts if host is not sender]
        for batch in (frames, [self.frame(sender)]):
            for frame in batch:
                sender.send(frame)
                time.sleep(gap_s)
            self.cluster.until(
                lambda batch=batch: all({*batch} <= {*host.received()} for host in others),
                "deliver to every host",
                5,
            )
        for frame in frames:
            counts = [host.received().count(frame) for host in self.hosts]
            assert counts == [int(host is not sender) for host in self.hosts], counts

    def assert_serves_everyone(self):
        self.assert_all_ping()
        for host in self.hosts:  # through a controller, and then by rules
            self.assert_once_each(host, [self.frame(host)])
            self.assert_once_each(host, [self.frame(host)])
