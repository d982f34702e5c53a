"""Joins the cluster file to its topology: the switches' names, and where the controllers sit."""

import logging
from collections.abc import Iterable

from easm_ryu.config import ClusterConfig, ControllerConfig
from easm_ryu.errors import InputError
from easm_ryu.topology.legacy import load_legacy_topology
from easm_ryu.topology.model import Topology, parse_dpid

log = logging.getLogger("easm")

NO_TOPOLOGY = Topology("discovered", (), ())


def topology_of(config: ClusterConfig) -> Topology:
    """Bridges carry the dpids of the release that the cluster began on, so those are kept."""
    if config.topology is None or config.path is None:
        return NO_TOPOLOGY
    try:
        topology = load_legacy_topology(config.topology, config.path.parent)
    except InputError as error:
        raise InputError(f"{config.path}, topology: {error}") from None
    for note in topology.notes:
        log.warning("topology %s: %s", config.topology, note)
    return topology


def resolve_sites(
    controllers: Iterable[ControllerConfig], topology: Topology, origin: object
) -> dict[str, int]:
    sites = {}
    for controller in controllers:
        if controller.site is None:
            continue
        try:
            site = controller.site
            dpid = topology.resolve(site) if topology.switches else parse_dpid(str(site))
            if dpid is None:
                raise InputError(f"{controller.site!r} is no dpid, and names need a topology")
        except InputError as error:
            raise InputError(f"{origin}, site of {controller.id}: {error}") from None
        sites[controller.id] = dpid
    return sites
