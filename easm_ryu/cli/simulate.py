"""`easm simulate`."""

import argparse
import json
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from easm_ryu.balance.registry import BUILTIN, check_strategy
from easm_ryu.balance.settings import BalanceSettings
from easm_ryu.balance.snapshot_json import MAX_RATE
from easm_ryu.cli.common import table
from easm_ryu.cli.plan import STRATEGY_HELP, add_balance_flags, balance_settings
from easm_ryu.cli.topology import add_network_flags, chosen_topology
from easm_ryu.errors import InputError
from easm_ryu.study.cluster import Cluster
from easm_ryu.study.paper.tables import METRICS
from easm_ryu.study.playback import COARSE_NOTE, is_fine
from easm_ryu.study.simulator import simulate
from easm_ryu.study.workload import Workload
from easm_ryu.topology.placement import place_controllers
from easm_ryu.traces.trace import read_trace

TRACE_HELP = "CSV, a Prometheus or Grafana export, or a folder of SNDlib demand matrices"


def checked_strategies(names: Sequence[str]) -> list[str]:
    for name in names:
        check_strategy(name)
    return list(dict.fromkeys(names))


def configure_simulate(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "example: easm simulate --topology os3e --controllers 4 --strategy easm"
    add = parser.add_argument
    add_network_flags(parser)
    add("--trace", type=Path, metavar="PATH", help=f"{TRACE_HELP} (default: shifting hot spots)")
    add("--strategy", action="append", metavar="NAME", help=f"{STRATEGY_HELP}; may be repeated")
    add("--capacity", type=float, metavar="R", help="default: for a mean utilisation of 70%%")
    add(
        "--sustain",
        type=float,
        default=BalanceSettings.sustain_s,
        metavar="S",
        help="how long an overload must last; 0 acts on a single row (default: %(default)s)",
    )
    add(
        "--quick-trigger",
        action=argparse.BooleanOptionalAction,
        help="act at once on a queue, in a trace of short rows (default: only easm-plus does)",
    )
    add_balance_flags(parser)


def run_simulate(args: argparse.Namespace) -> None:
    settings = balance_settings(args, sustain_s=args.sustain, quick_trigger=args.quick_trigger)
    strategies = checked_strategies(args.strategy or BUILTIN)
    if args.capacity is not None and not 0 < args.capacity <= MAX_RATE:
        raise InputError(f"--capacity must be above 0 and at most {MAX_RATE:g}")
    topology = chosen_topology(args.topology, args)
    cluster = Cluster.at(topology, place_controllers(topology, args.controllers))
    if args.trace:
        trace = read_trace(args.trace, topology)
    else:
        trace = Workload().generate(topology, args.seed)
    capacity = args.capacity or cluster.capacity_for(trace)
    runs = {
        name: simulate(cluster, trace, capacity, replace(settings, strategy=name))
        for name in strategies
    }

    home, names = cluster.home, topology.names
    sites = dict(zip(home.controllers, (names[site] for site in cluster.sites), strict=True))
    notes = [*topology.notes, *trace.notes]
    if not is_fine(trace):
        notes.append(COARSE_NOTE)
    if args.json:
        results = {
            name: {**run.summary, "moves": run.move_records(topology)} for name, run in runs.items()
        }
        initial = dict(zip(home.names, (home.controllers[m] for m in home.master), strict=True))
        document = {"sites": sites, "initial": initial, "capacity": capacity, "notes": notes}
        print(json.dumps({**document, "strategies": results}))
        return
    print(f"{topology.name}: " + ", ".join(f"{name} at {site}" for name, site in sites.items()))
    print(f"{len(trace.times_s):,} rows; each controller serves {capacity:,.0f} a second")
    print("".join(f"note: {note}\n" for note in notes))
    rows = [
        [
            name,
            *(
                f"{run.summary[key]:{form}}".removesuffix(".0")
                for key, (_, form) in METRICS.items()
            ),
        ]
        for name, run in runs.items()
    ]
    print(table([["strategy", *(title for title, _ in METRICS.values())], *rows]))
