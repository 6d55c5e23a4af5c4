"""Thresholds that follow from stated probabilities."""

from __future__ import annotations

import math
from functools import cache
from statistics import NormalDist

import numpy as np

FALSE_ALARM = 0.001
"""The probability that a test rejects what is right."""


def sigmas(probability: float) -> float:
    """The number of standard deviations that a Gaussian error exceeds that often, either way."""
    return NormalDist().inv_cdf(1 - probability / 2)


CLEAR = sigmas(FALSE_ALARM)
"""In standard deviations: a difference that is not chance."""
SUSPICIOUS = sigmas(0.05)
"""One that is worth a second look."""


@cache
def gate(degrees_of_freedom: int) -> float:
    """The χ² that is exceeded with `FALSE_ALARM`, by the Wilson-Hilferty approximation."""
    spread = 2 / (9 * degrees_of_freedom)
    return degrees_of_freedom * (1 - spread + sigmas(2 * FALSE_ALARM) * math.sqrt(spread)) ** 3


def worth_of_median(samples: np.ndarray) -> np.ndarray:
    """The number of samples whose mean scatters as much as the median of `samples`."""
    return np.maximum(2 / math.pi * samples, 1.0)
