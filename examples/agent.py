"""Learns which switch to move, by the cross-entropy method, and saves agent.json.

python examples/agent.py
easm demo --strategy examples/agent.py:Agent

It scores every move by a few features, so it serves networks that it was not trained on.
"""

from __future__ import annotations  # or a controller that loads this would import gymnasium

import json
from pathlib import Path
from typing import Any

import numpy as np

from easm_ryu import study

FEATURES = 4
GENERATIONS, POPULATION, ELITE = 8, 20, 5


class Agent(study.Policy):
    def __init__(self, weights: Any = "agent.json") -> None:
        is_file = isinstance(weights, str)
        self.weights = np.array(json.loads(Path(weights).read_text()) if is_file else weights)

    def act(self, observation: dict[str, Any], mask: Any) -> int:
        rate, master = observation["rate"], observation["master"]
        capacity, hops = observation["capacity"], observation["hops"]
        # Tables have a row for each switch and a column for each target.
        target = observation["load"] / capacity
        source = target[master, None]
        source_after = source - (rate / capacity[master])[:, None]
        target_after = target + rate[:, None] / capacity
        relief = source**4 + target**4 - source_after**4 - target_after**4
        evening = source - np.maximum(source_after, target_after)
        further = (target_after - target) * (hops - hops[np.arange(len(rate)), master, None])
        a, b, c, d = self.weights
        scores = 5 * a * relief + 5 * b * evening + 3 * c * further + d
        return int(np.where(mask, np.append(0, scores), -np.inf).argmax())


def episode(env: study.MigrationEnv, agent: Agent, seed: int) -> float:
    observation, info = env.reset(seed=seed)
    total, is_over = 0.0, False
    while not is_over:
        observation, reward, _, is_over, info = env.step(
            agent.act(observation, info["action_mask"])
        )
        total += reward
    return total


def train() -> list[float]:
    load = study.Workload(duration_s=3 * 3600, hot_spots=3)
    env, rng = study.MigrationEnv(study.Scenario("os3e", trace=load)), np.random.default_rng(0)
    mean, spread = np.zeros(FEATURES), np.ones(FEATURES)
    for generation in range(GENERATIONS):
        candidates = rng.normal(mean, spread, (POPULATION, FEATURES))
        seeds = (1000 + 2 * generation, 1001 + 2 * generation)
        returns = np.array([[episode(env, Agent(w), seed) for seed in seeds] for w in candidates])
        elite = candidates[np.argsort(-returns.sum(axis=1))[:ELITE]]
        mean, spread = elite.mean(axis=0), elite.std(axis=0) + 0.05
        print(f"generation {generation}: median return {np.median(returns):,.0f}", flush=True)
    return list(mean.tolist())


if __name__ == "__main__":
    Path("agent.json").write_text(json.dumps(train()))
    result = study.compare(study.Scenario("os3e"), ["nsm", "csm", Agent()], seeds=10)
    print(result.summary(baseline="csm")[["response_ms", "response_ms_change", "migration_cost"]])
