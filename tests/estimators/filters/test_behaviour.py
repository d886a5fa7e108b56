"""What every model-based method owes its caller, and what some of them identify."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from estimators import registry
from estimators.errors import EstimatorError
from estimators.model import CellModel
from tests.estimators.filters.drives import CURVED_V, PAIRS, SOC, Drive, curved, drive, make, straight

METHODS = registry.available(has_model=True)
ONLINE = ["ffrls-ackf", "vffls-ckf", "vffls-ackf"]
FLAT = CellModel.constant(2.5, [2.5, 3.2, 3.29, 3.291, 3.6], 0.05, PAIRS[:1], [0, 0.1, 0.3, 0.95, 1])


def columns(estimates):
    return np.array([estimates.soc, estimates.soc_std, estimates.voltage_v, *estimates.parameters.values()])


def ragged():
    data = drive(curved(), 400, (0.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 30.0))
    data.voltage_v[::17], data.current_a[5::23], data.temperature_c[::3] = np.nan, np.nan, np.nan
    return data


@pytest.mark.parametrize("method", METHODS)
def test_step_equals_run_bit_for_bit(method):
    data, estimator = ragged(), make(method, curved())
    stepped = [estimator.step(*row) for row in zip(*data, strict=True)]
    whole = make(method, curved()).run(*data)
    assert list(stepped[0].parameters) == list(whole.parameters)
    rows = [(*estimate[:3], *estimate.parameters.values()) for estimate in stepped]
    np.testing.assert_array_equal(np.transpose(rows), columns(whole))


@pytest.mark.parametrize("split", [0, 250])
@pytest.mark.parametrize("method", METHODS)
def test_a_state_saved_as_strict_json_carries_on_exactly(method, split):
    data, first, second = ragged(), make(method, curved()), make(method, curved(), initial_soc=0.1)
    first.run(*data.part(0, split))
    second.restore_state(json.loads(json.dumps(first.save_state(), allow_nan=False)))
    np.testing.assert_array_equal(
        columns(second.run(*data.part(split))), columns(first.run(*data.part(split)))
    )


def test_a_foreign_state_is_refused_and_changes_nothing():
    estimator = make("ekf", curved())
    before = estimator.save_state()
    for foreign in (make("ukf", curved()).save_state(), before | {"x": [0.5]}, before | {"R": "high"}):
        with pytest.raises(EstimatorError, match="not this estimator's"):
            estimator.restore_state(foreign)
    assert estimator.save_state() == before


def test_columns_of_different_lengths_are_refused():
    with pytest.raises(EstimatorError, match="as many of each"):
        make("ekf", curved()).run([0, 1, 2], [0, 0], [3.7] * 3, 25.0)


stretches = st.tuples(
    st.integers(1, 400),
    st.sampled_from([0.0, 1e-3, 0.1, 1.0, 1.015, 10.0, 3600.0]),
    st.sampled_from([0.0, 0.0, 0.05, 0.5, 2.5, 15.0]),
    st.sampled_from(["charge", "discharge", "pulses"]),
    st.floats(-30, 60),
    st.sampled_from([0.0, 0.001, 0.05]),
    st.sampled_from([(), (), (1,), (2,), (3,), (1, 2, 3)]),
)


@st.composite
def logs(draw):
    """Stretches of rest, charge and pulses, on a cell that is not the filter's model, with readings lost."""
    random, soc, time_s, parts = np.random.default_rng(0), draw(st.floats(0, 1)), 0.0, []
    resistance_ohm = draw(st.floats(0.005, 0.2))
    for count, period_s, size_a, kind, celsius, noise_v, lost in draw(st.lists(stretches, min_size=1)):
        signs = {"charge": 1, "discharge": -1, "pulses": (-1) ** (np.arange(count) // 7)}[kind]
        limit_a = size_a if period_s < 100 else size_a / 100
        socs = np.clip(soc + np.cumsum(np.full(count, limit_a * period_s / 9000) * signs), -0.05, 1.02)
        current_a = np.diff(socs, prepend=soc) * 9000 / period_s if period_s else np.full(count, limit_a)
        voltage_v = np.interp(socs, SOC, CURVED_V) + resistance_ohm * current_a
        voltage_v = np.clip(voltage_v + noise_v * random.normal(size=count), 2, 4.4).round(4)
        part = np.array(
            [time_s + period_s * np.arange(1, count + 1), current_a, voltage_v, [celsius] * count]
        )
        part[list(lost), : random.integers(1, count + 1)] = np.nan
        parts.append(part)
        soc, time_s = socs[-1], part[0, -1]
    return Drive(*np.hstack(parts))


@pytest.mark.parametrize("method", METHODS)
@settings(max_examples=15)
@given(logs(), st.sampled_from([curved(1), curved(3), FLAT]), st.floats(-0.2, 1.2))
def test_no_plausible_log_gives_nan_or_an_exception(method, log, model, initial_soc):
    estimates = make(method, model, initial_soc).run(*log)
    assert np.isfinite(columns(estimates)).all()
    assert (estimates.soc_std >= 0).all()


@pytest.mark.parametrize("method", [method for method in METHODS if method not in ("coulomb", "ocv")])
def test_recovers_from_a_wrong_start_and_after_a_day_of_rest_still_follows_a_charge(method):
    model = straight(1)
    first = drive(model, 2000)
    time_s = np.arange(90_000.0)
    current_a = np.concatenate([first.current_a, np.zeros(86_400), np.full(1600, 1.25)])
    data = Drive(
        time_s, current_a, model.simulate(time_s, current_a, 25.0, 0.8).round(4), np.full(90_000, 25.0)
    )
    error = make(method, model).run(*data).soc - data.soc()
    assert np.abs(error[[1999, 88_399, -1]]).max() < 0.02


def test_overloads_and_backward_times_count_as_missing():
    clean, dirty = drive(curved()), drive(curved())
    clean.voltage_v[100], dirty.voltage_v[100] = np.nan, 9.9e37
    clean.current_a[200], dirty.current_a[200] = np.nan, -np.inf
    clean.time_s[300:] -= 1
    dirty.time_s[300:] -= 250
    assert make("ekf", curved()).run(*dirty).soc.tolist() == make("ekf", curved()).run(*clean).soc.tolist()


def test_coulomb_counts_the_same_with_and_without_a_model():
    data = drive(curved(), periods_s=(0.0, 0.5, 3.0), noise_v=0)
    bare, modelled = (make("coulomb", model, 0.8).run(*data) for model in (None, curved()))
    np.testing.assert_allclose(bare.soc, data.soc(), atol=1e-12)
    np.testing.assert_array_equal(bare.soc, modelled.soc)
    np.testing.assert_allclose(modelled.voltage_v, data.voltage_v, atol=1e-9)
    assert np.isnan(bare.voltage_v).all()


def test_ocv_reads_the_curve_and_doubts_it_under_load():
    estimator = make("ocv", straight(), r=1e-4)
    assert estimator.step(0.0, 0.0, 3.9, 25.0)[:2] == pytest.approx((0.7, 0.01))
    assert estimator.step(0.0, -2.0, 3.84, 25.0)[:2] == pytest.approx((0.64, np.hypot(0.01, 0.06)))


def test_ukf_tracks_a_resistance_that_the_model_has_wrong():
    aged = CellModel.constant(2.5, CURVED_V, 0.045, PAIRS[:2], SOC)
    estimates = make("ukf", curved(), track_r0=True).run(*drive(aged, 3000))
    assert estimates.parameters["r0_ohm"][-1] == pytest.approx(0.045, rel=0.03)


@pytest.mark.parametrize("period_s", [0.25, 1.0, 2.0])
def test_online_identification_finds_the_circuit_at_any_period(period_s):
    true = CellModel.constant(1e4, 3.2 + SOC, 0.05, [(0.02, 30.0)], SOC)
    data = drive(true, 4000, (period_s,), noise_v=0, hold=8)
    parameters = make("ffrls-ackf", straight()).run(*data).parameters
    found = {name: values[-1] for name, values in parameters.items()}
    # The bilinear transform moves half a period's rise of the pair into R0.
    assert found["r0_ohm"] == pytest.approx(0.05, rel=0.02)
    assert found["rp_ohm"] == pytest.approx(0.02, rel=0.05)
    assert found["rp_ohm"] * found["cp_f"] == pytest.approx(30, rel=0.05)
    assert found["ocv_v"] == pytest.approx(4.0, abs=0.001)


@pytest.mark.parametrize("method", ["ur-ckf", "ur-ackf", *ONLINE])
def test_ur_filters_run_from_guos_indefinite_covariance(method):
    data = drive(straight(1), 4000)
    estimates = make(method, straight(1), p0=1e-4, p0_rc=-1e-4, q=1e-6, q_rc=1e-5, r=0.01).run(*data)
    assert abs(estimates.soc[-1] - data.soc()[-1]) < 0.02


def test_cholesky_filters_refuse_an_indefinite_covariance():
    with pytest.raises(EstimatorError, match="p0_rc"):
        make("ckf", straight(1), p0_rc=-1e-4)
