"""Topologies for people who run `mn` themselves, on the system's Open vSwitch.

With the cluster of `easm init --topology os3e --controllers 4` running:

    sudo .venv/bin/mn --custom mininet_scripts/custom.py --topo os3e \\
        --switch ovs,protocols=OpenFlow13 \\
        --controller remote,port=6653 --controller remote,port=6654 \\
        --controller remote,port=6655 --controller remote,port=6656

Use the `mn` of the environment that easm-ryu is installed in, and the `openflow` ports of your
easm.toml. `--topo easm,SOURCE` takes anything that `easm topology` does: `easm,paper-example`,
`easm,zoo:Abilene`, a file. The Nth switch is sN and has the topology's dpid; hN is on its port 1.

Without the openvswitch kernel module, add `datapath=user` to `--switch`, and run
`py [h.cmd("ethtool -K", h.intf(), "tx off") for h in net.hosts]` at the prompt, or TCP hangs.
"""

import ipaddress

from mininet.topo import Topo

from easm_ryu.errors import InputError
from easm_ryu.lab.wiring import HOST_PORT, Wiring
from easm_ryu.topology.sources import load_topology


def easm_topo(source: str = "os3e") -> Topo:
    try:
        wiring = Wiring.of(load_topology(str(source)))
    except InputError as error:
        # mn answers any other exception with its cleanup, which kills controllers by name.
        raise SystemExit(str(error)) from None
    topo = Topo()
    for dpid, (mac, ip) in wiring.hosts.items():
        switch = topo.addSwitch(wiring.switch_name(dpid), dpid=f"{dpid:016x}")
        host = topo.addHost(
            wiring.host_name(dpid), mac=mac.hex(":"), ip=f"{ipaddress.ip_address(ip)}/8"
        )
        topo.addLink(host, switch, 0, HOST_PORT)
    for a, b in wiring.links.values():
        topo.addLink(wiring.switch_name(a.dpid), wiring.switch_name(b.dpid), a.port, b.port)
    return topo


topos = {"os3e": easm_topo, "easm": easm_topo}
