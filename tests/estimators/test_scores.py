import numpy as np
import pytest

from estimators.base import Estimates
from estimators.scores import Scorer, score

TIME_S = np.array([100.0, 110, 120, 130, 140])
REFERENCE = np.full(5, 0.5)
VOLTAGE_V = np.array([3.7, 3.7, np.nan, 3.7, 3.7])


def estimates(points, part=slice(None)):
    soc = REFERENCE + np.array(points) / 100
    return Estimates(soc[part], np.full(5, 0.005)[part], np.full(5, 3.704)[part])


def test_scores_by_hand():
    assert score(TIME_S, REFERENCE, estimates([-6, 1, 3, -2, 0]), VOLTAGE_V).to_json() == pytest.approx(
        {
            "sample_count": 5,
            "rmse_points": np.sqrt(10),
            "mae_points": 2.4,
            "max_error_points": 6,
            "converge_s": 30,
            "voltage_rmse_v": 0.004,
            "coverage": 0.4,
            "band_points": 1.5,
        }
    )


@pytest.mark.parametrize(
    ("points", "converge_s"), [([0, 1, 0, 1, 0], 0), ([9, 9, 0, 0, 0], 20), ([0, 0, 0, 0, 3], None)]
)
@pytest.mark.parametrize("split", range(6))
def test_convergence_means_staying_within_two_points_wherever_the_run_is_split(points, converge_s, split):
    scorer = Scorer()
    for part in (slice(split), slice(split, None)):
        scorer.add(TIME_S[part], REFERENCE[part], estimates(points, part), VOLTAGE_V[part])
    assert scorer.scores().converge_s == converge_s


@pytest.mark.parametrize("reference", [None, np.full(5, np.nan)])
def test_without_a_reference_only_the_voltage_is_scored(reference):
    scores = score(TIME_S, reference, estimates([0] * 5), VOLTAGE_V).to_json()
    known = {name: value for name, value in scores.items() if value is not None}
    assert known == pytest.approx({"sample_count": 0, "voltage_rmse_v": 0.004})
