"""Both circuits, fitted to whole runs of any shape."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import optimize

from estimators import circuit
from estimators.base import Floats
from estimators.extended import SWING, ExtendedCircuit, Term
from estimators.fitting.evidence import Evidence, by_chamber, chamber_temperature_c
from estimators.fitting.surfaces import Knots, Prior, Regression, rising
from estimators.model_file import pack

MAX_ROWS = 100_000
SOC_STEP = 0.03
SEARCH_ROWS = 4000
SEARCH_SOC_STEP = 0.06
SLOWEST_PAIR_S = 600.0

ROUNDS = 4
FIRST_ERROR_V = 0.01
ERROR_FLOOR_V = 0.002
OUTLIER_SIGMAS = 2.0

TAUS_S = (0.25, 1.0, 4.0, 16.0, 64.0, 256.0, 1024.0)
SATURATING_TAUS_S = (0.0, 1.0, 16.0)
KNEE_C_RATE = 0.3
HYSTERESIS_SWING = 0.03

OCV_PRIOR = Prior(bend=10.0, by_temperature=0.005, twist=0.02, positive=False)
HYSTERESIS_PRIOR = Prior(size=0.01, by_soc=0.01, by_temperature=0.003, twist=0.01)
GAIN_PRIOR = dict(size=0.5, by_soc=0.5, by_temperature=0.1, twist=0.3)
ERROR_PRIOR = dict(size=1.0, by_soc=0.5, by_temperature=0.1, twist=0.3)


class Solution(NamedTuple):
    ocv_v: Floats
    gains: Floats
    errors: Floats
    """The surfaces of the error at rest, and of its rise with load."""
    weight: Floats


def fit_extended(evidence: Evidence, capacity_ah: float) -> ExtendedCircuit:
    def seen(taus_s: Sequence[float]) -> list[float]:
        return [tau_s for tau_s in taus_s if tau_s == 0.0 or tau_s > 0.7 * evidence.period_s]

    terms = np.array(
        [
            *(Term(tau_s) for tau_s in seen((0.0, *TAUS_S))),
            *(Term(tau_s, knee_a=KNEE_C_RATE * capacity_ah) for tau_s in seen(SATURATING_TAUS_S)),
            Term(swing_ah=HYSTERESIS_SWING * capacity_ah),
        ]
    )
    knots = evidence.knots(SOC_STEP)
    regression = _regression(evidence, knots, terms)
    solution = _reweighted(evidence, knots, regression, evidence.features(terms))
    grids = [rising(knots.soc, solution.ocv_v), *solution.errors, *solution.gains]
    return ExtendedCircuit(pack(knots.soc, knots.temperature_c, grids), terms)


def fit_plain(evidence: Evidence, pairs: int) -> Floats:
    """Time constants are searched for at each chamber temperature; the rest is linear."""
    knots = evidence.knots(SOC_STEP)
    chambers = by_chamber(evidence.traces)
    chamber_c = [chamber_temperature_c(traces) for traces in chambers]
    found_s = np.array([_time_constants(Evidence(traces, SEARCH_ROWS), pairs) for traces in chambers])
    taus_s = np.array([np.interp(knots.temperature_c, chamber_c, column) for column in found_s.T])

    def table_of(ocv_v: Floats | float, r0_ohm: Floats | float, r_ohm: Floats) -> Floats:
        grids = [grid for pair in zip(r_ohm, taus_s[:, :, None], strict=True) for grid in pair]
        return pack(knots.soc, knots.temperature_c, [ocv_v, r0_ohm, *grids])

    def response(table: Floats) -> Floats:
        return evidence.gather(
            lambda t: circuit.terminal_voltage(table, t.interval_s, t.current_a, t.temperature_c, t.soc)
        )

    currents = [response(table_of(0.0, unit[0], unit[1:])) for unit in np.eye(pairs + 1)]
    features = np.column_stack([np.ones(len(evidence.soc)), *currents])
    regression = _regression(evidence, knots, np.zeros((pairs + 1, len(Term._fields))))
    ocv_v, gains, _, weight = _reweighted(evidence, knots, regression, features)
    # The regression takes a pair's voltage as today's resistance times its filtered current, but the pair
    # remembers the resistances that it has passed through. Fit again with that difference taken out.
    regressed_v = regression.predict(np.array([ocv_v, *gains]), features)
    difference_v = response(table_of(ocv_v, gains[0], gains[1:])) - regressed_v
    surfaces = regression.solve(features, evidence.voltage_v - difference_v, weight)
    return table_of(rising(knots.soc, surfaces[0]), surfaces[1], surfaces[2:])


def _time_constants(evidence: Evidence, pairs: int) -> Floats:
    knots = evidence.knots(SEARCH_SOC_STEP)
    knots = Knots(knots.soc, np.unique(knots.temperature_c[[0, -1]]))
    regression = _regression(evidence, knots, np.zeros((pairs + 1, len(Term._fields))))

    def features_of(log_taus: Floats) -> Floats:
        return evidence.features(np.array([Term(), *map(Term, np.exp(log_taus))]))

    fastest, slowest = np.log([min(evidence.period_s, 30.0), SLOWEST_PAIR_S])
    start = np.linspace(fastest, slowest, pairs + 2)[1:-1]
    weight = _reweighted(evidence, knots, regression, features_of(start)).weight

    def misfit(log_taus: Floats) -> Floats:
        features = features_of(log_taus)
        surfaces = regression.solve(features, evidence.voltage_v, weight)
        return np.sqrt(weight) * (regression.predict(surfaces, features) - evidence.voltage_v)

    best = optimize.least_squares(
        misfit, start, bounds=(fastest, slowest), diff_step=1e-4, ftol=1e-3, max_nfev=12
    )
    return np.sort(np.exp(best.x))


def _regression(evidence: Evidence, knots: Knots, terms: Floats) -> Regression:
    gain = Prior(evidence.typical_resistance_ohm(knots.temperature_c), **GAIN_PRIOR)
    priors = [OCV_PRIOR, *(HYSTERESIS_PRIOR if term[SWING] else gain for term in terms)]
    return Regression(knots, evidence.soc, evidence.temperature_c, priors)


def _reweighted(evidence: Evidence, knots: Knots, regression: Regression, features: Floats) -> Solution:
    """Fit the voltage and the size of its error in turn.

    What no circuit can follow (the collapse near empty, a reading taken across a step of current) then
    does not spoil the rest, and an estimator learns where to doubt the model.
    """
    load_prior = Prior(0.1 * evidence.typical_resistance_ohm(knots.temperature_c), **ERROR_PRIOR)
    error_priors = [Prior(FIRST_ERROR_V, **ERROR_PRIOR), load_prior]
    error_regression = Regression(knots, evidence.soc, evidence.temperature_c, error_priors)
    loads = np.column_stack([np.ones(len(evidence.soc)), evidence.load_a])
    sigma_v = np.full(len(evidence.soc), FIRST_ERROR_V)
    weight = evidence.worth / sigma_v**2
    for _ in range(ROUNDS):
        surfaces = regression.solve(features, evidence.voltage_v, weight)
        miss_v = np.abs(regression.predict(surfaces, features) - evidence.voltage_v)
        errors = error_regression.solve(loads, np.sqrt(np.pi / 2) * miss_v, evidence.worth / sigma_v**2)
        sigma_v = np.hypot(error_regression.predict(errors, loads), ERROR_FLOOR_V)
        weight = evidence.worth / (sigma_v**2 + (miss_v / OUTLIER_SIGMAS) ** 2)
    return Solution(surfaces[0], surfaces[1:], errors, weight)
