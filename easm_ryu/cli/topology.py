"""`easm topology`, and the flags with which other commands choose one."""

import argparse
import json

from easm_ryu.topology.components import components, largest_component
from easm_ryu.topology.model import Topology, neighbours
from easm_ryu.topology.sources import load_topology

SOURCE_HELP = (
    "os3e, paper-example, zoo:NAME, sndlib:NAME, fattree:K, tree:DEPTH,FANOUT, linear:N, ring:N, "
    "or a file: GML, GraphML, GEXF, SNDlib, node-link JSON, an edge list or an adjacency matrix"
)


def add_component_flag(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--largest-component", action="store_true", help="keep only the largest connected part"
    )


def add_network_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--topology", default="os3e", metavar="SOURCE", help=f"{SOURCE_HELP} (default: os3e)")
    add_component_flag(parser)
    add("--controllers", type=int, default=4, metavar="N", help="default: 4")


def chosen_topology(source: str, args: argparse.Namespace) -> Topology:
    topology = load_topology(source)
    return largest_component(topology) if args.largest_component else topology


def configure_topology(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "example: easm topology zoo:Geant2012 --json"
    parser.add_argument("source", metavar="SOURCE", help=SOURCE_HELP)
    add_component_flag(parser)
    parser.add_argument("--json", action="store_true", help="print one JSON document")


def run_topology(args: argparse.Namespace) -> None:
    topology = chosen_topology(args.source, args)
    parts = len(components(topology))
    if args.json:
        switches = [
            {key: value for key, value in vars(switch).items() if value is not None}
            for switch in topology.switches
        ]
        document = {
            "name": topology.name,
            "switches": switches,
            "links": topology.links,
            "components": parts,
            "notes": topology.notes,
        }
        if topology.given_km:
            document["link_km"] = [topology.given_km.get(link) for link in topology.links]
        print(json.dumps(document))
        return
    shape = "connected" if parts == 1 else f"in {parts} components"
    print(
        f"{topology.name}: {len(topology.switches)} switches, {len(topology.links)} links, {shape}"
    )
    for note in topology.notes:
        print(f"note: {note}")
    adjacent = neighbours(topology.links)
    width = max(len(switch.name) for switch in topology.switches)
    print(f"\n{'dpid':>5}  {'name':<{width}}  linked to")
    for switch in topology.switches:
        linked = " ".join(str(dpid) for dpid in adjacent.get(switch.dpid, ()))
        print(f"{switch.dpid:>5}  {switch.name:<{width}}  {linked}".rstrip())
