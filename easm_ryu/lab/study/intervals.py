"""Means over seeds, with 95% bootstrap confidence intervals."""

from typing import NamedTuple

import numpy as np

from easm_ryu.balance.arrays import Floats

RESAMPLES = 2000


class Estimate(NamedTuple):
    value: float
    low: float
    high: float


def mean(samples: Floats) -> Estimate:
    return _estimate(float(samples.mean()), _resampled_means(samples))


def percent_change(samples: Floats, reference: Floats) -> Estimate:
    """How far one mean is above another. The samples are paired: each seed has one load."""
    changes = 100 * (_resampled_means(samples) / _resampled_means(reference) - 1)
    return _estimate(100 * float(samples.mean() / reference.mean() - 1), changes)


def _resampled_means(samples: Floats) -> Floats:
    # The same draws every time, which is what keeps pairs together.
    draws = np.random.default_rng(0).integers(len(samples), size=(RESAMPLES, len(samples)))
    means: Floats = samples[draws].mean(axis=1)
    return means


def _estimate(value: float, resampled: Floats) -> Estimate:
    low, high = np.percentile(resampled, [2.5, 97.5])
    return Estimate(value, min(value, float(low)), max(value, float(high)))
