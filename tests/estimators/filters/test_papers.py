"""The papers' claims that hold for us, on runs that nothing was fitted or tuned on."""

import numpy as np
import pytest

import elmenshawy
import guo
import nawaz

pytestmark = pytest.mark.full


def test_guos_figures_on_bjdst_and_fuds(real_data):
    figures = guo.experiment(real_data)
    errors = dict(zip(figures["runs"], figures["rmse_points"]["defaults"]["vffls-ackf"], strict=True))
    for chamber_c, limit in {25: 1.27, 0: 1.62, 45: 1.62}.items():
        assert max(errors[f"{chamber_c}C_{profile}"] for profile in ("BJDST", "FUDS")) <= limit
    assert np.max(list(figures["rmse_points"]["(49), indefinite"].values())) < 10
    assert max(figures["voltage_rmse_mv"]["identified model"]) <= 11.2


def test_the_adaptive_filters_ride_out_elmenshawys_noise_step():
    errors = elmenshawy.experiment()["rmse_points"]["the model itself"]
    assert errors["aekf"] <= 2.8
    assert errors["dff-aekf"] <= 1.5
    assert errors["tff-aekf"] <= 0.28


def test_nawazs_nonlinear_filters_beat_the_linear_one():
    errors = {
        name: row["largest"] for name, row in nawaz.experiment()["error_points"]["the model itself"].items()
    }
    assert errors["ekf"] < 0.6 < errors["kf"]
    assert errors["ukf"] < 0.4
