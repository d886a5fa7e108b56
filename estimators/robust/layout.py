"""What `robust` keeps: the states of a hypothesis, and the record that holds them all."""

import math

import numpy as np
from numpy.typing import NDArray

from estimators.base import Floats
from estimators.compiled import new_record, new_state
from estimators.model_file import MAX_TERMS

SOC = 0
OFFSET = 1
"""What the current sensor adds, as a C-rate."""
STRETCH = 2
"""The stated capacity over the true one, less 1."""
SHIFT = 3
"""How far along the SOC axis the cell's curves lie from the model's, when it is empty."""
DRIFT, STRAIN, RIPPLE = 4, 5, 6
"""The model's voltage error over its expected size: slow at rest, slow under load, and quick."""
WEAR, SERIES, QUICK_GAIN, SLOW_GAIN = 7, 8, 9, 10
"""Relative errors of resistance: in all terms, in the series one (contacts), in the quick and in the slow."""
QUICK_PAST, SLOW_PAST, HYSTERESIS_PAST = 11, 12, 13
"""Where the responses stood before the first sample: two C-rates and a sign."""
STATES = 14

NOW, WINDOW = 0, 1
"""What the model needs is kept twice: for the latest sample, and as a mean over the open window."""


def new_bank(x: Floats, std: Floats, log_weight: Floats, past: list[int]) -> NDArray[np.void]:
    """Its layout is the same for every model, so that one compiled kernel serves them all."""
    return new_state(
        alive=len(x),  # The hypotheses that are still in play come first.
        x=x,
        P=np.square(std)[:, :, None] * np.eye(STATES),
        pull=np.zeros_like(x),  # From x to its value under the real priors: see `suspicions`.
        soc_std=std[:, SOC],  # Under those priors too.
        log_weight=log_weight,
        past=past,
        mean=np.zeros(STATES),
        variance=np.zeros(STATES),
        corrected=0,
        counted_soc=0.0,  # Since the start.
        responses=np.zeros((2, MAX_TERMS)),
        unforgotten=np.ones((2, MAX_TERMS)),  # How much of its unknown start is left in each response.
        load_a=np.zeros(2),
        cell_c=np.zeros(2),
        window_s=0.0,
        window_v=0.0,
        window_readings=0,
        window_soc=0.0,
        window_soc_variance=0.0,
        window_jump_a=0.0,
        coldest_c=math.nan,
        warmest_c=math.nan,
    )


def new_scratch(hypotheses: int) -> NDArray[np.void]:
    """Working space, which means nothing from one sample to the next."""
    vectors = {name: np.zeros(STATES) for name in ("H", "PH", "point")}
    return new_record(**vectors, weight=np.zeros(hypotheses), variance=np.zeros((hypotheses, STATES)))
