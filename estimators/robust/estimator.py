"""Sets `robust` up: its hypotheses and what each assumes."""

import itertools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from estimators import extended
from estimators.base import Estimator
from estimators.compiled import CompiledEstimator, new_record, new_state
from estimators.model import CellModel
from estimators.model_file import MAX_TERMS
from estimators.robust import bank, belief
from estimators.robust.settings import Settings

STARTS = 11


def create(
    settings: Mapping[str, Any],
    *,
    initial_soc: float,
    capacity_ah: float,
    model: CellModel,
    carried: Mapping[str, float] | None = None,
) -> Estimator:
    """`carried` is the final `parameters` of the cell's previous run."""
    tuning = Settings.model_validate(settings)
    table, terms = model.extended or extended.from_plain(model.table)
    work = new_record(H=np.zeros(belief.STATES), PH=np.zeros(belief.STATES), responses=np.zeros(MAX_TERMS))
    constants = table, terms, new_record(capacity_ah=float(capacity_ah), **tuning.model_dump()), work
    state = _initial_state(tuning, initial_soc, capacity_ah, carried or {})
    return CompiledEstimator(bank.run, state, constants, bank.PARAMETERS)


def _initial_state(
    t: Settings, initial_soc: float, capacity_ah: float, carried: Mapping[str, float]
) -> NDArray[np.void]:
    stretch, stretch_std = 0.0, t.trusted_capacity_std
    if "capacity_ah" in carried:
        stretch = capacity_ah / carried["capacity_ah"] - 1.0
        stretch_std = max(stretch_std, (1 + stretch) * carried["capacity_std_ah"] / carried["capacity_ah"])
    sensors = [
        (1.0, t.trusted_offset_std, stretch_std),
        (t.offset_odds, t.offset_std, stretch_std),
        (t.capacity_odds, t.trusted_offset_std, t.capacity_std),
    ]
    pasts = [
        (t.rested_odds, 0.0, t.rested_std, t.rested_std, 0.0),
        (1.0, -t.past_mean, t.past_std, t.quick_past_std, -t.past_sign),
    ]
    starts = np.linspace(0, 1, STARTS)
    x, P, log_weight, kinds = [], [], [], []
    for (si, s), (pi, p), soc in itertools.product(enumerate(sensors), enumerate(pasts), starts):
        x.append([soc, 0, stretch, 0, 0, 0, 0, 0, p[1], p[1], p[4]])
        P.append(
            np.diag(
                np.square(
                    [
                        t.start_std,
                        s[1],
                        s[2],
                        t.shift_std,
                        1,
                        1,
                        t.quick_gain_std,
                        t.slow_gain_std,
                        p[3],
                        p[2],
                        0.7,
                    ]
                )
            )
        )
        log_weight.append(math.log(s[0] * p[0]) - 0.5 * ((soc - initial_soc) / t.initial_soc_std) ** 2)
        kinds.append((si, pi))
    mean = np.zeros(belief.STATES)
    mean[0], mean[2] = initial_soc, stretch
    variance = np.zeros(belief.STATES)
    variance[0] = t.initial_soc_std**2
    return new_state(
        x=np.array(x, dtype=float),
        P=P,
        log_weight=log_weight,
        weight=np.zeros(len(x)),
        sensor=[k[0] for k in kinds],
        past=[k[1] for k in kinds],
        alive=len(x),
        mean=mean,
        variance=variance,
        corrected=0,
        responses=np.zeros((2, MAX_TERMS)),
        unforgotten=np.ones((2, MAX_TERMS)),
        load_a=np.zeros(2),
        cell_c=np.zeros(2),
        window_s=0.0,
        window_v=0.0,
        readings=0,
        counted_soc=0.0,
        count_variance=0.0,
        jump_a=0.0,
    )
