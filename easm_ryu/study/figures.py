"""The paper's Figures 5-11, and the comparison with live runs."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from easm_ryu.balance.arrays import Floats
from easm_ryu.study import intervals
from easm_ryu.study.paper.experiments import Outcome

STYLE: dict[Any, Any] = {
    "axes.axisbelow": True,
    "axes.grid": True,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlesize": 10,
    "grid.color": "#e5e9ed",
    "legend.frameon": False,
    "pdf.fonttype": 42,  # publishers refuse the default, Type 3
    "svg.hashsalt": "easm",  # the same data give the same file
    "text.parse_math": False,  # a switch may be named $x$
}
# Okabe and Ito's palette, which readers with colour blindness can tell apart.
_COLOURS = {
    "nsm": "#555555",
    "csm": "#e69f00",
    "musm": "#cc79a7",
    "count": "#56b4e9",
    "easm": "#009e73",
    "easm-plus": "#0050a0",
}
_OTHER_COLOURS = ("#d55e00", "#000000", "#8c6d31", "#7b3294")
_PERIODS = 48  # time series are averaged over this many


def offered_load(outcome: Outcome) -> Figure:
    """Figure 5."""
    cluster, trace = outcome.scenario.cluster, outcome.scenario.trace_for(outcome.seeds[0])
    home = cluster.home
    figure, (axes,) = _panels(1)
    for index, site in enumerate(cluster.sites):
        load = trace.rates[:, home.master == index].sum(axis=1)
        label = f"{home.controllers[index]} at {cluster.topology.names[site]}"
        axes.plot(trace.times_s / 3600, load, linewidth=1, label=label)
    axes.axhline(
        cluster.capacity_for(trace), color="k", ls="--", lw=1, label="capacity when 70% utilised"
    )
    axes.set(xlabel="hours", ylabel="flow requests a second", ylim=(0, None))
    return _with_legend(figure)


def response_over_time(outcomes: Sequence[Outcome]) -> Figure:
    """Figure 6."""
    figure, panels = _panels(len(outcomes))
    for axes, outcome in zip(panels, outcomes, strict=True):
        _plot_series(axes, outcome, "response_ms")
        axes.set_title(outcome.scenario.name)
        _log_if_wide(axes, "y")
    panels[0].set_ylabel("response time, ms")
    return _with_legend(figure)


def response_cdf(outcomes: Sequence[Outcome]) -> Figure:
    """Figure 7."""
    figure, panels = _panels(len(outcomes))
    shares = np.linspace(0, 1, 501)
    for axes, outcome in zip(panels, outcomes, strict=True):
        for strategy, colour in _colours(list(outcome.runs)).items():
            values = np.concatenate([run.response_ms for run in outcome.runs[strategy]])
            axes.plot(np.quantile(values, shares), shares, color=colour, label=strategy)
        axes.set(title=outcome.scenario.name, xlabel="response time, ms")
        _log_if_wide(axes, "x")
    panels[0].set_ylabel("share of the time")
    return _with_legend(figure)


def bars(outcomes: Sequence[Outcome], metrics: Mapping[str, str]) -> Figure:
    """Figures 8 and 9: a row of panels for each metric, which maps to its label."""
    figure = Figure(figsize=(11, 3.2 * len(metrics)), layout="constrained")
    grid = figure.subplots(len(metrics), len(outcomes), sharey="row", squeeze=False)
    for panels, (metric, label) in zip(grid, metrics.items(), strict=True):
        for axes, outcome in zip(panels, outcomes, strict=True):
            colours = _colours(list(outcome.runs))
            value, low, high = _estimates([outcome.samples(name, metric) for name in colours])
            errors = [value - low, high - value]
            drawn = axes.bar(list(colours), value, color=colours.values(), yerr=errors, capsize=3)
            axes.bar_label(drawn, [_short(each) for each in value], fontsize=8)
            axes.set_title(outcome.scenario.name)
            _tidy_bars(axes)
        panels[0].set_ylabel(label)
    return figure


def balance_over_time(outcome: Outcome) -> Figure:
    """Figure 10."""
    figure, (axes,) = _panels(1)
    _plot_series(axes, outcome, "lbr")
    axes.set(ylabel="load balancing rate", ylim=(None, 1))
    return _with_legend(figure)


def balance_by_size(outcomes: Sequence[Outcome]) -> Figure:
    """Figure 11."""
    figure, (axes,) = _panels(1)
    colours = _colours(list(outcomes[0].runs))
    places = np.arange(len(outcomes))
    for index, (strategy, colour) in enumerate(colours.items()):
        value, low, high = _estimates([outcome.samples(strategy, "lbr") for outcome in outcomes])
        shifted = places + 0.06 * (index - len(colours) / 2)
        errors = [value - low, high - value]
        axes.errorbar(shifted, value, errors, color=colour, marker="o", ms=4, lw=1, label=strategy)
    clusters = [outcome.scenario.cluster for outcome in outcomes]
    axes.set_xticks(
        places,
        [f"{c.topology.name}\n{len(c.topology.switches)} / {len(c.sites)}" for c in clusters],
    )
    axes.set(xlabel="network, switches / controllers", ylabel="load balancing rate", ylim=(None, 1))
    return _with_legend(figure)


def live_beside_simulated(
    strategies: Sequence[str], metrics: Mapping[str, Sequence[Sequence[Floats]]]
) -> Figure:
    """`metrics` maps a label to each strategy's live samples, and then to its simulated ones."""
    figure, panels = _panels(len(metrics))
    places = np.arange(len(strategies))
    looks = ((-0.2, "#0072b2", "live"), (0.2, "#b0b8c0", "simulated"))
    for axes, (label, sources) in zip(panels, metrics.items(), strict=True):
        for samples, (shift, colour, source) in zip(sources, looks, strict=True):
            value, low, high = _estimates(samples)
            errors = [value - low, high - value]
            axes.bar(places + shift, value, 0.4, color=colour, yerr=errors, label=source)
        axes.set_title(label)
        _tidy_bars(axes)
        axes.set_xticks(places, strategies, rotation=45, ha="right")
    return _with_legend(figure)


def _panels(count: int) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(11, 3.8), layout="constrained")
    return figure, list(figure.subplots(1, count, squeeze=False)[0])


def _with_legend(figure: Figure) -> Figure:
    handles, labels = figure.axes[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside upper center", ncols=min(len(labels), 7))
    return figure


def _colours(strategies: Sequence[str]) -> dict[str, str]:
    return {
        name: _COLOURS.get(name, _OTHER_COLOURS[index % len(_OTHER_COLOURS)])
        for index, name in enumerate(strategies)
    }


def _estimates(samples: Sequence[Floats]) -> Floats:
    """Three rows: the means, their lower bounds and their upper bounds."""
    return np.array([intervals.mean(each) for each in samples]).T


def _plot_series(axes: Axes, outcome: Outcome, field: str) -> None:
    hours = outcome.scenario.trace_for(outcome.seeds[0]).times_s / 3600
    periods = np.array_split(np.arange(len(hours)), min(_PERIODS, len(hours)))
    middles = [hours[rows].mean() for rows in periods]
    for strategy, colour in _colours(list(outcome.runs)).items():
        series = np.array([getattr(run, field) for run in outcome.runs[strategy]])
        value, low, high = _estimates([series[:, rows].mean(axis=1) for rows in periods])
        axes.plot(middles, value, color=colour, linewidth=1.3, label=strategy)
        axes.fill_between(middles, low, high, color=colour, alpha=0.12, linewidth=0)
    axes.set_xlabel("hours")


def _log_if_wide(axes: Axes, which: str) -> None:
    axis = axes.xaxis if which == "x" else axes.yaxis
    low, high = axis.get_data_interval()
    if high > 10 * low > 0:
        axes.set(**{f"{which}scale": "log"})
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        axis.set_minor_formatter(NullFormatter())


def _tidy_bars(axes: Axes) -> None:
    axes.grid(False, axis="x")
    axes.margins(y=0.1)
    for label in axes.get_xticklabels():
        label.set(rotation=30, horizontalalignment="right", rotation_mode="anchor")


def _short(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"
