import json
import sys
from pathlib import Path

import numpy as np
import pytest

from tests.estimators.networks.cell import columns, drive

BRIEF = ("--epochs", 4, "--repeats", 1)


@pytest.fixture
def store_run(cellbench):
    def store(name, samples, *flags):
        header = ",".join(["Time (s)", "Current (A)", "Voltage (V)", "Temperature (C)"][: len(samples)])
        np.savetxt(f"{name}.csv", np.transpose(samples), delimiter=",", header=header, comments="")
        outcome = cellbench("import", f"{name}.csv", "--capacity", 1, *flags)
        assert outcome.status == 0, outcome.err

    return store


@pytest.fixture
def drives(store_run):
    store_run("seen", columns(drive(1)), "--initial-soc", 0.95)
    store_run("unseen", columns(drive(2)), "--initial-soc", 0.95)


def tracks(cellbench, run, *flags):
    (comparison,) = cellbench("compare", run, *flags, "--json").json["runs"]
    return {track["estimator"]: track for track in comparison["estimators"]}


def test_a_trained_network_is_scored_and_flagged_on_the_runs_it_was_made_from(cellbench, drives):
    trained = cellbench("train", "dffnn", "seen", *BRIEF)
    assert trained.status == 0
    assert "repeat 1 of 1" in trained.err
    assert "compare RUN --network dffnn.json" in trained.out
    unseen = tracks(cellbench, "unseen", "--network", "dffnn.json", "--initial-error", -0.2)
    assert unseen["dffnn-astsekf"]["rmse_points"] < unseen["dffnn"]["rmse_points"] < 3
    assert not unseen["dffnn"]["trained_on"]

    tuned = cellbench("train", "dffnn", "unseen", "--from", "dffnn.json", *BRIEF, "--json").json
    assert (tuned["fine_tuned"], tuned["repeats"][0]["epochs"]) == (True, 4)
    assert tuned["runs"] == [{"run": 2, "name": "unseen"}]
    for run in ("seen", "unseen"):
        assert tracks(cellbench, run, "--network", "dffnn.json")["dffnn-astsekf"]["trained_on"]


def test_a_network_that_takes_capacity_gets_the_previous_discharges(cellbench, store_run):
    for name, capacity_ah in {"new": 1.0, "used": 0.95, "worn": 0.7, "scored": 0.5}.items():
        time_s = np.arange(0, 3600 * capacity_ah + 1, 10)
        voltage_v = np.interp(time_s / time_s[-1], [0, 0.95, 1], [4.15, 3.3, 2.5])
        samples = [time_s, np.full_like(time_s, -1), voltage_v, np.full_like(time_s, 25)]
        store_run(name, samples, "--initial-soc", 1, "--cell", "a")
    report = cellbench("train", "fnn", "new", "used", "--capacity-input", *BRIEF, "--json").json
    assert report["ranges"]["capacity_ah"] == pytest.approx([0.95, 1.0], abs=0.005)
    warnings = tracks(cellbench, "scored", "--network", "fnn.json", "--capacity", "measured")["fnn"][
        "warnings"
    ]
    assert any(warning.startswith("a capacity of 0.7 Ah is outside") for warning in warnings)


def test_runs_that_teach_little_are_pointed_out(cellbench, store_run):
    store_run("brief", columns(drive(1, duration_s=400))[:3], "--initial-soc", 0.95)
    outcome = cellbench("train", "fnn", "brief", "--capacity-input", "--capacity", "rated", *BRIEF)
    assert outcome.status == 0
    for words in ("brief has no temperature", "all have one capacity", "only cover SOC from"):
        assert words in outcome.err


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["nowhere"], "nowhere"),
        (["-o", "cellbench.db"], "is not a network, so it is left alone"),
        (["-o", "missing/net.json"], "there is no folder missing"),
        (["--from", "seen.csv"], "not valid JSON"),
        (["--from", "newer.json"], "newer.json is a newer network"),
        (["--epochs", 0], "epochs must be from 1"),
        (["--capacity", "nan"], "--capacity must be"),
        (["--capacity-input"], "no measured capacity"),
    ],
)
def test_bad_input_is_refused_before_any_training(cellbench, store_run, flags, words):
    store_run("seen", columns(drive(1, duration_s=200)), "--initial-soc", 0.95)
    Path("newer.json").write_text(json.dumps({"format": "cellbench-network", "version": 9}))
    outcome = cellbench("train", "fnn", "seen", *flags)
    assert outcome.status == 2
    assert words in outcome.err
    assert "Training" not in outcome.err
    assert not Path("fnn.json").exists()


def test_without_scikit_learn_the_install_command_is_given(cellbench, drives, monkeypatch):
    monkeypatch.setitem(sys.modules, "sklearn", None)
    assert 'pip install "cellbench[networks]"' in cellbench("train", "fnn", "seen").err
