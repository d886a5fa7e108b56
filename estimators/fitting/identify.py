"""From logs to a model, and a report on how well it follows them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np
from threadpoolctl import threadpool_limits

from estimators import circuit
from estimators.base import Log
from estimators.errors import EstimatorError
from estimators.fitting import checks, least_squares, pulse_method, pulses
from estimators.fitting.evidence import Evidence, Trace, by_chamber, chamber_temperature_c
from estimators.model import CellModel
from estimators.model_file import MAX_PAIRS

Method = Literal["least-squares", "pulse"]

POOR_FIT = 0.03
"""A voltage RMSE above this share of the voltage earns a warning."""


@dataclass(frozen=True)
class VoltageError:
    """Open loop, over every sample of a run, given the reference SOC."""

    name: str
    sample_count: int
    temperature_c: float
    voltage_rmse_v: float
    voltage_max_error_v: float
    plain_voltage_rmse_v: float
    """That of the plain nRC circuit, which the published filters use."""


@dataclass(frozen=True)
class FitResult:
    model: CellModel
    errors: list[VoltageError]
    ratings: list[pulses.PulseRating]
    ratings_measured: bool
    """False if the runs have no HPPC pulses, and the ratings come from the model."""
    warnings: list[str]

    @property
    def voltage_rmse_v(self) -> float:
        squares = [error.voltage_rmse_v**2 for error in self.errors]
        return float(np.sqrt(np.average(squares, weights=[error.sample_count for error in self.errors])))


def fit(logs: Sequence[Log], pairs: int = 2, method: Method = "least-squares") -> FitResult:
    """Identify a model of one cell. Raises EstimatorError if the logs cannot identify one."""
    if not logs:
        raise EstimatorError("there are no runs to fit")
    if not 1 <= pairs <= MAX_PAIRS:
        raise EstimatorError(f"a model has 1 to {MAX_PAIRS} RC pairs, not {pairs}")
    if method not in get_args(Method):
        raise EstimatorError(f"there is no method {method!r}: choose {' or '.join(get_args(Method))}")
    traces = [Trace.of(log) for log in logs]
    warnings = checks.check(traces)

    made_from = tuple(dict.fromkeys(log.fingerprint for log in logs if log.fingerprint))
    with threadpool_limits(1):  # On matrices this small, threads only wait for each other.
        try:
            model = _identify(traces, pairs, method, made_from)
        except np.linalg.LinAlgError:
            names = ", ".join(trace.name for trace in traces)
            raise EstimatorError(f"{names} cannot identify a model: the equations are singular") from None

    errors = [_voltage_error(model, trace) for trace in traces]
    warnings += [
        f"the model misses {trace.name} by {1e3 * error.voltage_rmse_v:.0f} mV RMS. "
        "Check that run's capacity, reference and temperature, and whether it stays at a voltage limit"
        for trace, error in zip(traces, errors, strict=True)
        if error.voltage_rmse_v > POOR_FIT * np.abs(trace.voltage_v).mean()
    ]
    measured = [pulses.measured_rating(each) for trace in traces for each in pulses.find_pulse_sets(trace)]
    is_hppc = len(measured) >= pulse_method.FEWEST_SETS
    return FitResult(
        model, errors, measured if is_hppc else _modelled_ratings(model, traces), is_hppc, warnings
    )


def _identify(traces: Sequence[Trace], pairs: int, method: Method, made_from: tuple[str, ...]) -> CellModel:
    capacity_ah = traces[0].capacity_ah
    if method == "pulse":
        model = CellModel(capacity_ah, pulse_method.fit_pulses(traces, pairs), made_from)
    else:
        evidence = Evidence(traces, least_squares.MAX_ROWS)
        table = least_squares.fit_plain(evidence, pairs)
        model = CellModel(capacity_ah, table, made_from, least_squares.fit_extended(evidence, capacity_ah))
    # Never hand out what could not be read back.
    return CellModel.from_json(model.to_json(), "the result of the fit")


def _voltage_error(model: CellModel, trace: Trace) -> VoltageError:
    run = trace.time_s, trace.current_a, trace.temperature_c, trace.soc
    miss_v = model.simulate(*run) - trace.voltage_v
    plain_miss_v = model.simulate(*run, plain=True) - trace.voltage_v
    rmse_v, plain_rmse_v = (float(np.sqrt(np.mean(x**2))) for x in (miss_v, plain_miss_v))
    worst_v = float(np.abs(miss_v).max())
    return VoltageError(trace.name, len(miss_v), trace.typical_temperature_c, rmse_v, worst_v, plain_rmse_v)


def _modelled_ratings(model: CellModel, traces: Sequence[Trace]) -> list[pulses.PulseRating]:
    lowest, highest = model.table[circuit.SOC, 0, [0, -1]]
    return [
        pulses.modelled_rating(model, tenths / 10, chamber_temperature_c(group))
        for group in by_chamber(traces)
        for tenths in range(10, 0, -1)
        if lowest - 0.01 <= tenths / 10 <= highest + 0.01
    ]
