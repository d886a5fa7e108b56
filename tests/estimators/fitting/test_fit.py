import json
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from estimators import circuit
from estimators.errors import EstimatorError
from estimators.fitting import fit
from estimators.model import CellModel
from tests.estimators.fitting.cells import (
    PAIRS,
    R0_OHM,
    circuit_log,
    drive_cycle,
    hppc,
    simulated_log,
    steps,
    true_ocv_v,
)

HPPC = circuit_log(*hppc(), name="hppc")
DRIVE = circuit_log(*drive_cycle(), name="drive")
TEN_SECONDS_OHM = R0_OHM + sum(r * (1 - np.exp(-10 / tau)) for r, tau in PAIRS)


@cache
def fitted(name, method="least-squares"):
    return fit([{"hppc": HPPC, "drive": DRIVE}[name]], method=method)


def rmse_v(model, log, plain=False):
    voltage_v = model.simulate(log.time_s, log.current_a, log.temperature_c, log.soc, plain=plain)
    return np.sqrt(np.mean((voltage_v - log.voltage_v) ** 2))


@pytest.mark.parametrize(
    ("name", "method"), [("hppc", "least-squares"), ("drive", "least-squares"), ("hppc", "pulse")]
)
def test_a_known_circuit_is_recovered(name, method):
    result = fitted(name, method)
    assert (result.warnings, result.model.made_from) == ([], (name,))
    for soc in (0.3, 0.55, 0.8):
        assert result.model.ocv(soc) == pytest.approx(true_ocv_v(soc), abs=0.002)
        assert circuit.r0(result.model.table, soc, 25.0) == pytest.approx(R0_OHM, rel=0.02)
        for index, pair in enumerate(PAIRS):
            assert circuit.pair(result.model.table, index, soc, 25.0) == pytest.approx(pair, rel=0.08)


@pytest.mark.parametrize(("name", "measured"), [("hppc", True), ("drive", False)])
def test_resistance_and_pulse_power_follow_the_closed_form(name, measured):
    result = fitted(name)
    rating = next(each for each in result.ratings if abs(each.soc - 0.5) < 0.01)
    expected_ohm = TEN_SECONDS_OHM + 0.9 * 10 / 9000  # OCV moves during the pulse too.
    assert result.ratings_measured is measured
    assert (rating.discharge_ohm, rating.charge_ohm) == pytest.approx((expected_ohm, expected_ohm), rel=0.02)
    assert rating.discharge_power_w(2.5) == pytest.approx(2.5 * (3.65 - 2.5) / expected_ohm, rel=0.02)
    assert rating.charge_power_w(4.2) == pytest.approx(4.2 * (4.2 - 3.65) / expected_ohm, rel=0.02)


@pytest.mark.parametrize("pairs", [1, 3])
def test_the_number_of_pairs_is_as_asked(pairs):
    model = fit([DRIVE], pairs).model
    assert model.pairs == pairs
    assert rmse_v(model, DRIVE, plain=True) < (0.006 if pairs == 1 else 0.001)


def test_each_temperature_gets_its_own_resistance():
    cold = circuit_log(*drive_cycle(seed=1), temperature_c=0.0, scale=2.5)
    table = fit([DRIVE, cold]).model.table
    r0_ohm = [circuit.r0(table, 0.5, celsius) for celsius in (0.0, 12.0, 25.0)]
    assert r0_ohm[::2] == pytest.approx([2.5 * R0_OHM, R0_OHM], rel=0.03)
    assert 1.3 * R0_OHM < r0_ohm[1] < 1.9 * R0_OHM


def test_the_extended_circuit_predicts_a_cold_self_heating_cell_better_than_the_plain_one():
    logs = [simulated_log(*hppc(), ambient_c=-10.0), simulated_log(*drive_cycle(), ambient_c=-10.0)]
    model = CellModel.from_json(json.loads(json.dumps(fit(logs).model.to_json())))
    unseen = simulated_log(*drive_cycle(4800, seed=5), ambient_c=-10.0)
    assert rmse_v(model, unseen) < min(0.005, 0.5 * rmse_v(model, unseen, plain=True))


@pytest.mark.parametrize("method", ["least-squares", "pulse"])
def test_a_voltage_that_lags_the_current_by_a_sample_does_little_harm(method):
    late = replace(HPPC, voltage_v=np.append(HPPC.voltage_v[0], HPPC.voltage_v[:-1]))
    model = fit([late], method=method).model
    assert rmse_v(model, circuit_log(*drive_cycle(4000)), plain=True) < 0.006


def test_missing_readings_and_unlogged_discharges_are_bridged():
    logged = ~((HPPC.current_a < 0) & (np.diff(HPPC.time_s, prepend=0) > 1))
    fields = ("time_s", "current_a", "voltage_v", "temperature_c", "soc")
    log = replace(HPPC, **{name: getattr(HPPC, name)[logged] for name in fields})
    log.voltage_v[::50], log.current_a[7::90], log.temperature_c[:900] = np.nan, np.nan, np.nan
    assert fit([log]).model.ocv(0.5) == pytest.approx(true_ocv_v(0.5), abs=0.003)


@pytest.mark.parametrize(
    ("logs", "cause"),
    [
        ([], "no runs"),
        ([replace(DRIVE, soc=DRIVE.soc * np.nan)], "drive has no reference SOC"),
        ([replace(DRIVE, voltage_v=DRIVE.voltage_v * np.nan)], "only 0 complete samples"),
        ([replace(DRIVE, time_s=DRIVE.time_s * 0)], "time stands still"),
        ([circuit_log(*steps((3000, -2.5, 1.0)))], "current never steps"),
        ([circuit_log(*drive_cycle(160))], "only SOC 0.9. to 1.00"),
        ([replace(DRIVE, current_a=-DRIVE.current_a)], "sign"),
        ([replace(DRIVE, soc=DRIVE.soc * 5 - 4)], "Check the capacity"),
        ([DRIVE, replace(HPPC, capacity_ah=2.0)], "different capacities"),
    ],
)
def test_data_that_cannot_identify_a_model_is_refused_with_the_cause(logs, cause):
    with pytest.raises(EstimatorError, match=cause):
        fit(logs)


@pytest.mark.parametrize(
    ("profile", "warning"),
    [
        (drive_cycle(1600), "a narrow range"),
        (
            steps((600, 0, 60.0), (68_400, -0.125, 60.0), (3600, 0, 60.0), (68_400, 0.125, 60.0)),
            "current steps",
        ),
    ],
)
def test_data_that_identifies_only_part_of_a_model_earns_a_warning(profile, warning):
    result = fit([circuit_log(*profile)])
    assert [warning in each for each in result.warnings] == [True]
    assert result.model.ocv(0.85) == pytest.approx(true_ocv_v(0.85), abs=0.005)


def test_a_steady_discharge_that_warms_the_cell_does_not_lose_its_resistance_to_the_ocv():
    log = circuit_log(*steps((40, 0, 20.0), (3400, -2.5, 20.0), (200, 0, 20.0)))
    model = fit([replace(log, temperature_c=39 - 14 * log.soc)]).model
    assert model.ocv(0.5, 32.0) == pytest.approx(true_ocv_v(0.5), abs=0.03)  # The whole drop is 0.11 V.


def test_the_pulse_method_refuses_a_run_without_pulses():
    with pytest.raises(EstimatorError, match="needs HPPC pulses"):
        fit([DRIVE], method="pulse")
