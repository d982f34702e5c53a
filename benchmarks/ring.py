"""The default strategy against musm, live, on a ring with no delay and with capped controllers."""

import numpy as np

from benchmarks.measure import run, show, show_median
from easm_ryu.lab.live import run_live
from easm_ryu.topology.placement import place_controllers
from easm_ryu.topology.shapes import ring

RING, CONTROLLERS, CAPACITY = ring(24), 4, 250.0
SEEDS, STEP_S, DURATION_S = range(2), 0.5, 24.0
CALM, HOT, HOT_SWITCHES = 0.45, 1.5, 5  # of a capacity, for a domain and for a hot spot


def load(seed: int, *, is_sudden: bool) -> list[dict[int, float]]:
    """Two hot spots in turn, each on neighbouring switches."""
    rng, size = np.random.default_rng(seed), len(RING.switches)
    base = rng.lognormal(0, 0.4, size)
    base *= CALM * CAPACITY * CONTROLLERS / base.sum()
    progress = np.arange(0, DURATION_S, STEP_S) / DURATION_S
    rates = np.tile(base, (len(progress), 1))
    for peak in (0.3, 0.75):
        region = (rng.integers(size) + np.arange(HOT_SWITCHES)) % size
        heat = np.maximum(0, 1 - abs(progress - peak) / 0.25)
        gain = HOT * CAPACITY / base[region].sum() - 1
        rates[:, region] += np.outer(heat > 0.3 if is_sudden else heat, gain * base[region])
    return [dict(zip(RING.names, row, strict=True)) for row in rates.tolist()]


def main() -> None:
    sites = place_controllers(RING, CONTROLLERS)
    for name, is_sudden in (("sudden", True), ("gradual", False)):
        times_ms: dict[str, list[float]] = {"easm-plus": [], "musm": []}
        for seed in SEEDS:
            rates = load(seed, is_sudden=is_sudden)
            for strategy, found in times_ms.items():
                result = run_live(
                    RING, sites, CAPACITY, strategy, rates, STEP_S, "builtin", seed=seed
                )
                found.append(result.response_ms)
        for strategy, found in times_ms.items():
            show_median(f"{name} hot spots: {strategy} answers in", found, "ms")
        ours, theirs = map(sum, times_ms.values())
        show("  the mean, over musm's", ours / theirs, "x", most=1)


if __name__ == "__main__":
    run(main)
