"""The two steps of each hypothesis's filter."""

import math

from estimators.base import Floats
from estimators.compiled import Record
from estimators.jit import part
from estimators.robust.layout import (
    DRIFT,
    OFFSET,
    QUICK_GAIN,
    RIPPLE,
    SERIES,
    SHIFT,
    SLOW_GAIN,
    SOC,
    STATES,
    STRAIN,
    STRETCH,
    WEAR,
)

LONGEST_INTERVAL_S = 900.0
"""Beyond this a log has a gap, in which about GAP_C_RATE may have flowed unseen."""
GAP_C_RATE = 0.1
MOST_UNSEEN_VARIANCE = 0.2**2
OFFSET_VARIANCE_PER_HOUR = 0.0002**2
STRETCH_VARIANCE_PER_SOC = 0.003**2
STRETCH_RANGE = (-0.5, 2.0)
WEAR_SPAN = 100.0
DRIFT_HOURS = 3.0
FULL_SOC = 1.002
TAIL_DEGREES = 4.0
"""Of the Student distribution of innovations."""
OUTLIER_SURPRISE = 2.4**2


@part
def predict(x: Floats, P: Floats, state: Record, tuning: Record) -> None:
    """Count the window's charge, and let the model's errors wander."""
    hours = state.window_s / 3600.0
    counted = state.window_soc - x[OFFSET] * hours
    by_offset = -(1.0 + x[STRETCH]) * hours
    x[SOC] += (1.0 + x[STRETCH]) * counted
    for other in range(STATES):
        P[SOC, other] += by_offset * P[OFFSET, other] + counted * P[STRETCH, other]
    for other in range(STATES):
        P[other, SOC] += by_offset * P[other, OFFSET] + counted * P[other, STRETCH]

    moved = min(abs(counted), 1.0)
    gap = GAP_C_RATE * max(state.window_s - LONGEST_INTERVAL_S, 0.0) / 3600.0
    unseen = min(state.window_soc_variance + gap * gap, MOST_UNSEEN_VARIANCE)
    P[SOC, SOC] += tuning.count_std * tuning.count_std * moved + unseen
    P[OFFSET, OFFSET] += OFFSET_VARIANCE_PER_HOUR * min(hours, 24.0)
    P[STRETCH, STRETCH] += STRETCH_VARIANCE_PER_SOC * moved

    for index, lapse, std in (
        (SHIFT, moved / tuning.shift_span, tuning.shift_std),
        (DRIFT, moved / tuning.drift_span + hours / DRIFT_HOURS, 1.0),
        (STRAIN, moved / tuning.drift_span, 1.0),
        (RIPPLE, state.window_s / tuning.ripple_s, 1.0),
        (WEAR, moved / WEAR_SPAN, tuning.wear_std),
        (SERIES, moved / tuning.gain_span, tuning.series_std),
        (QUICK_GAIN, moved / tuning.gain_span, tuning.quick_gain_std),
        (SLOW_GAIN, moved / tuning.gain_span, tuning.slow_gain_std),
    ):
        kept = math.exp(-lapse)
        x[index] *= kept
        for other in range(STATES):
            P[index, other] *= kept
            P[other, index] *= kept
        P[index, index] += (1.0 - kept * kept) * std * std


@part
def correct(x: Floats, P: Floats, H: Floats, innovation_v: float, R: float, PH: Floats) -> float:
    """Use a voltage, an outlying one only in part, and return its log-likelihood."""
    S = R
    for row in range(STATES):
        total = 0.0
        for column in range(STATES):
            total += P[row, column] * H[column]
        PH[row] = total
        S += H[row] * total
    S = max(S, R)
    surprise = innovation_v * innovation_v / S
    trust = min(1.0, (TAIL_DEGREES + OUTLIER_SURPRISE) / (TAIL_DEGREES + surprise)) / S
    for row in range(STATES):
        x[row] += PH[row] * innovation_v * trust
        for column in range(STATES):
            P[row, column] -= PH[row] * PH[column] * trust

    if x[SOC] > FULL_SOC and P[SOC, SOC] > 0.0:  # Whatever pushed it past full was something else.
        excess = (x[SOC] - FULL_SOC) / P[SOC, SOC]
        for row in range(STATES):
            x[row] -= P[row, SOC] * excess
    x[STRETCH] = min(max(x[STRETCH], STRETCH_RANGE[0]), STRETCH_RANGE[1])
    return -0.5 * (math.log(S) + (TAIL_DEGREES + 1.0) * math.log1p(surprise / TAIL_DEGREES))
