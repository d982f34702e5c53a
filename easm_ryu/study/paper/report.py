"""The simulated study as a page, in the order of the paper."""

from pathlib import Path

import matplotlib

from easm_ryu.study import figures
from easm_ryu.study.paper import tables
from easm_ryu.study.paper.experiments import Outcome, Study
from easm_ryu.study.paper.page import Page


def write_report(study: Study, folder: Path, pdf: bool = False) -> Path:
    page = Page(folder, "EASM, simulated", pdf)
    _method(page, study)
    _claims(page, study)
    with matplotlib.rc_context(figures.STYLE):
        _figures(page, study)
        if study.measured:
            _real_traffic(page, study.measured)
    measured = [study.measured] if study.measured else []
    everything = [*study.main, *measured, study.ties, *study.growth]
    page.heading("All results")
    page.text("runs.csv has every run, series.csv the time series, and moves.csv each migration.")
    for outcome in everything:
        page.heading(outcome.scenario.name, 3)
        page.table(tables.summary(outcome))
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
    page.heading("Table II: the example")
    page.text("The paper's Eq. 1 is always 0, so LBR here is 1 - deviation / mean.")
    header, *rows = table = tables.table_two()
    page.table(table)
    page.data("table2", (dict(zip(header, row, strict=True)) for row in rows))


def _figures(page: Page, study: Study) -> None:
    main = study.main
    costs = {"migration_cost": "migration cost (Eq. 12)", "migration_seconds": "migration time, s"}
    page.heading("Figure 5: flow requests")
    page.figure(
        "fig05-load",
        figures.offered_load(main[0]),
        f"What each controller would be offered with no migration, for seed {main[0].seeds[0]}.",
    )
    page.data("trace", tables.trace_records(main[0]))
    page.heading("Figure 6: response time")
    page.figure(
        "fig06-response",
        figures.response_over_time(main),
        "Mean response time through the trace. Each panel has its own scale.",
    )
    page.heading("Figure 7: distribution of response time")
    page.figure(
        "fig07-response-cdf",
        figures.response_cdf(main),
        "The cluster's mean response time in each row of every seed's trace.",
    )
    page.heading("Figure 8: throughput")
    page.figure(
        "fig08-throughput",
        figures.bars(main, {"throughput": "requests served a second"}),
        "Strategies differ only where some controller is offered more than its capacity.",
    )
    page.heading("Figure 9: migration cost and time")
    page.figure("fig09-migration", figures.bars(main, costs), "Totals over the whole trace.")
    page.heading("Figure 10: equal efficiencies")
    page.figure(
        "fig10-ties",
        figures.balance_over_time(study.ties),
        "Five controllers and equal rates, except that four switches of one domain are doubled. "
        "The domain is drawn anew twelve times.",
    )
    page.heading("Figure 11: larger networks")
    page.figure(
        "fig11-networks",
        figures.balance_by_size(study.growth),
        "A controller for about every ten switches, at a mean utilisation of 70%.",
    )


def _real_traffic(page: Page, outcome: Outcome) -> None:
    page.heading("Real traffic")
    page.text(
        "The given trace, at a mean utilisation of 70% and with no limits on domain size. The "
        "seeds change only the strategies' own draws, so the ranges say nothing of other weeks."
    )
    for note in outcome.scenario.trace_for(0).notes:
        page.text(f"Note: {note}")
    for metric, (title, claimed, _) in tables.CLAIMS.items():
        page.heading(f"Claim: {title} {claimed:+.1f}%", 3)
        page.table(tables.claims([outcome], metric))
    caption = "What each controller would be offered with no migration."
    page.figure("real-load", figures.offered_load(outcome), caption)
    caption = "Mean response time through the trace."
    page.figure("real-response", figures.response_over_time([outcome]), caption)
    costs = {"response_ms": "response time, ms", "migration_cost": "migration cost (Eq. 12)"}
    page.figure("real-totals", figures.bars([outcome], costs), "Over the whole trace.")
