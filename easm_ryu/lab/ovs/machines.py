"""Controllers on machines of their own, as network namespaces, with nftables to cut them off.

For use inside the Mininet fabric, whose namespace holds the switches' end of the network.
Controller n is 10.200.n.1. It also answers on one address for each switch, which that switch
dials, so that a rule can cut it off from some switches and not from others.
"""

import subprocess
from collections.abc import Iterable
from functools import partial
from typing import Any

from easm_ryu.lab.controllers import LabCluster, launch
from easm_ryu.lab.ovs.namespaces import new_namespace, run
from easm_ryu.topology.model import Topology

MAX_SWITCHES = 200
_CHAINS = """table inet lab {
    chain input { type filter hook input priority 0; }
    chain output { type filter hook output priority 0; }
}"""
_run = partial(run, timeout_s=30)


class MachineCluster(LabCluster):
    def __init__(self, topology: Topology, count: int, **options: Any) -> None:
        if len(topology.switches) > MAX_SWITCHES:
            raise ValueError(f"at most {MAX_SWITCHES} switches")
        hosts = [f"10.200.{n}.1" for n in range(1, count + 1)]
        super().__init__(topology, count, hosts=hosts, **options)
        self._positions = {dpid: n for n, dpid in enumerate(topology.names, 10)}
        self._holders: list[subprocess.Popen[bytes]] = []

    def _prepare(self) -> None:
        bridge = "link add control up type bridge\naddress add 10.200.0.1/16 dev control\n"
        _run("ip", "-batch", "-", script=bridge)
        text = (self.directory / "easm.toml").read_text()
        for name, member in self.members.items():
            self._build(name, member.number)
            text = text.replace(f'"{member.openflow}"', f'"0.0.0.0:{member.openflow.port}"')
        (self.directory / "easm.toml").write_text(text)

    def __exit__(self, *_: object) -> None:
        super().__exit__()
        for holder in self._holders:
            holder.kill()
            holder.wait()

    def _build(self, name: str, number: int) -> None:
        """A sleeping process holds the namespace, so nothing is left in /run/netns."""
        with new_namespace():
            holder = launch(["sleep", "86400"], self.directory / f"{name}.log", {})
        self._holders.append(holder)
        self.prefixes[name] = enter = ("nsenter", "--net", f"--target={holder.pid}")
        cable = f"link add {name} up master control type veth peer name eth0 netns {holder.pid}"
        _run("ip", *cable.split())
        setup = (
            f"address add 10.200.{number}.1/16 dev eth0",
            "link set eth0 up",
            f"route add local 10.200.{number}.0/24 dev lo",
        )
        _run(*enter, "ip", "-batch", "-", script="\n".join(setup))
        self._nft(name, _CHAINS)

    def target(self, name: str, dpid: int) -> str:
        return f"tcp:{self._address(name, dpid)}:{self.members[name].openflow.port}"

    def cut_peers(self, side: Iterable[str], other: Iterable[str], one_way: bool = False) -> None:
        """Packets from `side` to `other` vanish, and those going back unless `one_way`."""
        pairs = [(a, b) for a in side for b in other]
        for sender, receiver in pairs if one_way else pairs + [(b, a) for a, b in pairs]:
            source = self.members[sender].sync.host
            self._nft(receiver, f"add rule inet lab input ip saddr {source} drop")

    def cut_switches(self, name: str, dpids: Iterable[int]) -> None:
        addresses = ", ".join(self._address(name, dpid) for dpid in dpids)
        self._nft(
            name,
            f"add rule inet lab input ip daddr {{ {addresses} }} drop\n"
            f"add rule inet lab output ip saddr {{ {addresses} }} drop",
        )

    def heal(self) -> None:
        for name in self.members:
            self._nft(name, "flush table inet lab")

    def _address(self, name: str, dpid: int) -> str:
        return f"10.200.{self.members[name].number}.{self._positions[dpid]}"

    def _nft(self, name: str, script: str) -> None:
        _run(*self.prefixes[name], "nft", "-f", "-", script=script + "\n")
