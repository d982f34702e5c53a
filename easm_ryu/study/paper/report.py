"""The simulated study as a page, in the order of the paper."""

from collections.abc import Callable, Collection, Mapping
from pathlib import Path

from matplotlib.figure import Figure

from easm_ryu.study import figures
from easm_ryu.study.paper import tables
from easm_ryu.study.paper.experiments import Study
from easm_ryu.study.paper.figures import balance_by_size
from easm_ryu.study.paper.page import Page
from easm_ryu.study.result import Result

Labels = Mapping[str, str] | None  # the strategies that figures show, with their labels


def write_report(
    study: Study,
    folder: Path,
    pdf: bool = False,
    labels: Labels = None,
    numbers: Collection[int] | None = None,
) -> Path:
    """`numbers` are those of the figures to draw."""
    page = Page(folder, "EASM, simulated", pdf)
    _method(page, study)
    _claims(page, study)
    _figures(page, study, labels, numbers)
    if study.measured:
        _real_traffic(page, study.measured, labels)
    measured = [study.measured] if study.measured else []
    everything = [*study.main, *measured, study.ties, *study.growth]
    page.heading("All results")
    page.text("runs.csv has every run, series.csv the time series, and moves.csv each migration.")
    for result in everything:
        page.heading(result.scenario.name, 3)
        page.table(tables.summary(result))
    page.data("runs", tables.run_records(everything))
    page.data("series", tables.series_records([*study.main, *measured, study.ties]))
    page.data("moves", tables.move_records([*study.main, *measured]))
    return page.save("report")


def _method(page: Page, study: Study) -> None:
    first = study.main[0]
    cluster, seeds = first.scenario.cluster, first.seeds
    page.text(
        f"{cluster.topology.name}, with {len(cluster.topology.switches)} switches and "
        f"{len(cluster.sites)} controllers, under generated hot spots that average 200 requests a "
        "second for each switch. No move takes a controller outside 5 to 20 switches. The paper's "
        "capacity is 5,000 a second; the last scenario sets it for a mean utilisation of 70%. "
        f"Values are means over {len(seeds)} seeds ({seeds[0]} to {seeds[-1]}), and ranges and "
        "bands are 95% bootstrap intervals."
    )
    page.text(
        "Response time is the round trip in fibre, plus 1 ms, plus the wait in a queue that holds "
        "one second's work and carries over from row to row. Throughput is what the whole cluster "
        "serves. A migration takes three round trips and 4 ms."
    )
    page.table(tables.domains(first))


def _claims(page: Page, study: Study) -> None:
    page.heading("The paper's claims")
    for metric, (title, claimed, _) in tables.CLAIMS.items():
        page.heading(f"Claim: {title} {claimed:+.1f}%", 3)
        page.table(tables.claims(study.main, metric))
    page.text(
        "A claim reproduces if each interval lies wholly past it, and does not if one lies wholly "
        "short of it. Anything else is inconclusive: more seeds may settle it."
    )
    if len(rivals := tables.rivals([*study.main, *filter(None, [study.measured])])) > 1:
        page.heading("Your strategies", 3)
        page.table(rivals)
    page.heading("Table II: the example")
    page.text("The paper's Eq. 1 is always 0, so LBR here is 1 - deviation / mean.")
    header, *rows = table = tables.table_two()
    page.table(table)
    page.data("table2", (dict(zip(header, row, strict=True)) for row in rows))


def _figures(page: Page, study: Study, labels: Labels, numbers: Collection[int] | None) -> None:
    main = [result.showing(labels) for result in study.main]

    def add(name: str, title: str, draw: Callable[[], Figure], caption: str) -> None:
        if numbers is None or int(name[3:5]) in numbers:
            page.heading(f"Figure {int(name[3:5])}: {title}")
            page.figure(name, draw(), caption)

    page.data("trace", tables.trace_records(main[0]))
    add(
        "fig05-load",
        "flow requests",
        lambda: _offered_load(study.main[-1]),
        f"What each controller would be offered with no migration, for seed {main[0].seeds[0]}, "
        "at a mean utilisation of 70%.",
    )
    add(
        "fig06-response",
        "response time",
        lambda: figures.over_time(main, "response_ms"),
        "Mean response time through the trace. Each panel has its own scale.",
    )
    add(
        "fig07-response-cdf",
        "distribution of response time",
        lambda: figures.response_cdf(main),
        "The cluster's mean response time in each row of every seed's trace.",
    )
    add(
        "fig08-throughput",
        "throughput",
        lambda: figures.bars(main, ["throughput"]),
        "Strategies differ only where some controller is offered more than its capacity.",
    )
    add(
        "fig09-migration",
        "migration cost and time",
        lambda: figures.bars(main, ["migration_cost", "migration_seconds"]),
        "Totals over the whole trace. The cost is that of Eq. 12.",
    )
    add(
        "fig10-ties",
        "equal efficiencies",
        lambda: figures.over_time([study.ties.showing(labels)], "lbr"),
        "Five controllers and equal rates, except that four switches of one domain are doubled. "
        "The domain is drawn anew twelve times.",
    )
    add(
        "fig11-networks",
        "larger networks",
        lambda: balance_by_size([result.showing(labels) for result in study.growth]),
        "A controller for about every ten switches, at a mean utilisation of 70%.",
    )


def _offered_load(result: Result) -> Figure:
    return figures.loads(result.showing({"nsm": ""}))


def _real_traffic(page: Page, result: Result, labels: Labels) -> None:
    page.heading("Real traffic")
    page.text(
        "The given trace, at a mean utilisation of 70% and with no limits on domain size. The "
        "seeds change only the strategies' own draws, so the ranges say nothing of other weeks."
    )
    for note in result.scenario.trace_for(0).notes:
        page.text(f"Note: {note}")
    for metric, (title, claimed, _) in tables.CLAIMS.items():
        page.heading(f"Claim: {title} {claimed:+.1f}%", 3)
        page.table(tables.claims([result], metric))
    caption = "What each controller would be offered with no migration."
    page.figure("real-load", _offered_load(result), caption)
    result = result.showing(labels)
    caption = "Mean response time through the trace."
    page.figure("real-response", figures.over_time([result], "response_ms"), caption)
    costs = ["response_ms", "migration_cost"]
    page.figure("real-totals", figures.bars([result], costs), "Over the whole trace.")
