"""The figures that only the reports have."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure

from easm_ryu.balance.arrays import Floats
from easm_ryu.study.figures import (
    LINE_IN,
    estimates,
    looks,
    styled,
    tidy_bars,
    titled_panels,
    with_legend,
    wrapped,
)
from easm_ryu.study.result import Result
from easm_ryu.study.simulator import TITLES


@styled
def balance_by_size(results: Sequence[Result]) -> Figure:
    """Figure 11."""
    figure, (axes,) = titled_panels([""])
    places, strategies = np.arange(len(results)), list(results[0].runs)
    for index, (strategy, look) in enumerate(zip(strategies, looks(), strict=False)):
        value, low, high = estimates([result.samples(strategy, "lbr") for result in results])
        shifted, errors = places + 0.06 * (index - len(strategies) / 2), [value - low, high - value]
        axes.errorbar(shifted, value, errors, label=strategy, **{**look, "markevery": 1})
    scenarios = [result.scenario for result in results]
    labels = [f"{each.name[:16]}\n{len(each.switches)} / {len(each.sites)}" for each in scenarios]
    axes.set_xticks(places, labels, rotation=90)
    axes.set(xlabel="network, switches / controllers", ylabel=TITLES["lbr"], ylim=(None, 1))
    figure.set_figheight(figure.get_figheight() + 0.8)
    return with_legend(figure)


@styled
def live_beside_simulated(
    strategies: Sequence[str], metrics: Mapping[str, Sequence[Sequence[Floats]]]
) -> Figure:
    """`metrics` maps a label to each strategy's live samples, and then to its simulated ones."""
    figure, panels = titled_panels([""] * len(metrics))
    figure.set_figheight(len(metrics) * (0.5 + 1.3 * LINE_IN * len(strategies)))
    places = np.arange(len(strategies))
    sides = ((-0.2, "#2f7fb8", "live"), (0.2, "#c8ced4", "simulated"))
    for axes, (label, sources) in zip(panels, metrics.items(), strict=True):
        for samples, (shift, colour, source) in zip(sources, sides, strict=True):
            value, low, high = estimates(samples)
            errors = {"xerr": [value - low, high - value], "error_kw": {"lw": 0.8}}
            axes.barh(places + shift, value, 0.4, color=colour, label=source, **errors)  # type: ignore[arg-type]
        tidy_bars(axes, [wrapped(name, 24) for name in strategies], label)
    return with_legend(figure)
