"""The demo's load, and how its balance is judged."""

import random
from collections import Counter
from collections.abc import Mapping

from easm_ryu.admin.client import Document

HOT = 1.5  # times a controller's capacity
CALM = 0.25


def busiest_domain(masters: Mapping[int, str | None]) -> str | None:
    return Counter(masters.values()).most_common(1)[0][0]


def domain_rates(
    masters: Mapping[int, str | None], capacity: float, hot: str | None, seed: int = 0
) -> dict[int, float]:
    """New flows a second for each switch: uneven within a domain, and `HOT` in one of them."""
    rng = random.Random(seed)
    weights = {dpid: rng.lognormvariate(0, 0.4) for dpid in sorted(masters)}
    totals: dict[str | None, float] = {}
    for dpid, master in masters.items():
        totals[master] = totals.get(master, 0.0) + weights[dpid]
    return {
        dpid: capacity * (HOT if master == hot else CALM) * weights[dpid] / totals[master]
        for dpid, master in masters.items()
    }


def peak_to_mean(status: Document) -> float:
    """The busiest controller's utilisation over the cluster's."""
    serving = [c for c in status["controllers"] if c["state"] == "up"]
    mean = sum(c["load"] for c in serving) / sum(c["capacity"] for c in serving)
    return float(max(c["load"] / c["capacity"] for c in serving) / mean) if mean else 1.0
