import json
import subprocess
import sys

import numpy as np
import pytest

from estimators.errors import EstimatorError
from estimators.networks import METHODS, choose, create
from tests.estimators.networks.cell import columns, drive, estimator, rmse_points, trained

every_method = pytest.mark.parametrize("method", METHODS)
UNSEEN = drive(3, duration_s=2500)


def untidy():
    """Uneven, repeated, missing and backward times, a gap, and readings that are missing or overflow."""
    time_s, current_a, voltage_v, temperature_c = columns(UNSEEN, slice(200))
    time_s += np.random.default_rng(0).uniform(-0.45, 0.45, 200)
    time_s[20], time_s[30], time_s[40] = time_s[19], np.nan, 5.0
    time_s[100:] += 900
    current_a[[0, 50, 51, 100]] = np.nan, np.nan, 9.9e37, 0.0
    voltage_v[[1, 60, 61]] = np.nan, np.inf, -9.9e37
    temperature_c[:5] = temperature_c[70:80] = np.nan
    temperature_c[150:] = 40
    return np.array([time_s, current_a, voltage_v, temperature_c])


@every_method
def test_any_split_with_saving_and_restoring_gives_the_same_bits(method):
    samples = untidy()
    at_once = estimator(method)
    expected = at_once.run(*samples)
    soc, soc_std, current = [], [], estimator(method)
    for number, part in enumerate(np.split(samples, [0, 1, 3, 45, 52, 101, 140], axis=1)):
        if number % 2:
            results = [current.step(*sample) for sample in part.T]
            soc += [each.soc for each in results]
            soc_std += [each.soc_std for each in results]
        else:
            results = current.run(*part)
            soc += results.soc.tolist()
            soc_std += results.soc_std.tolist()
        saved = json.dumps(current.save_state(), allow_nan=False)
        current = estimator(method, initial_soc=0.1)
        current.restore_state(json.loads(saved))
    assert soc == expected.soc.tolist()
    np.testing.assert_array_equal(soc_std, expected.soc_std)
    assert current.warnings() == at_once.warnings() != []


@every_method
def test_untidy_samples_do_no_lasting_harm(method):
    soc = estimator(method).run(*untidy()).soc
    assert np.isfinite(soc).all()
    assert rmse_points(soc[-50:], UNSEEN.soc[150:200]) < 5


@every_method
@pytest.mark.parametrize("start", [0, 1200])
def test_trained_at_10_hz_it_tracks_an_unseen_drive_at_1_hz_from_a_wrong_cold_start(method, start):
    tracker = estimator(method, initial_soc=UNSEEN.soc[start] - 0.2)
    soc = tracker.run(*columns(UNSEEN, slice(start, None))).soc
    assert rmse_points(soc, UNSEEN.soc[start:]) < 2.5
    assert tracker.warnings() == []


@every_method
def test_the_sample_rate_hardly_changes_the_estimate(method):
    slow, fast = (estimator(method).run(*columns(drive(3, period_s, 400))).soc for period_s in (1.0, 0.1))
    assert rmse_points(slow, fast[::10]) < 0.1


@every_method
def test_later_samples_do_not_change_earlier_estimates(method):
    whole, part = (estimator(method).run(*columns(UNSEEN, slice(end))).soc for end in (300, 120))
    assert whole[:120].tolist() == part.tolist()


@pytest.mark.parametrize("error", [-0.3, 0.3])
def test_narx_starts_from_the_given_soc_and_recovers(error):
    samples = columns(UNSEEN, slice(1500, 1560))
    true, wrong = (estimator("narx", UNSEEN.soc[1500] + each).run(*samples).soc for each in (0, error))
    assert (wrong[0] - true[0]) / error > 0.1
    assert abs(wrong[-1] - true[-1]) < 1e-4


@pytest.mark.parametrize("kind", ["dffnn", "narx"])
def test_the_filter_removes_its_networks_noise(kind):
    noisy = columns(UNSEEN)
    noisy[2] += np.random.default_rng(0).normal(0, 0.02, len(UNSEEN.soc))
    bare, filtered = (estimator(method).run(*noisy) for method in (kind, f"{kind}-astsekf"))
    assert filtered.parameters["network_soc"].tolist() == bare.soc.tolist()
    assert rmse_points(filtered.soc, UNSEEN.soc) < 0.6 * rmse_points(bare.soc, UNSEEN.soc)


def test_without_voltage_a_network_holds_and_the_filter_counts():
    bare, filtered = estimator("dffnn"), estimator("dffnn-astsekf")
    before = [each.step(0, -1.0, 3.9, 25).soc for each in (bare, filtered)]
    after = [each.step(360, -1.0, np.nan, 25).soc for each in (bare, filtered)]
    assert after == pytest.approx([before[0], before[1] - 0.1])


@pytest.mark.parametrize(
    ("column", "value", "words"),
    [(1, -20.0, "reaching -20 A"), (2, 2.0, "reaching 2 V"), (3, -10.0, "(25 to 25 °C) in 3 of 100 samples")],
)
def test_an_input_outside_the_training_range_is_reported(column, value, words):
    samples = columns(UNSEEN, slice(100))
    samples[column][50:53] = value
    tracker = estimator("fnn")
    tracker.run(*samples)
    (warning,) = tracker.warnings()
    assert "outside the range" in warning
    assert words in warning


def test_a_sustained_load_beyond_training_is_reported():
    tracker = estimator("fnn")
    tracker.run(np.arange(1000), 0.6, 3.8, 25)
    assert [warning.split(" was")[0] for warning in tracker.warnings()] == ["mean current"]


def test_a_cell_of_another_capacity_is_reported():
    tracker = create("fnn", {}, initial_soc=0.5, capacity_ah=2.9, networks=[trained("fnn")])
    assert "a capacity of 2.9 Ah is outside" in tracker.warnings()[0]


def test_a_temperature_that_never_varied_in_training_has_no_effect():
    usual, warm = (estimator("fnn").step(0, -1, 3.8, temperature_c).soc for temperature_c in (25, 27))
    assert usual == warm


@pytest.mark.parametrize(
    ("saver", "restorer"), [("fnn", "narx"), ("narx", "fnn"), ("dffnn", "dffnn-astsekf")]
)
def test_another_methods_state_is_refused(saver, restorer):
    for state in (estimator(saver).save_state(), {"soc": 1}):
        with pytest.raises(EstimatorError, match="not this estimator's"):
            estimator(restorer).restore_state(state)


@pytest.mark.parametrize(
    ("method", "settings", "kinds", "words"),
    [
        ("narx-astsekf", {}, ["fnn"], "cellbench train narx"),
        ("fnn", {}, ["fnn", "fnn"], "fnn:network=1"),
        ("fnn", {"network": 2}, ["fnn"], "network=2"),
        ("fnn", {"r": 1e-3}, ["fnn"], "its settings are network"),
        ("dffnn-astsekf", {"r": "nan"}, ["dffnn"], "r: "),
        ("lstm", {}, ["fnn"], "not a learned estimator"),
    ],
)
def test_a_request_that_cannot_be_met_says_why(method, settings, kinds, words):
    with pytest.raises(EstimatorError, match=words):
        create(method, settings, initial_soc=0.5, capacity_ah=1, networks=[trained(kind) for kind in kinds])


def test_a_setting_picks_among_networks_of_one_kind():
    second = trained("fnn").model_copy(update={"made_from": ["other"]})
    assert choose("fnn", {"network": "2"}, [trained("fnn"), trained("narx"), second]) is second


def test_running_needs_no_training_library(tmp_path):
    path = tmp_path / "net.json"
    path.write_text(json.dumps(trained("narx").to_json()))
    script = """
import json, sys
sys.modules.update(sklearn=None, scipy=None, numba=None)
from estimators.networks import create
from estimators.networks.network import Network
with open(sys.argv[1]) as file:
    network = Network.from_json(json.load(file), "net.json")
tracker = create("narx-astsekf", {}, initial_soc=0.75, capacity_ah=1, networks=[network])
print(tracker.step(0, -1, 3.9, 25).soc)
"""
    printed = subprocess.run([sys.executable, "-c", script, path], capture_output=True, check=True).stdout
    assert float(printed) == estimator("narx-astsekf").step(0, -1, 3.9, 25).soc
