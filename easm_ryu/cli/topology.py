"""`easm topology`."""

import argparse
import json

from easm_ryu.topology.components import components, largest_component
from easm_ryu.topology.model import neighbours
from easm_ryu.topology.sources import load_topology

SOURCE_HELP = "os3e, paper-example, zoo:NAME, sndlib:NAME, or a .gml, .graphml, .json or .csv file"


def configure_topology(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "example: easm topology zoo:Geant2012 --json"
    parser.add_argument("source", metavar="SOURCE", help=SOURCE_HELP)
    parser.add_argument(
        "--largest-component", action="store_true", help="keep only the largest connected part"
    )
    parser.add_argument("--json", action="store_true", help="print one JSON document")


def run_topology(args: argparse.Namespace) -> None:
    topology = load_topology(args.source)
    if args.largest_component:
        topology = largest_component(topology)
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
