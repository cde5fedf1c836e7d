"""Means with their 95% intervals, paired tests of the differences between them, and medians."""

import math
from collections.abc import Sequence
from statistics import fmean, quantiles, stdev
from typing import NamedTuple

ALPHA = 0.05


class Estimate(NamedTuple):
    mean: float
    # Half the width of Student's interval. A single value has none.
    ci95: float | None
    size: int

    def __str__(self) -> str:
        """To the second digit of its interval."""
        if not self.ci95:
            return f"{round(self.mean, 3):.10g}" + " \u00b1 0" * (self.ci95 == 0)
        digits = min(max(1 - math.floor(math.log10(self.ci95)), 0), 3)
        return f"{self.mean:.{digits}f} \u00b1 {self.ci95:.{digits}f}"

    @property
    def reaches_below_zero(self) -> bool:
        """No figure can, so its values are then too few or too skewed for Student's interval."""
        return (self.ci95 or 0) > self.mean

    @property
    def p_value(self) -> float:
        """Of the true mean being zero, by Student's two-sided test. It takes two values or more."""
        from scipy.special import stdtr

        if not self.ci95:
            return float(self.mean == 0)
        return 2 * float(stdtr(self.size - 1, -abs(self.mean) / self.ci95 * _critical_t(self.size)))


def _critical_t(count: int) -> float:
    from scipy.special import stdtrit  # slow to import, and one run needs none of it

    return float(stdtrit(count - 1, 1 - ALPHA / 2))


def estimate(values: Sequence[float]) -> Estimate:
    if len(values) == 1:
        return Estimate(values[0], None, 1)
    return Estimate(fmean(values), _critical_t(len(values)) * stdev(values) / math.sqrt(len(values)), len(values))


def holm(p_values: Sequence[float]) -> list[float]:
    """Adjusted so that the chance of even one false claim among them stays below the threshold."""
    adjusted, floor = list(p_values), 0.0
    for place, index in enumerate(sorted(range(len(p_values)), key=p_values.__getitem__)):
        floor = adjusted[index] = max(floor, min(1, p_values[index] * (len(p_values) - place)))
    return adjusted


class Distribution(NamedTuple):
    least: float
    lower_quartile: float
    median: float
    upper_quartile: float
    most: float

    def __str__(self) -> str:
        least, median, most = (short(value) for value in (self.least, self.median, self.most))
        return median if least == most else f"{median} ({least}-{most})"


def distribution(values: Sequence[float]) -> Distribution:
    lower, median, upper = quantiles(values, method="inclusive") if len(values) > 1 else [values[0]] * 3
    return Distribution(min(values), lower, median, upper, max(values))


def short(value: float) -> str:
    """Three digits, or the whole number."""
    return f"{value:.3g}" if abs(value) < 100 else f"{value:.0f}"
