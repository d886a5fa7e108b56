from dataclasses import replace

import numpy as np
import pytest
from sklearn.neural_network import MLPRegressor

from estimators.errors import EstimatorError
from estimators.networks import adam, create
from estimators.networks.examples import Examples, Recording
from estimators.networks.training import TrainingOptions, train
from tests.estimators.networks.cell import columns, drive, estimator, rmse_points, trained

BRIEF = TrainingOptions(epochs=2, repeats=1)


def error_points(network, log):
    return rmse_points(estimator(network.kind, network=network).run(*columns(log)).soc, log.soc)


@pytest.mark.parametrize("kind", ["fnn", "narx"])
def test_the_seed_decides_the_network(kind):
    first, again, other = (train(kind, [drive(1)], replace(BRIEF, seed=seed)).network for seed in (4, 4, 5))
    assert first == again != other


def test_the_best_repeat_is_kept_and_progress_is_reported():
    seen = []
    result = train("fnn", [drive(1)], replace(BRIEF, repeats=3), seen.append)
    errors = [each.held_out_rmse_points for each in result.repeats]
    assert len(set(errors)) == 3
    assert result.held_out_rmse_points == min(errors)
    fractions = [each.fraction for each in seen]
    assert fractions == sorted(fractions)
    assert (fractions[-1], seen[-1].repeat) == (1, 3)


def test_training_stops_when_the_held_out_error_stops_falling(monkeypatch):
    monkeypatch.setattr(adam, "PATIENCE", 2)
    noise = replace(drive(1), soc=np.random.default_rng(0).uniform(size=3001))
    assert train("fnn", [noise], TrainingOptions(epochs=200, repeats=1)).repeats[0].epochs < 30


@pytest.mark.parametrize("kind", ["fnn", "narx"])
def test_whole_stretches_are_held_out_and_never_trained_on(kind):
    log = drive(1)
    held_out = Examples([Recording.of(log, 300.0)], [], 1.0, held_out=True).weights()[0] > 0
    assert held_out.mean() == pytest.approx(0.2, abs=0.01)
    assert np.count_nonzero(np.diff(held_out)) == 8

    # One epoch always improves on random weights, so the held-out error has nothing to decide.
    spoiled = replace(log, soc=np.where(held_out, log.soc + 0.01, log.soc))
    clean, other = (train(kind, [each], replace(BRIEF, epochs=1)) for each in (log, spoiled))
    assert clean.network.layers == other.network.layers
    assert clean.held_out_rmse_points != other.held_out_rmse_points


@pytest.mark.parametrize("kind", ["fnn", "narx"])
def test_fine_tuning_adapts_to_another_cell(kind):
    other, unseen = (drive(seed, offset_v=-0.1, temperature_c=0.0) for seed in (7, 8))
    tuned = train(kind, [other], replace(BRIEF, epochs=3, start_from=trained(kind))).network
    assert error_points(trained(kind), unseen) > 8
    assert error_points(tuned, unseen) < 2.5
    assert tuned.made_from == ["print-1", "print-2", "print-7"]
    assert [(each.low, each.high) for each in tuned.inputs if each.name == "temperature_c"] == [(0, 0)]


@pytest.mark.parametrize("kind", ["fnn", "narx"])
def test_fine_tuning_starts_from_what_the_network_knows(kind):
    afresh, tuning = [], []
    train(kind, [drive(7)], replace(BRIEF, epochs=1), afresh.append)
    train(kind, [drive(7)], replace(BRIEF, epochs=1, start_from=trained(kind)), tuning.append)
    assert tuning[0].held_out_rmse_points < 2.5 < 10 < afresh[0].held_out_rmse_points


def test_fine_tuning_rescales_for_a_cell_of_another_size():
    large, unseen = (
        replace(log, current_a=30 * log.current_a, capacity_ah=30.0) for log in (drive(7), drive(8))
    )
    tuned = train("fnn", [large], replace(BRIEF, start_from=trained("fnn"))).network
    assert error_points(tuned, unseen) < 2.5


def test_capacity_as_an_input_tells_an_aged_cell_from_a_new_one():
    def aged(seed, capacity_ah):
        return drive(seed, duration_s=2000, capacity_ah=capacity_ah, offset_v=(capacity_ah - 1) / 2)

    logs = [aged(seed, capacity_ah) for seed, capacity_ah in enumerate((1.0, 0.9, 0.7))]
    network = train("fnn", logs, replace(BRIEF, epochs=10, capacity_input=True)).network
    log = aged(9, 0.75)
    told, untold = (
        create("fnn", {}, initial_soc=1, capacity_ah=1.0, networks=[network], previous_capacity_ah=previous)
        for previous in (0.75, None)
    )
    assert rmse_points(told.run(*columns(log)).soc, log.soc) < 2.5
    assert rmse_points(untold.run(*columns(log)).soc, log.soc) > 8
    assert not any("capacity" in warning for warning in told.warnings())
    assert "previous full discharge; there is none" in untold.warnings()[-1]


@pytest.mark.parametrize("kind", ["fnn", "narx"])
def test_runs_with_holes_and_no_temperature_can_be_trained_on(kind):
    log = drive(1, temperature_c=np.nan)
    log.voltage_v[::7] = log.current_a[3::50] = log.soc[:100] = np.nan
    log.time_s[1500:] += 5000
    result = train(kind, [log], replace(BRIEF, epochs=8))
    assert "temperature_c" not in [each.name for each in result.network.inputs]
    assert error_points(result.network, drive(2)) < 4


def test_ctrl_c_inside_scikit_learn_stops_training(monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(MLPRegressor, "_backprop", interrupt)
    with pytest.raises(KeyboardInterrupt):
        train("fnn", [drive(1)], BRIEF)


@pytest.mark.parametrize(
    ("kind", "logs", "words"),
    [
        ("lstm", [drive(1)], "no network called lstm"),
        ("fnn", [], "at least one run"),
        ("fnn", [drive(1), drive(2, duration_s=20)], "drive-2 is too short"),
        ("fnn", [replace(drive(1), soc=np.full(3001, np.nan))], "drive-1 is too short"),
        ("narx", [replace(drive(1), soc=np.full(3001, 0.5))], "nothing to learn"),
    ],
)
def test_what_cannot_be_trained_is_refused(kind, logs, words):
    with pytest.raises(EstimatorError, match=words):
        train(kind, logs)


def test_fine_tuning_cannot_change_the_design():
    with pytest.raises(EstimatorError, match="of kind fnn, not narx"):
        train("narx", [drive(1)], TrainingOptions(start_from=trained("fnn")))
    with pytest.raises(EstimatorError, match="cannot add capacity"):
        train("fnn", [drive(1)], TrainingOptions(start_from=trained("fnn"), capacity_input=True))


@pytest.mark.parametrize("option", [{"seed": -1}, {"epochs": 0}, {"repeats": 10**9}])
def test_options_out_of_range_are_refused(option):
    with pytest.raises(EstimatorError, match="must be from"):
        TrainingOptions(**option)
