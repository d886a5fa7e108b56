"""The filters against filterpy, against each other where they must agree, and against their equations."""

import numpy as np
import pytest
from filterpy.kalman import KalmanFilter

from estimators.filters.settings import Kalman, Unscented
from estimators.model import CellModel
from estimators.model_file import pack
from filterpy_twins import CubatureTwin, ExtendedTwin, UnscentedTwin
from tests.estimators.filters.drives import CURVED_V, SOC, curved, drive, make, straight

NOISE = {"p0": 0.04, "p0_rc": 1e-4, "q": 1e-7, "q_rc": 1e-6, "r": 1e-4}
UNEVEN_S = (0.0, 0.1, 1.0, 1.015, 7.0)
BY_SOC = CellModel(2.5, pack(SOC, [25.0], [CURVED_V, 0.04 - 0.01 * SOC, 0.02 - 0.01 * SOC, 20 + 10 * SOC]))


@pytest.mark.parametrize("model", [curved(2), curved(3), BY_SOC], ids=["2rc", "3rc", "1rc-by-soc"])
@pytest.mark.parametrize(
    ("method", "twin", "settings"),
    [
        ("ekf", ExtendedTwin, Kalman(**NOISE)),
        ("ukf", UnscentedTwin, Unscented(**NOISE)),
        ("ukf", UnscentedTwin, Unscented(**NOISE, alpha=0.5, kappa=1)),
        ("ckf", CubatureTwin, Kalman(**NOISE)),
    ],
)
def test_agrees_with_filterpy(method, twin, settings, model):
    data = drive(model, 200, UNEVEN_S)
    oracle = twin(model, 0.6, settings)
    soc, soc_std = np.transpose([oracle.step(*row) for row in zip(*data[:3], strict=True)])
    ours = make(method, model, **settings.model_dump()).run(*data)
    np.testing.assert_allclose(ours.soc, soc, atol=1e-8, rtol=0)
    np.testing.assert_allclose(ours.soc_std, soc_std, atol=1e-8, rtol=0)


def linear_filter():
    """filterpy's linear filter for `straight(1)` at 1 Hz."""
    a = np.exp(-1 / 10)
    kalman = KalmanFilter(2, 1)
    kalman.x, kalman.P = np.array([0.6, 0.0]), np.diag([0.04, 1e-4])
    kalman.F, kalman.B, kalman.H = np.diag([1, a]), np.array([1 / 9000, 0.01 * (1 - a)]), np.ones((1, 2))
    kalman.Q, kalman.R = np.diag([1e-7, 1e-6]), np.array([[1e-4]])
    return kalman


def check_against(method, settings, correct, inflate=lambda kalman, z: None):
    """Runs the linear filter with a variant's own steps in matrix form, and compares."""
    data, kalman, expected = drive(straight(1), 330, noise_v=0.01), linear_filter(), []
    for k, (current_a, voltage_v) in enumerate(zip(data.current_a, data.voltage_v, strict=True)):
        z = voltage_v - 3.2 - 0.03 * current_a
        if k:
            kalman.predict(current_a, Q=0)
        inflate(kalman, z)
        kalman.P = kalman.P + (k > 0) * kalman.Q
        correct(kalman, z, k)
        expected.append((kalman.x[0], np.sqrt(kalman.P[0, 0])))
    ours = make(method, straight(1), **NOISE | settings).run(*data)
    np.testing.assert_allclose(np.transpose([ours.soc, ours.soc_std]), expected, atol=1e-8, rtol=0)


def test_kf_is_filterpys_linear_filter():
    check_against("kf", {}, lambda kalman, z, k: kalman.update(z))


@pytest.mark.parametrize("settings", [NOISE, {}], ids=["stated", "default"])
@pytest.mark.parametrize("method", ["ekf", "ukf", "ckf"])
def test_on_a_linear_model_the_nonlinear_filters_are_kf(method, settings):
    data = drive(straight(), 2000, UNEVEN_S)
    ours, kf = (make(name, straight(), **settings).run(*data) for name in (method, "kf"))
    for name in ("soc", "soc_std", "voltage_v"):
        np.testing.assert_allclose(getattr(ours, name), getattr(kf, name), atol=1e-9, rtol=0)


def test_aekf_matches_its_noise_to_a_window():
    seen = []

    def correct(kalman, z, k):
        kalman.update(z)
        seen.append((kalman.y.item() ** 2, (z - kalman.x.sum()) ** 2))
        if len(seen) >= 20:
            innovation, residual = np.mean(seen[-20:], axis=0)
            kalman.Q, kalman.R = innovation * kalman.K @ kalman.K.T, np.array([[residual + kalman.P.sum()]])

    check_against("aekf", {"window": 20}, correct)


@pytest.mark.parametrize(
    ("method", "third"),
    [
        ("dff-aekf", {}),
        ("tff-aekf", {"a1_min": 0.98, "h": 0.9, "e_base": 0.005, "a1_in_gain": False}),
        ("tff-aekf", {"a1_min": 0.98, "h": 0.9, "e_base": 0.005, "a1_in_gain": True}),
    ],
)
def test_forgetting_filters_follow_elmenshawy(method, third):
    def correct(kalman, z, k):
        r, prior = z - kalman.x.sum(), kalman.P.sum()
        a1 = 0.98 + 0.02 * 0.9 ** round((r / 0.005) ** 2) if third else 1
        kalman.update(z, R=kalman.R + a1 * third.get("a1_in_gain", False))
        kalman.P = kalman.P / a1
        kalman.Q = 0.95 * kalman.Q + 0.05 * r**2 * kalman.K @ kalman.K.T
        kalman.R = 0.97 * kalman.R + 0.03 * ((z - kalman.x.sum()) ** 2 + prior)

    check_against(method, {"a2": 0.95, "a3": 0.97} | third, correct)


def test_staf_ekf_inflates_by_the_unexplained_innovation():
    smoothed, factors = [], []

    def inflate(kalman, z):
        squared = (z - kalman.x.sum()) ** 2
        noise = 3 * kalman.R.item() + bool(smoothed) * kalman.Q.sum()
        smoothed.append((0.9 * smoothed[-1] + squared) / 1.9 if smoothed else squared)
        factors.append(1 + 0.1 * max((smoothed[-1] - noise) / kalman.P.sum() - 1, 0))
        kalman.P = kalman.P * factors[-1]

    check_against("staf-ekf", {"rho": 0.9, "beta": 3, "alpha": 0.1}, lambda f, z, k: f.update(z), inflate)
    assert max(factors) > 1.1


def test_ackf_follows_sage_husa():
    def correct(kalman, z, k):
        prior, count = kalman.P.copy(), k + 1
        kalman.update(z)
        d, F = 0.02 / (1 - 0.98 ** (count + 1)), kalman.y.item() ** 2
        Q, R = (1 - d) * kalman.Q + d * F * kalman.K @ kalman.K.T, (1 - d) * kalman.R + d * F
        if count < 10:
            kalman.Q, kalman.R = Q, R
        elif (count - 10) % 50 == 0:
            unbiased = Q + d * (kalman.P - prior)
            kalman.Q = unbiased if np.all(np.linalg.eigvalsh(unbiased) > 0) else Q
            kalman.R = R - d * prior.sum()

    check_against("ackf", {"b": 0.98, "biased_samples": 10, "stride": 50, "adapt_r": True}, correct)


@pytest.mark.parametrize("P", [[[1e-2, 1e-4], [1e-4, 1e-4]], [[1e-4, 0], [0, -1e-4]]])
def test_the_ur_factor_is_numpys_qr_over_the_root_of_the_norm(P):
    estimator = make("ur-ckf", straight(1), **NOISE)
    estimator.restore_state(estimator.save_state() | {"P": np.pad(P, (0, 3)).tolist()})
    estimator.step(0.0, 0.0, np.nan, 25.0)  # No time passes and nothing is measured, so P becomes S S'.
    R = np.linalg.qr(P, mode="r")
    R *= np.sign(np.diag(R))[:, None]
    found = np.array(estimator.save_state()["P"])[:2, :2]
    np.testing.assert_allclose(found, R @ R.T / np.linalg.norm(P, np.inf), atol=1e-14, rtol=1e-9)


def test_vector_forgetting_is_least_squares_with_p_scaled_on_both_sides():
    data, estimator = drive(curved(), 600, hold=5), make("vffls-ckf", curved())
    estimator.run(*data.part(0, 100))
    theta, P = (np.array(estimator.save_state()[name]) for name in ("theta", "P_theta"))
    scale, expected = np.diag(np.array([0.985, 0.990, 0.998, 0.985]) ** -0.5), []
    for k in range(100, 600):
        phi = np.array([data.voltage_v[k - 1], data.current_a[k], data.current_a[k - 1], 1])
        expected.append(phi @ theta)
        P = scale @ P @ scale
        gain = P @ phi / (1 + phi @ P @ phi)
        theta, P = theta + gain * (data.voltage_v[k] - expected[-1]), P - np.outer(gain, phi @ P)
    np.testing.assert_allclose(
        estimator.run(*data.part(100)).parameters["arx_voltage_v"], expected, atol=1e-8
    )
