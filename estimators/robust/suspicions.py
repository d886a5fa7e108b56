"""Whether the current sensor has an offset, and whether the capacity is not as stated.

Mostly both are right, and then counting beats any correction; now and then one is far out. No Gaussian says
that, but a mixture of a narrow and a wide one does. A narrow prior is the wide one times a
pseudo-measurement, so the filters run on the wide priors alone, and each case and its odds follow from one
more update.
"""

import itertools
import math

import numpy as np

from estimators.base import Floats
from estimators.jit import part
from estimators.robust.layout import OFFSET, STATES, STRETCH
from estimators.robust.settings import Settings

LOG_ODDS, OFFSET_VARIANCE, STRETCH_VARIANCE, STRETCH_MEAN = range(4)
"""Columns of the table of cases."""

SOUND_OFFSET_STD = 0.001
UNINFORMATIVE = 1e6


def cases(tuning: Settings, stretch: float, stretch_std: float) -> Floats:
    """A row for each of: all is well, another capacity, and an offset.

    Not both at once: within a discharge the two can cancel, and together they fit any error of the model.
    """
    offsets = _sound_or_not(SOUND_OFFSET_STD, tuning.offset_std, tuning.offset_odds)
    capacities = _sound_or_not(stretch_std, tuning.capacity_std, tuning.capacity_odds)
    table = np.array([(a[0] + b[0], a[1], b[1], stretch) for a, b in itertools.product(offsets, capacities)])
    return table[:-1]


def _sound_or_not(narrow_std: float, wide_std: float, odds: float) -> list[tuple[float, float]]:
    """For each case its log-odds over its likelihood under the wide prior, and its pseudo-variance."""
    narrowing = 1.0 / max(narrow_std**-2 - wide_std**-2, 1.0 / UNINFORMATIVE)
    both = (1.0, narrowing), (odds, UNINFORMATIVE)
    return [(math.log(each * math.sqrt(wide_std**2 + variance)), variance) for each, variance in both]


@part
def log_sum(a: float, b: float) -> float:
    return max(a, b) + math.log1p(math.exp(-abs(a - b)))


@part
def weigh(x: Floats, P: Floats, table: Floats, pull: Floats, variance: Floats) -> float:
    """Fills in the mean (less x) and the variance of each state over all cases. Returns their log-odds."""
    for index in range(STATES):
        pull[index] = variance[index] = 0.0
    log_total = -math.inf
    for case in range(len(table)):
        a = P[OFFSET, OFFSET] + table[case, OFFSET_VARIANCE]
        b = P[OFFSET, STRETCH]
        c = P[STRETCH, STRETCH] + table[case, STRETCH_VARIANCE]
        determinant = a * c - b * b
        offset, stretch = -x[OFFSET], table[case, STRETCH_MEAN] - x[STRETCH]
        surprise = (c * offset * offset - 2.0 * b * offset * stretch + a * stretch * stretch) / determinant
        log_odds = table[case, LOG_ODDS] - 0.5 * (math.log(determinant) + surprise)
        log_total = log_sum(log_total, log_odds)
        share = math.exp(log_odds - log_total)
        for index in range(STATES):
            by_offset = (P[index, OFFSET] * c - P[index, STRETCH] * b) / determinant
            by_stretch = (P[index, STRETCH] * a - P[index, OFFSET] * b) / determinant
            left = abs(P[index, index] - by_offset * P[index, OFFSET] - by_stretch * P[index, STRETCH])
            apart = by_offset * offset + by_stretch * stretch - pull[index]
            variance[index] = (1.0 - share) * (variance[index] + share * apart * apart) + share * left
            pull[index] += share * apart
    return log_total
