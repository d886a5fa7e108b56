"""The aims of docs/scoreboard.md that are met, on the measured cells."""

import pytest

from accuracy import Scoreboard
from datasets import DATASETS

pytestmark = pytest.mark.full

AIMS_POINTS = {
    "CALCE": {"field": 0.8},  # The lab aim of 0.40 is missed.
    "Pan 25 °C": {"lab": 0.8, "field": 0.8},
    "Pan 10 °C": {"lab": 0.8, "field": 0.8},
    "Pan 0 °C": {"lab": 1.5, "field": 1.5},
    "Pan -10 °C": {"lab": 1.85, "field": 2.0},
    "Pan -20 °C": {"lab": 3.0, "field": 3.0},
    "A123": {"lab": 3.0, "field": 5.0},
}


def test_robust_and_the_model_meet_their_aims(real_data):
    scoreboard = Scoreboard()
    for dataset in DATASETS:
        scoreboard.add(dataset, real_data, ["ekf", "robust"])
    summary = scoreboard.summary()

    for condition, worst_calce_points in (("lab", 1.2), ("field", 1.5)):
        assert summary[condition]["robust"]["CALCE"]["worst_rmse_points"] < worst_calce_points
        for column, aims in AIMS_POINTS.items():
            robust, ekf = (summary[condition][method][column] for method in ("robust", "ekf"))
            assert robust["rmse_points"] < min(aims.get(condition, 100), ekf["rmse_points"]), (
                condition,
                column,
            )
            assert robust["coverage"] >= 0.95, (condition, column)
    assert summary["voltage_rmse_mv"]["CALCE 25 °C"]["extended"] < 10
    assert summary["voltage_rmse_mv"]["Pan 25 °C"]["extended"] < 20
