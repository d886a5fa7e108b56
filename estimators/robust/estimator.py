"""Sets `robust` up: its hypotheses, and what each assumes."""

import itertools
import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from estimators import circuit, extended
from estimators.base import Estimator, Floats
from estimators.compiled import CompiledEstimator, new_record
from estimators.model import CellModel
from estimators.robust import bank, kalman, layout, suspicions
from estimators.robust.measurement import WORKING_C_RATE
from estimators.robust.settings import Settings

STARTS = 11
KNOWN_CAPACITY_STD = 0.0025
UNKNOWN_LOAD_C_RATE = 0.6
"""The load is taken to have been this, so that the first minute's voltage is not trusted as if at rest."""
CHARGED_SOC = 0.97
"""A cell above it was last charged. One below it was more likely last discharged."""
TOLERATED_K = 8.0
"""How far outside the model's temperatures a cell may go before the user is told."""


class _Assumption(NamedTuple):
    odds: float
    priors: Mapping[int, tuple[float, float]]
    """The mean and standard deviation of some of the states."""


class Robust(CompiledEstimator):
    def __init__(
        self, model: CellModel, capacity_ah: float, tuning: Settings, state: NDArray[np.void], cases: Floats
    ) -> None:
        table, terms = model.extended or extended.from_plain(model.table)
        self._fitted_c = table[circuit.TEMPERATURE, [0, -1], 0]
        tunings = new_record(capacity_ah=float(capacity_ah), **tuning.model_dump())
        scratch = layout.new_scratch(int(state["alive"][0]))
        super().__init__(bank.run, state, (table, terms, cases, tunings, scratch), bank.PARAMETERS)

    def warnings(self) -> list[str]:
        lowest_c, highest_c = self._fitted_c
        coldest_c, warmest_c = self._state["coldest_c"][0], self._state["warmest_c"][0]
        if coldest_c < lowest_c - TOLERATED_K or warmest_c > highest_c + TOLERATED_K:
            return [
                f"the cell was at {coldest_c:.0f} to {warmest_c:.0f} °C, but the model was fitted at "
                f"{lowest_c:.0f} to {highest_c:.0f} °C: add a run at this temperature to the fit"
            ]
        return []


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
    stretch, stretch_std = _known_stretch(capacity_ah, carried or {})
    state = _hypotheses(tuning, initial_soc, stretch)
    state["load_a"] = UNKNOWN_LOAD_C_RATE * capacity_ah
    state["mean"][0, [layout.SOC, layout.STRETCH]] = initial_soc, stretch
    state["variance"][0, [layout.SOC, layout.STRETCH]] = tuning.initial_soc_std**2, stretch_std**2
    return Robust(model, capacity_ah, tuning, state, suspicions.cases(tuning, stretch, stretch_std))


def _known_stretch(capacity_ah: float, carried: Mapping[str, float]) -> tuple[float, float]:
    """With its standard deviation. A carried capacity that this cell cannot have had is ignored."""
    known_ah, std_ah = carried.get("capacity_ah") or math.nan, carried.get("capacity_std_ah") or 0.0
    stretch = capacity_ah / known_ah - 1.0
    if not (kalman.STRETCH_RANGE[0] < stretch < kalman.STRETCH_RANGE[1] and 0.0 <= std_ah < known_ah):
        return 0.0, KNOWN_CAPACITY_STD
    return stretch, math.hypot((1.0 + stretch) * std_ah / known_ah, KNOWN_CAPACITY_STD)


def _hypotheses(tuning: Settings, initial_soc: float, stretch: float) -> NDArray[np.void]:
    """One for each past and each start."""
    shared = {
        layout.OFFSET: (0.0, tuning.offset_std),
        layout.STRETCH: (stretch, tuning.capacity_std),
        layout.SHIFT: (0.0, tuning.shift_std),
        **dict.fromkeys((layout.DRIFT, layout.STRAIN, layout.RIPPLE), (0.0, 1.0)),
        layout.WEAR: (0.0, tuning.wear_std),
        layout.SERIES: (0.0, tuning.series_std),
        layout.QUICK_GAIN: (0.0, tuning.quick_gain_std),
        layout.SLOW_GAIN: (0.0, tuning.slow_gain_std),
    }
    priors, log_weight, pasts = [], [], []
    for (number, past), start in itertools.product(enumerate(_pasts(tuning)), _starts(tuning, initial_soc)):
        assumed = {**shared, **past.priors, **start.priors}
        priors.append([assumed[index] for index in range(layout.STATES)])
        log_weight.append(math.log(past.odds * start.odds))
        pasts.append(number)
    mean, std = np.moveaxis(np.array(priors), 2, 0)
    return layout.new_bank(mean, std, np.array(log_weight), pasts)


def _pasts(tuning: Settings) -> list[_Assumption]:
    """That the cell has been resting, and that it has been working, on discharge."""
    rested = dict.fromkeys((layout.QUICK_PAST, layout.SLOW_PAST), (0.0, 0.02))
    working = {
        layout.QUICK_PAST: (-WORKING_C_RATE, 0.5),
        layout.SLOW_PAST: (-WORKING_C_RATE, 0.07),
    }
    return [_Assumption(tuning.rested_odds, rested), _Assumption(1.0, working)]


def _starts(tuning: Settings, initial_soc: float) -> Iterator[_Assumption]:
    """The doubt about the initial SOC, cut into pieces so narrow that OCV is nearly straight across each."""
    centre, reach = min(max(initial_soc, 0.0), 1.0), 4.0 * tuning.initial_soc_std
    socs, step = np.linspace(max(centre - reach, 0.0), min(centre + reach, 1.0), STARTS, retstep=True)
    for soc in socs.tolist():
        odds = math.exp(-0.5 * ((soc - centre) / tuning.initial_soc_std) ** 2)
        sign = 0.6 if soc > CHARGED_SOC else -0.6
        yield _Assumption(odds, {layout.SOC: (soc, float(step) / 2), layout.HYSTERESIS_PAST: (sign, 0.6)})
