"""`easm simulate`."""

import argparse
import ast
import json
import math
import tempfile
from pathlib import Path
from typing import Any

from easm_ryu.balance.registry import BUILTIN
from easm_ryu.balance.settings import BalanceSettings
from easm_ryu.cli.common import printable, table
from easm_ryu.cli.plan import STRATEGY_HELP, add_balance_flags, balance_settings
from easm_ryu.cli.scenario import add_scenario_flags, chosen_scenario
from easm_ryu.cli.topology import chosen_topology
from easm_ryu.errors import InputError, OperationError
from easm_ryu.study import intervals
from easm_ryu.study.comparison import run_all
from easm_ryu.study.paper.tables import METRICS
from easm_ryu.study.progress import show_progress
from easm_ryu.study.result import Result
from easm_ryu.study.scenario import SETTINGS
from easm_ryu.study.variants import variants

_WITH_INTERVALS = ("response_ms", "migration_cost")


def configure_simulate(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "example: easm simulate --strategy easm --strategy holt.py:Holt --set alpha=0.1,0.5 "
        "--seeds 10 --csv out"
    )
    add = parser.add_argument
    add_scenario_flags(parser, "shifting hot spots")
    add("--fail", action="append", default=[], metavar="c1@2h..3h", help="may be repeated")
    add("--blackout", default="0", metavar="TIME", help="of a switch in a handoff, such as 50ms")
    add("--strategy", action="append", metavar="NAME", help=f"{STRATEGY_HELP}; may be repeated")
    add(
        "--set",
        action="append",
        default=[],
        metavar="KEY=A,B",
        help="a strategy's parameter or a [balance] setting; several values are a sweep",
    )
    add("--seeds", type=int, default=1, metavar="N", help="how many, from --seed (default: 1)")
    add("--baseline", metavar="NAME", help="give the others' changes from this strategy")
    add("--csv", type=Path, metavar="DIR", help="write the summary, the series and the moves")
    add("--jobs", type=int, metavar="N", help="processes (default: one for each core)")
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
    chosen = variants(args.strategy or BUILTIN, _sweep(args.set))
    if args.baseline not in (None, *(labels := [variant.label for variant in chosen])):
        raise InputError(f"--baseline must be one of {', '.join(labels)}")
    scenario = chosen_scenario(
        args,
        chosen_topology(args.topology, args),
        fail=args.fail,
        blackout=args.blackout,
        settings={key: getattr(settings, key) for key in SETTINGS},
    )
    if args.csv:
        make_folder(args.csv, "--csv")
    seeds, progress = range(args.seed, args.seed + args.seeds), args.seeds > 1 or args.set
    (result,) = run_all([scenario], chosen, seeds, args.jobs, show_progress if progress else None)
    print(
        json.dumps(_document(result, args.baseline)) if args.json else _text(result, args.baseline)
    )
    if args.csv:
        try:
            result.to_csv(args.csv, args.baseline)
        except OSError as error:
            raise OperationError(f"--csv {args.csv}: {error.strerror}") from None


def make_folder(folder: Path, flag: str) -> None:
    """Now, rather than after minutes of work."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise InputError(f"{flag} {folder}: {error.strerror}; name a writable folder") from None


def _sweep(texts: list[str]) -> dict[str, list[Any]]:
    sweep: dict[str, list[Any]] = {}
    for text in texts:
        key, _, values = (part.strip() for part in text.partition("="))
        if not (key and all(words := values.split(","))):
            raise InputError(f"--set {text}: write KEY=VALUE, or KEY=A,B for a sweep")
        sweep[key] = list(dict.fromkeys([*sweep.get(key, []), *map(_value, words)]))
    return sweep


def _value(word: str) -> Any:
    word = word.strip()
    try:
        value = ast.literal_eval(word.title() if word in ("true", "false", "none") else word)
    except (SyntaxError, ValueError):
        return word
    return value if isinstance(value, int | float | str | None) else word


def _document(result: Result, baseline: str | None) -> dict[str, Any]:
    scenario, strategies = result.scenario, {}
    home, topology = scenario.cluster.home, scenario.cluster.topology
    for record in result.summary_records(baseline):
        runs = result.runs[name := record.pop("strategy")]
        figures = {key: value for key, value in record.items() if math.isfinite(value)}
        moves = [
            {**move, "seed": seed}
            for seed, run in zip(result.seeds, runs, strict=True)
            for move in run.move_records(topology)
        ]
        strategies[name] = {
            **figures,
            **(runs[0].summary if len(runs) == 1 else {}),
            "moves": moves,
        }
    capacities = runs[0].capacity.tolist()
    return {
        "sites": scenario.sites,
        "initial": dict(zip(home.names, (home.controllers[m] for m in home.master), strict=True)),
        "capacity": max(capacities),
        "capacities": dict(zip(home.controllers, capacities, strict=True)),
        "notes": [*scenario.notes, *result.notes],
        "strategies": strategies,
    }


def _text(result: Result, baseline: str | None) -> str:
    scenario, (first, *others) = result.scenario, next(iter(result.runs.values()))
    sites = ", ".join(f"{name} at {site}" for name, site in scenario.sites.items())
    capacities = [f"{capacity:,.0f}" for capacity in first.capacity]
    serving = f"the controllers serve {', '.join(capacities)}"
    if len(set(capacities)) == 1:
        serving = f"each controller serves {capacities[0]}"
    lines = [f"{scenario.name}: {sites}", f"{len(first.times_s):,} rows; {serving} a second"]
    if others:
        lines.append(f"Means over {len(result.seeds)} seeds, with 95% intervals")
    lines += (f"note: {printable(note)}" for note in (*scenario.notes, *result.notes))
    header = ["strategy", *(title for title, _ in METRICS.values())]
    rows = [[name, *(_mean(result, name, metric) for metric in METRICS)] for name in result.runs]
    lines += ("", table([header, *rows]))
    if baseline is not None:
        rows = [[f"against {baseline}", *(METRICS[metric][0] for metric in _WITH_INTERVALS)]]
        for name in (name for name in result.runs if name != baseline):
            pairs = (
                (result.samples(name, m), result.samples(baseline, m)) for m in _WITH_INTERVALS
            )
            rows.append([name, *(intervals.percent_change(*pair).as_percent() for pair in pairs)])
        lines += ("", table(rows))
    return "\n".join(lines)


def _mean(result: Result, strategy: str, metric: str) -> str:
    estimate = intervals.mean(result.samples(strategy, metric))
    value, low, high = (f"{each:{METRICS[metric][1]}}".removesuffix(".0") for each in estimate)
    has_interval = metric in _WITH_INTERVALS and len(result.seeds) > 1
    return f"{value} ({low} to {high})" if has_interval else value
