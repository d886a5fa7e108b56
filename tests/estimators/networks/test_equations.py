"""Each piece against a closed form or an independent library."""

import numpy as np
import pytest
from filterpy.kalman import KalmanFilter
from scipy.optimize import approx_fprime
from sklearn.neural_network import MLPRegressor

from estimators.base import as_samples
from estimators.networks import levenberg
from estimators.networks.astsekf import Astsekf
from estimators.networks.examples import Examples, Recording, Trials
from estimators.networks.narx import Narx
from estimators.networks.network import Layer, feed_forward
from estimators.networks.settings import FilterSettings
from estimators.networks.signals import Cleaner, TrailingSums, signals_of
from tests.estimators.networks.cell import columns, drive, trained


def readings_of(*columns):
    return Cleaner().clean(as_samples(*columns))


def means_of(readings):
    return signals_of(readings, TrailingSums().advance(readings, 100.0), 1.0)


def filtered(measured, current_a=0.0, **settings):
    chosen = FilterSettings(**settings)
    state = Astsekf.starting_at(0.5, chosen)
    readings = readings_of(np.arange(len(measured)), current_a, 3.7, 25)
    return state, state.advance(chosen, 2.0, readings, np.asarray(measured))


def test_the_forward_pass_matches_scikit_learn():
    rows = np.random.default_rng(0).normal(size=(70, 3))
    regressor = MLPRegressor(hidden_layer_sizes=(8, 5), random_state=0).partial_fit(rows, rows[:, 0])
    layers = [Layer(w.T, b) for w, b in zip(regressor.coefs_, regressor.intercepts_, strict=True)]
    np.testing.assert_allclose(feed_forward(layers, rows), regressor.predict(rows), atol=1e-12)


def test_a_trailing_mean_is_the_exponentially_weighted_mean_of_what_was_seen():
    time_s = np.array([0, 3, 50, 50, 50.5, 61, 150])
    means = means_of(readings_of(time_s, np.where(time_s > 50, -2.0, 0.0), 3.7, 25))
    assert means["mean_current_a"][-1] == pytest.approx(-2 * (1 - np.exp(-1)) / (1 - np.exp(-1.5)))
    assert means["mean_voltage_v"] == pytest.approx(3.7)


def test_cold_starts_in_training_are_what_a_new_estimator_sees():
    log, rows = drive(1, duration_s=400), np.arange(150, 401)
    in_training = Recording.of(log, 100.0).signals(rows, np.full(len(rows), 150))
    for name, values in means_of(readings_of(*columns(log, rows))).items():
        np.testing.assert_allclose(in_training[name], values, atol=1e-9)


@pytest.fixture
def episodes():
    network = trained("narx")
    examples = Examples([Recording.of(drive(1), network.window_s)], network.inputs, 1.0, held_out=False)
    return examples.episodes(Trials(3, 9, 0.3, 2), np.random.default_rng(0))


def test_the_closed_loop_jacobian_matches_finite_differences(episodes):
    def errors(weights):
        outputs = levenberg.close_loop(levenberg.unpack(weights, 10), episodes)[2]
        return (outputs - episodes.targets)[episodes.counted]

    layers = trained("narx").arrays()
    jacobian = np.concatenate([*levenberg.errors_and_jacobian(layers, episodes)])[:, 1:]
    np.testing.assert_allclose(jacobian, approx_fprime(levenberg.pack(layers), errors), atol=1e-5)


def test_narx_runs_as_it_was_trained(episodes):
    layers = trained("narx").arrays()
    running = Narx([episodes.starts[0]] * 4).advance(layers, 1.0, np.arange(9.0), episodes.inputs[:, 0, :3])
    np.testing.assert_allclose(running, levenberg.close_loop(layers, episodes)[2][:, 0], atol=1e-12)


def test_with_small_residuals_the_filter_is_a_kalman_filter():
    measured = 0.5 - np.arange(200) / 7200 + np.random.default_rng(0).normal(0, 0.005, 200)
    oracle = KalmanFilter(dim_x=1, dim_z=1)
    oracle.x[:], oracle.P[:], oracle.Q[:], oracle.R[:], oracle.H[:] = 0.5, 0.04, 3e-10, 1e-3, 1
    for second, (z, (soc, soc_std)) in enumerate(zip(measured, filtered(measured, -1.0)[1], strict=True)):
        oracle.predict(u=-1.0 if second else 0.0, B=np.array([[1 / 7200]]))
        oracle.update(z)
        assert (soc, soc_std**2) == pytest.approx((oracle.x.item(), oracle.P.item()), rel=1e-9)


def test_the_filter_learns_the_noise_of_its_measurement():
    state, _ = filtered(np.random.default_rng(0).normal(0.5, 0.1, 3000), g=0.998)
    assert state.r == pytest.approx(0.1**2, rel=0.15)


def test_strong_tracking_follows_a_jump_at_once():
    jump = [0.5] * 500 + [0.9] * 3
    assert filtered(jump)[1][-1, 0] > 0.85
    assert filtered(jump, beta=1e6)[1][-1, 0] < 0.55
