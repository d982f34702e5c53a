"""`easm evaluate`."""

import argparse
import importlib.util
import os
import sys
import tempfile
from functools import partial
from pathlib import Path

from easm_ryu.balance.registry import BUILTIN
from easm_ryu.cli.common import table
from easm_ryu.cli.demo import WAN_HELP
from easm_ryu.cli.simulate import TRACE_HELP, checked_strategies
from easm_ryu.cli.topology import add_network_flags, chosen_topology
from easm_ryu.errors import InputError, OperationError
from easm_ryu.study.paper import tables
from easm_ryu.study.paper.experiments import ZOO, run_study
from easm_ryu.study.workload import Workload
from easm_ryu.topology.model import Topology
from easm_ryu.topology.placement import place_controllers
from easm_ryu.traces.trace import read_trace

_RANGES = {"seed": (0, 2**32), "seeds": (2, 1000), "hours": (0.25, 168), "jobs": (1, 256)}
_BAR_WIDTH = 40


def configure_evaluate(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "example: easm evaluate --out report"
    add = parser.add_argument
    add("--out", type=Path, required=True, metavar="DIR", help="for the page, figures and CSV")
    add_network_flags(parser)
    add("--strategy", action="append", default=[], metavar="NAME", help="add one of your own")
    add("--seed", type=int, default=0, metavar="N", help="the first seed (default: 0)")
    add("--seeds", type=int, metavar="N", help="how many (default: 20; with --live, 5)")
    add("--trace", type=Path, metavar="PATH", help=f"add real traffic on --topology: {TRACE_HELP}")
    add("--pdf", action="store_true", help="also write each figure as PDF")
    add("--hours", type=float, default=12, metavar="H", help="of load in a run (default: 12)")
    add(
        "--network",
        action="append",
        metavar="SOURCE",
        help="for Figure 11; may be repeated (default: seven from the Topology Zoo)",
    )
    add("--jobs", type=int, default=min(os.cpu_count() or 1, 16), metavar="N", help="processes")
    add("--live", action="store_true", help="instead, run real controllers beside the simulator")
    add("--fabric", choices=("builtin", "mininet"), default="builtin", help="switches for --live")
    add("--wan", action="store_true", help=f"with --live: {WAN_HELP}")


def run_evaluate(args: argparse.Namespace) -> None:
    if args.seeds is None:
        args.seeds = 5 if args.live else 20
    if args.live and args.trace:
        raise InputError("a trace is too long to play live; drop --live or --trace")
    for flag, (low, high) in _RANGES.items():
        if not low <= getattr(args, flag) <= high:
            raise InputError(f"--{flag} must be from {low} to {high}, not {getattr(args, flag)}")
    if importlib.util.find_spec("matplotlib") is None:
        raise OperationError("the report needs matplotlib: pip install '.[lab]' in the checkout")
    strategies = checked_strategies([*BUILTIN, *args.strategy])
    topology = chosen_topology(args.topology, args)
    try:  # now, rather than after minutes of work
        args.out.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=args.out).close()
    except OSError as error:
        raise InputError(f"--out {args.out}: {error.strerror}; name a writable folder") from None
    page = (_live if args.live else _simulated)(args, topology, strategies)
    print(f"\nWrote {page}")


def _simulated(args: argparse.Namespace, topology: Topology, strategies: list[str]) -> Path:
    from easm_ryu.study.paper.report import write_report  # needs matplotlib

    sources = args.network or [f"zoo:{name}" for name in ZOO]
    study = run_study(
        topology,
        args.controllers,
        [chosen_topology(source, args) for source in sources],
        Workload(duration_s=args.hours * 3600),
        strategies=strategies,
        seeds=range(args.seed, args.seed + args.seeds),
        jobs=args.jobs,
        progress=_show_progress,
        trace=read_trace(args.trace, topology) if args.trace else None,
    )
    outcomes = [*study.main, *filter(None, [study.measured])]
    for metric, (title, claimed, _) in tables.CLAIMS.items():
        print(f"\nThe paper's claim: {title} {claimed:+.1f}%")
        print(table(tables.claims(outcomes, metric)))
    return write_report(study, args.out, args.pdf)


def _live(args: argparse.Namespace, topology: Topology, strategies: list[str]) -> Path:
    from easm_ryu.lab.interrupts import end_as_on_ctrl_c
    from easm_ryu.lab.live import run_live
    from easm_ryu.study.paper import live

    end_as_on_ctrl_c()
    comparison = live.compare(
        run_live,
        topology,
        place_controllers(topology, args.controllers),
        strategies=strategies,
        seeds=range(args.seed, args.seed + args.seeds),
        fabric=args.fabric,
        wan=args.wan,
        progress=partial(_show_progress, lines=args.seeds * (len(strategies) + len(live.RETIMED))),
    )
    print(f"{comparison.method}\n\nLive / simulated")
    parts = (live.side_by_side, live.claims, live.sources_of_gain)
    print(*(table(part(comparison)) for part in parts), sep="\n\n")
    return live.write_comparison(comparison, args.out, args.pdf)


def _show_progress(done: int, total: int, lines: int = 10) -> None:
    """A bar that redraws itself on a terminal, and about that many lines in a log."""
    filled = _BAR_WIDTH * done // total
    bar = f"[{'#' * filled:<{_BAR_WIDTH}}] {done}/{total}"
    if sys.stderr.isatty():
        print(f"\r{bar}", end="\n" if done == total else "", file=sys.stderr, flush=True)
    elif lines * done // total != lines * (done - 1) // total:
        print(bar, file=sys.stderr)
