"""Intervals for a mean over sources, by resampling whole sources (Efron 1979)."""

from typing import NamedTuple

import numpy as np
from scipy import stats

N_RESAMPLES, CONFIDENCE = 1000, 0.95
FEWEST = 5  # sources, with fewer of which no interval is given


class Interval(NamedTuple):
    value: float
    low: float
    high: float

    @property
    def excludes_zero(self) -> bool:
        return bool(self.low > 0 or self.high < 0)


class Bootstrap:
    """One set of resamples of some sources. Values come as (source, trial), NaN where untried."""

    def __init__(self, count: int, rng: np.random.Generator) -> None:
        drawn = rng.multinomial(count, np.full(count, 1 / count), N_RESAMPLES)
        self.weights = np.vstack([np.ones(count), drawn])
        # Resampling understates the spread of a small sample, as a Gaussian does Student's t.
        level, degrees = (1 + CONFIDENCE) / 2, max(count - 1, 1)
        self.widening = (
            (count / degrees) ** 0.5 * stats.t.ppf(level, degrees) / stats.norm.ppf(level)
        )
        self.widening *= 1 if count >= FEWEST else np.nan

    def mean(self, values: np.ndarray) -> Interval:
        return self._interval(self._means(values))

    def scatter(self, values: np.ndarray) -> Interval:
        value, low, high = self._interval(
            np.sqrt(np.abs(self._means(values**2) - self._means(values) ** 2))
        )
        return Interval(value, float(np.maximum(low, 0)), high)

    def _means(self, values: np.ndarray) -> np.ndarray:
        with np.errstate(invalid="ignore"):
            counts = np.count_nonzero(~np.isnan(values), axis=1)
            return self.weights @ np.nansum(values, axis=1) / (self.weights @ counts)

    def _interval(self, estimates: np.ndarray) -> Interval:
        value, resampled = float(estimates[0]), estimates[~np.isnan(estimates)]
        if not len(resampled):
            return Interval(np.nan, np.nan, np.nan)
        ends = np.quantile(resampled, [(1 - CONFIDENCE) / 2, (1 + CONFIDENCE) / 2])
        return Interval(value, *(value + self.widening * (ends - value)).tolist())
