"""The Gymnasium environment's speed on OS3E, and how it grows with the trace's length."""

import time
import tracemalloc

import numpy as np

from benchmarks.measure import run, show
from easm_ryu import study

HOURS, REPEATS = 12, 3


def episode(env: study.MigrationEnv) -> float:
    """Steps a second, the reset included, with a random move at every other step."""
    rng, began, steps, is_over = np.random.default_rng(0), time.perf_counter(), 0, False
    _, info = env.reset(seed=0)
    while not is_over:
        allowed = np.flatnonzero(info["action_mask"])
        *_, is_over, info = env.step(allowed[rng.integers(len(allowed))] * (steps % 2))
        steps += 1
    return steps / (time.perf_counter() - began)


def peak_bytes(env: study.MigrationEnv) -> int:
    tracemalloc.start()
    episode(env)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return peak


def main() -> None:
    short, long = (
        study.MigrationEnv(study.Scenario(trace=study.Workload(duration_s=3600 * hours)))
        for hours in (HOURS, 10 * HOURS)
    )
    speed, long_speed = np.median([(episode(short), episode(long)) for _ in range(REPEATS)], axis=0)
    show("steps a second", speed, "", least=2000)
    show("time for a trace ten times as long", 10 * speed / long_speed, "x", most=12)
    show("memory for it", peak_bytes(long) / peak_bytes(short), "x", most=12)


if __name__ == "__main__":
    run(main)
