"""A network to run controllers against: OpenFlow 1.3 switches, one host on each, and traffic.

    with open_fabric("builtin", topology) as fabric:
        fabric.connect({switch.dpid: ["tcp:127.0.0.1:6653"] for switch in topology.switches})
        fabric.announce_hosts()
        fabric.offer({7: 500.0})
        ...
        assert fabric.settle(timeout_s=5).missing == 0

A host is known by the dpid of the switch that it started on.
"""

from contextlib import AbstractContextManager

from easm_ryu.errors import InputError, suggest
from easm_ryu.lab.abstract_fabric import Fabric
from easm_ryu.topology.model import Topology

__all__ = ["KINDS", "Fabric", "open_fabric"]

KINDS = ("builtin", "mininet")


def open_fabric(kind: str, topology: Topology) -> AbstractContextManager[Fabric]:
    """Leaving the context, in any way, leaves nothing behind.

    "builtin" needs no privileges. "mininet" needs root, and moves the calling thread into a new
    network namespace meanwhile: start controllers inside the context, and from that thread.
    """
    if kind == "builtin":
        from easm_ryu.lab.builtin.fabric import open_builtin

        return open_builtin(topology)
    if kind == "mininet":
        from easm_ryu.lab.ovs.fabric import open_mininet

        return open_mininet(topology)
    raise InputError(f"the fabric is {' or '.join(KINDS)}, not {kind!r}{suggest(kind, KINDS)}")
