"""Whether some runs can identify a model."""

from collections.abc import Sequence

import numpy as np

from estimators.errors import EstimatorError
from estimators.fitting.evidence import Trace

SMALLEST_STEP_C_RATE = 0.015
CLEAR_STEP_C_RATE = 0.2
FEW_STEPS = 6
NARROWEST_SOC = 0.05
NARROW_SOC = 0.6
WIDEST_GAP_SOC = 0.2
PLAUSIBLE_SOC = (-0.5, 1.5)


def check(traces: Sequence[Trace]) -> list[str]:
    """Raises EstimatorError if they cannot, and returns warnings if they can only in part."""
    names = ", ".join(trace.name for trace in traces)
    capacities_ah = sorted({trace.capacity_ah for trace in traces})
    if capacities_ah[-1] > 1.01 * capacities_ah[0]:
        raise EstimatorError(
            f"{names} count SOC on different capacities, from {capacities_ah[0]:g} to "
            f"{capacities_ah[-1]:g} Ah. A model is of one cell"
        )
    try:
        return [*_check_steps(traces), *_check_soc(traces)]
    except EstimatorError as error:
        raise EstimatorError(f"{names} cannot identify a model: {error}") from None


def _check_steps(traces: Sequence[Trace]) -> list[str]:
    steps = np.concatenate([np.abs(np.diff(trace.current_a)) / trace.capacity_ah for trace in traces])
    if steps.max() < SMALLEST_STEP_C_RATE:
        raise EstimatorError(
            "the current never steps, so resistance cannot be told from OCV. Add an HPPC or drive run"
        )
    if all(min(trace.quick_moments) <= 0.0 for trace in traces):
        raise EstimatorError(
            "the voltage does not rise with the current. Check the current's sign: positive must charge"
        )
    warnings = [
        f"in {trace.name} the voltage falls as the current rises. Check its sign: positive must charge"
        for trace in traces
        if trace.quick_moments[1] < 0.0 and np.ptp(trace.current_a) > CLEAR_STEP_C_RATE * trace.capacity_ah
    ]
    if (count := np.count_nonzero(steps >= CLEAR_STEP_C_RATE)) < FEW_STEPS:
        warnings.append(
            f"only {count} current steps reach {CLEAR_STEP_C_RATE:g}C, so resistances and time constants are "
            "poorly identified. Add an HPPC or drive run"
        )
    return warnings


def _check_soc(traces: Sequence[Trace]) -> list[str]:
    soc = np.sort(np.concatenate([trace.soc[trace.worth > 0.0] for trace in traces]))
    span = f"SOC {soc[0]:.2f} to {soc[-1]:.2f}"
    if soc[0] < PLAUSIBLE_SOC[0] or soc[-1] > PLAUSIBLE_SOC[1]:
        raise EstimatorError(f"the reference runs over {span}. Check the capacity and the initial SOC")
    if soc[-1] - soc[0] < NARROWEST_SOC:
        raise EstimatorError(f"the data cover only {span}, too narrow a range to show the OCV curve")
    warnings = []
    if soc[-1] - soc[0] < NARROW_SOC:
        warnings.append(f"the data cover only {span}, a narrow range. Outside it the model is a guess")
    if soc[(gap := np.argmax(np.diff(soc))) + 1] - soc[gap] > WIDEST_GAP_SOC:
        warnings.append(
            f"there are no data from SOC {soc[gap]:.2f} to {soc[gap + 1]:.2f}. The model is a guess there"
        )
    return warnings
