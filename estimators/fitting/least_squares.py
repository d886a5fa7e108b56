"""Both circuits, fitted to whole runs of any shape."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import optimize

from estimators import circuit
from estimators.base import Floats
from estimators.extended import ExtendedCircuit, Term
from estimators.fitting.evidence import Evidence, by_chamber, chamber_temperature_c
from estimators.fitting.surfaces import Knots, Prior, Regression, rising
from estimators.model_file import pack

MAX_ROWS = 60_000
SOC_STEP = 0.03
SEARCH_ROWS = 5000
SEARCH_STEPS = (0.06, 12.0)
"""Of SOC and of temperature. The few nonlinear parameters are searched for on a coarser problem."""

ROUNDS = 3
FIRST_ERROR_V = 0.01
ERROR_FLOOR_V = 0.004
OUTLIER_SIGMAS = 3.0

SLOWEST_PAIR_S = 600.0
DIFFUSION_TAU_S = 64.0
TAUS_S = (0.0, 0.25, 1.0, 4.0, 16.0, 256.0, 1024.0)
SATURATING_TAUS_S = (0.0, 1.0, 16.0)
KNEE_C_RATE = 0.5
DEPLETING_TAUS_S = (1.0, 16.0)
ONSET_C_RATE = 0.6
HYSTERESIS_SWING = 0.1
LAGS = (0.0, 0.02, 0.04, 0.07, 0.11, 0.16, 0.23, 0.32, 0.45)
"""Candidates for the lag of the surface SOC at 1C, at the coldest temperature."""
LAG_PER_K = -0.06
"""An activation energy of about 40 kJ/mol."""

OCV_PRIOR = Prior(bend=5.0, by_temperature=0.01, twist=0.04, positive=False)
HYSTERESIS_PRIOR = Prior(size=0.02, by_soc=0.02, by_temperature=0.006, twist=0.02)
GAIN_PRIOR = Prior(size=0.7, by_soc=0.3, by_temperature=0.2, twist=0.5, when_empty=50.0)
SLOW_PRIOR = Prior(size=0.4, by_soc=0.1, by_temperature=0.07, twist=0.15, when_empty=150.0)
"""Under a repeated profile a slow response is nearly constant, and could pass for any shape of OCV."""
SERIES_PRIOR = replace(GAIN_PRIOR, mean=0.7, size=0.3)
"""Under a steady current, where the data cannot tell resistance from OCV, this keeps it from vanishing."""
PAIR_PRIOR = replace(GAIN_PRIOR, size=10.0)
"""Unlike the extended circuit's many similar terms, a few pairs need no pull towards zero."""
ERROR_PRIOR = Prior(size=1.0, by_soc=0.5, by_temperature=0.03, twist=0.1, when_empty=20.0)


class _Solution(NamedTuple):
    surfaces: Floats
    """OCV, then the gains."""
    errors: Floats
    """The surfaces of the error at rest, and of its rise with load."""
    weight: Floats
    misfit: float
    """The negative log-likelihood of the voltages, but for a constant."""


def fit_extended(evidence: Evidence, capacity_ah: float) -> ExtendedCircuit:
    terms = _extended_terms(evidence.period_s, capacity_ah)
    priors = [_prior_of(Term(*term)) for term in terms]
    coldest_c = np.quantile(evidence.temperature_c, 0.001)

    def lag_per_a(lag: float, temperature_c: Floats) -> Floats:
        return lag / capacity_ah * np.exp(LAG_PER_K * np.maximum(temperature_c - coldest_c, 0.0))

    def solve(rows: Evidence, features: Floats, lag: float, *steps: float) -> tuple[Knots, _Solution]:
        surface_soc = rows.soc + lag_per_a(lag, rows.temperature_c) * features[:, 1]
        regression = _regression(rows, surface_soc, priors, *steps)
        return regression.knots, _reweighted(rows, regression, features)

    few = Evidence(evidence.traces, SEARCH_ROWS)
    few_features = few.features(terms)
    misfits: list[float] = []
    for lag in LAGS:
        if np.abs(lag_per_a(lag, few.temperature_c) * few_features[:, 1]).max() > 1.0:
            break  # No surface is a whole charge ahead.
        misfits.append(solve(few, few_features, lag, *SEARCH_STEPS)[1].misfit)
        if np.argmin(misfits) < len(misfits) - 2:
            break
    lag = LAGS[np.argmin(misfits)]

    knots, (surfaces, errors, *_) = solve(evidence, evidence.features(terms), lag, SOC_STEP)
    lags = lag_per_a(lag, knots.temperature_c)[:, None]
    grids = [rising(knots.soc, surfaces[0]), lags, *errors, *surfaces[1:]]
    return ExtendedCircuit(pack(knots.soc, knots.temperature_c, grids), terms)


def _extended_terms(period_s: float, capacity_ah: float) -> Floats:
    def visible(taus_s: Sequence[float]) -> list[float]:
        return [tau_s for tau_s in taus_s if tau_s == 0.0 or tau_s > 0.7 * period_s]

    linear = map(Term, [DIFFUSION_TAU_S, *visible(TAUS_S)])
    saturating = (Term(tau_s, knee_a=KNEE_C_RATE * capacity_ah) for tau_s in visible(SATURATING_TAUS_S))
    depleting = (Term(tau_s, onset_a=ONSET_C_RATE * capacity_ah) for tau_s in visible(DEPLETING_TAUS_S))
    return np.array([*linear, *saturating, *depleting, Term(swing_ah=HYSTERESIS_SWING * capacity_ah)])


def _prior_of(term: Term) -> Prior:
    if term.swing_ah:
        return HYSTERESIS_PRIOR
    if term == Term():
        return SERIES_PRIOR
    return SLOW_PRIOR if term.tau_s > DIFFUSION_TAU_S else GAIN_PRIOR


def fit_plain(evidence: Evidence, pairs: int) -> Floats:
    """Time constants are searched for at each chamber temperature; the rest is linear."""
    regression = _regression(evidence, evidence.soc, [SERIES_PRIOR, *[PAIR_PRIOR] * pairs], SOC_STEP)
    knots = regression.knots
    chambers = by_chamber(evidence.traces)
    chamber_c = [chamber_temperature_c(traces) for traces in chambers]
    found_s = np.array([_time_constants(Evidence(traces, SEARCH_ROWS), pairs) for traces in chambers])
    taus_s = np.array([np.interp(knots.temperature_c, chamber_c, column) for column in found_s.T])

    def table_of(ocv_v: Floats | float, resistances_ohm: Floats) -> Floats:
        grids = [grid for pair in zip(resistances_ohm[1:], taus_s[:, :, None], strict=True) for grid in pair]
        return pack(knots.soc, knots.temperature_c, [ocv_v, resistances_ohm[0], *grids])

    def response(table: Floats) -> Floats:
        return evidence.gather(
            lambda t: circuit.terminal_voltage(table, t.interval_s, t.current_a, t.temperature_c, t.soc)
        )

    currents = [response(table_of(0.0, unit)) for unit in np.eye(pairs + 1)]
    features = np.column_stack([np.ones(len(evidence.soc)), *currents])
    surfaces, _, weight, _ = _reweighted(evidence, regression, features)
    # The regression takes a pair's voltage as its present resistance times its filtered current, but the
    # pair remembers the resistances that it has passed through. Fit again with that difference taken out.
    difference_v = response(table_of(surfaces[0], surfaces[1:])) - regression.predict(surfaces, features)
    surfaces = regression.solve(features, evidence.voltage_v - difference_v, weight)
    return table_of(rising(knots.soc, surfaces[0]), surfaces[1:])


def _time_constants(evidence: Evidence, pairs: int) -> Floats:
    regression = _regression(evidence, evidence.soc, [SERIES_PRIOR, *[PAIR_PRIOR] * pairs], *SEARCH_STEPS)

    def features_of(log_taus: Floats) -> Floats:
        return evidence.features(np.array([Term(), *map(Term, np.exp(log_taus))]))

    bounds = np.log([min(evidence.period_s, 30.0), SLOWEST_PAIR_S])
    start = np.linspace(bounds[0], bounds[1], pairs + 2)[1:-1]
    weight = _reweighted(evidence, regression, features_of(start)).weight

    def misses(log_taus: Floats) -> Floats:
        features = features_of(log_taus)
        surfaces = regression.solve(features, evidence.voltage_v, weight)
        return np.sqrt(weight) * (regression.predict(surfaces, features) - evidence.voltage_v)

    best = optimize.least_squares(misses, start, bounds=bounds, diff_step=1e-4, ftol=1e-3, max_nfev=12)
    return np.sort(np.exp(best.x))


def _regression(evidence: Evidence, soc: Floats, gains: Sequence[Prior], *steps: float) -> Regression:
    """For OCV and these gains. Priors of resistances are relative to the cell's typical one."""
    knots = Knots.covering(soc, evidence.temperature_c, *steps)
    scale_ohm = evidence.typical_resistance_ohm(knots.temperature_c)
    scaled = (gain if gain is HYSTERESIS_PRIOR else replace(gain, scale=scale_ohm) for gain in gains)
    priors = [OCV_PRIOR, *scaled]
    if len(by_chamber(evidence.traces)) == 1:
        # A cell warms as it empties, so in one chamber only the broadest effect of temperature can be told
        # from that of SOC: an even change of resistance.
        priors[0] = replace(OCV_PRIOR, by_temperature=OCV_PRIOR.by_temperature / 10)
        priors = [replace(prior, twist=prior.twist / 100) for prior in priors]
    return Regression(knots, soc, evidence.temperature_c, priors)


def _reweighted(evidence: Evidence, regression: Regression, features: Floats) -> _Solution:
    """Fit the voltage and the size of its error in turn.

    What no circuit can follow (the collapse near empty, a reading taken across a step of current) then
    does not spoil the rest, and an estimator learns where to doubt the model.
    """
    knots = regression.knots
    scales = FIRST_ERROR_V, 0.1 * evidence.typical_resistance_ohm(knots.temperature_c)
    error_regression = regression.with_priors([replace(ERROR_PRIOR, scale=x) for x in scales])
    loads = np.column_stack([np.ones(len(evidence.soc)), evidence.load_a])
    sigma_v = np.full(len(evidence.soc), FIRST_ERROR_V)
    weight = evidence.worth / sigma_v**2
    for _ in range(ROUNDS):
        surfaces = regression.solve(features, evidence.voltage_v, weight)
        miss_v = np.abs(regression.predict(surfaces, features) - evidence.voltage_v)
        errors = error_regression.solve(loads, np.sqrt(np.pi / 2) * miss_v, evidence.worth / sigma_v**2)
        sigma_v = np.hypot(error_regression.predict(errors, loads), ERROR_FLOOR_V)
        weight = evidence.worth / (sigma_v**2 + (miss_v / OUTLIER_SIGMAS) ** 2)
    return _Solution(
        surfaces, errors, weight, float(evidence.worth @ np.log(np.hypot(miss_v, ERROR_FLOOR_V)))
    )
