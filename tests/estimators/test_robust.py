"""On the simulator's cell, which is not the model. What every method owes is in filters/test_behaviour.py."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from estimators import registry
from estimators.errors import EstimatorError
from estimators.fitting import fit
from estimators.scores import score
from tests.estimators.fitting.cells import CAPACITY_AH, drive_cycle, hppc, simulated_log, steps


@cache
def model():
    return fit([simulated_log(*hppc(10), lowest_soc=0.02), simulated_log(*drive_cycle(7000))]).model


@cache
def discharge(seed=1, period_s=1.0, **cell):
    return simulated_log(*drive_cycle(7000, period_s, seed), **cell)


def robust(initial_soc, carried=None, **settings):
    spec = registry.Spec("robust", "robust", settings)
    return registry.create(
        spec, initial_soc=initial_soc, capacity_ah=CAPACITY_AH, model=model(), carried=carried
    )


def replay(log, start=0, error=-0.2, offset_a=0.0, estimator=None):
    """The estimates, their scores, and the last parameters."""
    time_s, voltage_v = log.time_s[start:], log.voltage_v[start:]
    estimator = estimator or robust(log.soc[start] + error)
    estimates = estimator.run(time_s, log.current_a[start:] + offset_a, voltage_v, log.temperature_c[start:])
    last = {name: values[-1] for name, values in estimates.parameters.items()}
    return estimates, score(time_s, log.soc[start:], estimates, voltage_v), last


@pytest.mark.parametrize(("start", "error"), [(0, -0.2), (610, -0.2), (2500, 0.4), (4000, -0.6)])
def test_it_converges_at_once_and_its_band_holds_the_truth(start, error):
    _, scores, last = replay(discharge(), start, error)
    assert scores.rmse_points < 1.0
    assert scores.converge_s < 120
    assert scores.coverage > 0.95
    assert scores.band_points < 3.0
    assert last["capacity_ah"] == pytest.approx(CAPACITY_AH, rel=0.01)


@pytest.mark.parametrize("offset_a", [0.05, -0.05])
def test_it_finds_a_sensor_offset(offset_a):
    _, scores, last = replay(discharge(), 600, offset_a=offset_a)
    assert scores.rmse_points < 0.8  # Counting from the true start gives 1.7.
    assert last["current_offset_a"] == pytest.approx(offset_a, rel=0.4)


def test_it_learns_a_faded_capacity_and_carries_it_to_the_next_run():
    _, _, learnt = replay(discharge(1, health=0.8))
    second = discharge(2, health=0.8)
    estimates, carrying, last = replay(second, estimator=robust(0.8, learnt))
    assert estimates.parameters["capacity_ah"][0] == pytest.approx(learnt["capacity_ah"], rel=1e-3)
    assert last["capacity_ah"] == pytest.approx(0.8 * CAPACITY_AH, rel=0.03)
    assert last["resistance_scale"] > 1.15
    assert carrying.rmse_points < replay(second)[1].rmse_points


@pytest.mark.parametrize("capacity_ah", [0.0, -1.0, 100.0, float("nan"), None])
def test_an_impossible_carried_capacity_is_ignored(capacity_ah):
    estimate = robust(0.5, {"capacity_ah": capacity_ah}).step(0.0, 0.0, 3.7, 25.0)
    assert estimate.parameters["capacity_ah"] == pytest.approx(CAPACITY_AH)


@pytest.mark.parametrize("period_s", [0.1, 5.0])
def test_the_sample_rate_hardly_matters(period_s):
    scores, at_1_hz = replay(discharge(1, period_s))[1], replay(discharge())[1]
    assert scores.rmse_points < 0.5
    assert scores.band_points == pytest.approx(at_1_hz.band_points, rel=0.5)


def test_it_follows_a_discharge_a_night_of_rest_and_a_charge():
    log = simulated_log(*steps((60, 0, 1.0), (2700, -2.5, 1.0), (40_000, 0, 100.0), (4600, 1.25, 10.0)))
    scores = replay(log)[1]
    assert scores.max_error_points < 1.5
    assert scores.coverage == 1.0


def test_it_finds_soc_again_after_a_gap_that_hid_a_discharge():
    log = simulated_log(*steps((600, 0, 1.0), (1080, -2.5, 1.0), (6120, 0, 1.0)), soc=0.9)
    logged = (log.time_s <= 600) | (log.time_s > 7200)
    readings = (each[logged] for each in (log.time_s, log.current_a, log.voltage_v, log.temperature_c))
    assert robust(0.9).run(*readings).soc[-1] == pytest.approx(0.6, abs=0.02)


def test_wild_readings_are_shrugged_off():
    voltage_v = discharge().voltage_v.copy()
    voltage_v[::200] = 0.0
    estimates, _, _ = replay(replace(discharge(), voltage_v=voltage_v))
    assert np.abs(estimates.soc - discharge().soc)[60:].max() < 0.01


def test_without_a_voltage_it_counts_from_the_stated_start():
    log = discharge()
    estimates, _, _ = replay(replace(log, voltage_v=log.voltage_v * np.nan), 2000, error=0.1)
    assert estimates.soc - log.soc[2000:] == pytest.approx(0.1, abs=0.002)
    assert estimates.soc_std.min() > 0.15


def test_a_temperature_that_the_model_never_saw_widens_the_band_and_is_reported():
    estimator, usual = robust(0.8), robust(0.8)
    cold = replay(discharge(ambient_c=0.0), estimator=estimator)[1]
    assert cold.band_points > 2 * replay(discharge(), estimator=usual)[1].band_points
    assert cold.coverage > 0.95
    assert "the model was fitted at 25 to" in estimator.warnings()[0]
    assert usual.warnings() == []


def test_a_trusted_start_is_kept_and_a_bad_setting_refused():
    assert robust(0.5, initial_soc_std=0.001).step(0.0, 0.0, 3.7, 25.0).soc == pytest.approx(0.5, abs=0.001)
    with pytest.raises(EstimatorError, match="offset_std"):
        robust(0.5, offset_std=-1.0)
