"""Means over frames, with 95 % intervals."""

import math
import statistics
from collections.abc import Iterable
from dataclasses import dataclass

_QUANTILE = 0.975


@dataclass(frozen=True)
class Mean:
    """A mean and its 95 % interval. One number alone has no interval."""

    value: float
    low: float | None
    high: float | None
    count: int
    """How many frames had a value."""


def mean_of(values: Iterable[float | None]) -> Mean | None:
    """Wilson's interval for yes or no, and Student's for numbers. None counts for nothing."""
    from scipy.special import stdtrit

    given = [value for value in values if value is not None]
    if not given:
        return None
    mean, count = float(statistics.mean(given)), len(given)
    if all(isinstance(value, bool) for value in given):
        return _share(mean, count)
    if count == 1:
        return Mean(mean, None, None, 1)
    reach = float(stdtrit(count - 1, _QUANTILE)) * statistics.stdev(given) / math.sqrt(count)
    return Mean(mean, mean - reach, mean + reach, count)


def _share(share: float, count: int) -> Mean:
    """(p + w/2 ± √(w·p(1 − p) + w²/4)) / (1 + w), with w = z²/n."""
    weight = statistics.NormalDist().inv_cdf(_QUANTILE) ** 2 / count
    reach = math.sqrt(weight * share * (1 - share) + weight**2 / 4)
    low, high = ((share + weight / 2 + side * reach) / (1 + weight) for side in (-1, 1))
    # Rounding must not put an end outside [0, 1], or on the wrong side of the share.
    return Mean(share, min(max(low, 0.0), share), max(min(high, 1.0), share), count)
