"""What the filters have to beat: counting charge, and reading SOC off the OCV curve."""

import math

from estimators.base import Estimator, Floats
from estimators.circuit import ocv_and_slope, soc_at
from estimators.compiled import CompiledEstimator, Record, admit, new_state
from estimators.filters.extended import extended, predict
from estimators.filters.settings import Counting, Kalman, LookUp
from estimators.filters.state_space import Start, counted_soc, discretise, initial_state, measure, report
from estimators.jit import kernel
from estimators.model import CellModel


@kernel
def _count(samples: Floats, results: Floats, states: Record, q: float) -> None:
    state = states[0]
    for k in range(len(samples)):
        elapsed_s, current_a, _, _ = admit(state, samples[k])
        state.soc += counted_soc(state, elapsed_s, current_a)
        state.variance += elapsed_s * q
        results[0, k], results[1, k], results[2, k] = state.soc, math.sqrt(state.variance), math.nan


def coulomb(soc: float, capacity_ah: float, model: CellModel | None, settings: Counting) -> Estimator:
    """A model changes nothing in the SOC. It adds the voltage that the model predicts in open loop."""
    if model is not None:
        return extended(Start(soc, capacity_ah, model), Kalman(**settings.model_dump()), closed_loop=False)
    state = new_state(soc=soc, variance=settings.p0, capacity_ah=capacity_ah)
    return CompiledEstimator(_count, state, (settings.q,))


@kernel
def _look_up(samples: Floats, results: Floats, states: Record, table: Floats) -> None:
    state = states[0]
    for k in range(len(samples)):
        elapsed_s, current_a, voltage_v, celsius = admit(state, samples[k])
        discretise(state, table, elapsed_s, current_a, celsius)
        predict(state)
        predicted_v, _ = ocv_and_slope(table, state.x[0], celsius)
        if not math.isnan(voltage_v):
            # The look-up is wrong by the voltage that the load takes off, so that sets its uncertainty.
            drop_v = measure(state, table, state.x, current_a, celsius)[0] - predicted_v
            state.x[0] = soc_at(table, voltage_v, celsius)
            _, slope = ocv_and_slope(table, state.x[0], celsius)
            state.P[0, 0] = min((state.R + drop_v * drop_v) / (slope * slope), 1.0)
        report(state, results, k, predicted_v)


def look_up(start: Start, settings: LookUp) -> Estimator:
    state = initial_state(start, Kalman(r=settings.r), start.model.pairs)
    return CompiledEstimator(_look_up, state, (start.model.table,))
