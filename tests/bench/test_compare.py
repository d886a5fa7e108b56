import dataclasses
import json
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pytest

from bench import comparison, logs
from bench.comparison import compare, score_track
from bench.conditions import Conditions
from bench.errors import InputError
from bench.lineup import Lineup
from bench.logs import Temperatures, load_log
from db.records import Capacity, NewComparison, NewRun, Samples, StepRecord
from db.store import Store
from tests.estimators.filters.drives import curved, drive

MODEL = curved()
DRIVE = drive(MODEL, 900)
COMPARE = ("compare", "--model", "model.json", "--estimators")


def add_run(store, soc_reference=None, **description):
    """Steps 5 and 7 of a schedule, 300 and 600 s long, from a stated 80 %."""
    reference = DRIVE.soc() if soc_reference is None else soc_reference
    steps = [StepRecord(step_count=1, step_id=5, start_s=1), StepRecord(step_count=2, step_id=7, start_s=300)]
    samples = Samples.of(**DRIVE._asdict(), step_count=np.repeat([1, 2], [300, 600]), soc_reference=reference)
    new = NewRun(**{"capacity_ah": 2.5, "anchor": "stated initial SOC of 0.8"} | description)
    return store.add_run(new, samples, steps)


@pytest.fixture
def store(cellbench):
    Path("model.json").write_text(json.dumps(MODEL.to_json()))
    with Store("cellbench.db", create=True) as store:
        add_run(store, name="drive", fingerprint="abc")
        yield store


def tracks(outcome):
    return {track["estimator"]: track for track in outcome.json["runs"][0]["estimators"]}


def test_the_default_lineup_is_scored_and_stored(cellbench, store):
    outcome = cellbench("compare", "drive", "--model", "model.json", "--initial-error", -0.2, "--json")
    scores = tracks(outcome)
    assert list(scores) == ["coulomb", "ekf", "robust"]
    assert (scores["coulomb"]["rmse_points"], scores["coulomb"]["converge_s"]) == (pytest.approx(20), None)
    assert scores["ekf"]["mae_points"] < 1
    stored = store.estimates(store.latest_comparison("drive").tracks[0])
    np.testing.assert_allclose(stored.soc, DRIVE.soc() - 0.2)


@pytest.mark.parametrize("start", [("--from-step", 7), ("--from-time", 300.5)])
def test_a_bias_counts_from_the_chosen_start(cellbench, store, start):
    outcome = cellbench(*COMPARE, "coulomb", "drive", *start, "--current-bias", 0.09, "--json")
    assert outcome.json["runs"][0]["start_index"] == 300
    assert tracks(outcome)["coulomb"]["max_error_points"] == pytest.approx(100 * 0.09 * 599 / 9000)


def test_noise_follows_the_seed_and_nothing_depends_on_the_chunks(store, monkeypatch):
    def replay(seed):
        conditions = Conditions(
            current_noise_a=0.1, voltage_noise_v=0.01, seed=seed, from_step=7, capacity=2.0
        )
        record = compare(store, "drive", Lineup.of("ekf", MODEL), conditions).record
        assert score_track(store, record, record.tracks[0]).to_json() == record.tracks[0].scores
        return store.estimates(record.tracks[0]).soc.tolist()

    whole = replay(1)
    for module in (logs, comparison):
        monkeypatch.setattr(module, "CHUNK_SAMPLES", 250)
    assert replay(1) == whole != replay(2)


def test_the_output_says_what_a_reader_must_know(cellbench, store):
    add_run(store, name="made", fingerprint="def", simulated=True)
    Path("model.json").write_text(json.dumps(dataclasses.replace(MODEL, made_from=("def",)).to_json()))
    unseen, made = cellbench(*COMPARE, "coulomb,ekf", "drive", "made").out.split("Run 2")
    assert "starts at 0.800; counted over the rated capacity, 2.5 Ah" in unseen
    assert "simulated" not in unseen
    assert "*" not in unseen
    assert made.startswith(" (made), simulated")
    assert [line.split()[0] for line in made.splitlines() if "trained on this run" in line] == ["ekf"]


def test_the_measured_capacity_scales_the_reference_but_is_kept_from_the_estimators(cellbench, store):
    measured = {"start_s": 0, "end_s": 1, "energy_wh": 7, "current_a": -1, "end_voltage_v": 2.5}
    store.set_health("drive", [Capacity(capacity_ah=2.0, temperature_c=25, **measured)], [], None)
    (result,) = cellbench(*COMPARE, "coulomb", "drive", "--capacity", "measured", "--json").json["runs"]
    assert (result["capacity_basis"], result["capacity_ah"]) == ("measured", 2.0)
    assert result["estimators_capacity_ah"] == 2.5
    reference = store.reference(store.latest_comparison("drive"))
    np.testing.assert_allclose(reference, 0.8 + (DRIVE.soc() - 0.8) * 1.25)


def test_a_full_charge_stays_full_on_another_capacity_and_a_log_counts_back_from_it(store):
    soc = DRIVE.soc() + 1 - DRIVE.soc()[100]
    run = add_run(store, np.where(np.arange(900) < 100, np.nan, soc), anchor="full charge")
    np.testing.assert_allclose(load_log(store, run, 2.0).soc, 1 + (soc - 1) * 1.25)


def test_a_replay_starts_where_the_live_estimators_did_or_where_it_has_something_to_start_from(store):
    run = add_run(store, np.where(np.arange(900) < 100, np.nan, DRIVE.soc()), anchor="full charge")

    def start(model, **conditions):
        return compare(store, run, Lineup.of("coulomb", model), Conditions(**conditions)).record.start_index

    assert (start(MODEL), start(None), start(MODEL, initial_error=-0.2)) == (0, 100, 100)
    store.start_comparison(run, NewComparison(kind="live", start_index=150))
    assert (start(MODEL), start(MODEL, from_time_s=0)) == (150, 0)


def test_without_a_reference_estimators_start_from_the_voltage(cellbench, store):
    add_run(store, np.full(900, np.nan), name="loose", anchor=None)
    outcome = cellbench(*COMPARE, "ekf", "loose", "--json")
    assert outcome.json["runs"][0]["initial_soc"] == MODEL.soc_at(DRIVE.voltage_v[0])
    assert tracks(outcome)["ekf"]["rmse_points"] is None
    assert tracks(outcome)["ekf"]["voltage_rmse_v"] < 0.01
    assert "no reference SOC" in outcome.err
    with pytest.raises(InputError, match="--initial-soc"):
        load_log(store, "loose")


def test_robust_carries_on_only_from_an_earlier_run_of_the_same_cell(cellbench, store):
    for day, (name, cell) in enumerate([("first", "A"), ("other", "B"), ("second", "A")], 1):
        add_run(store, name=name, cell=cell, started_at=datetime(2026, 1, day, tzinfo=UTC))

    def replay(*arguments):
        return cellbench(*COMPARE, "robust", *arguments, "--json").json["runs"]

    carried = [run["carried_from_run"] for run in replay("first", "other", "second", "drive")]
    assert carried == [None, None, store.run("first").number, None]
    assert replay("first")[0]["carried_from_run"] is None
    afresh, carrying = replay("second", "--no-carry")[0], replay("second")[0]
    assert afresh["carried_from_run"] is None
    assert afresh["estimators"][0]["final_parameters"] != carrying["estimators"][0]["final_parameters"]
    assert "robust carries on from run first of cell A" in cellbench(*COMPARE, "robust", "second").out


def test_a_failing_estimator_is_marked_and_the_others_go_on(cellbench, store):
    Path("mine.py").write_text(
        "class Broken:\n    def step(self, *sample):\n        raise KeyError('oops')\n"
    )
    outcome = cellbench(*COMPARE, "mine.py:Broken,ekf", "drive")
    broken, ekf = store.latest_comparison("drive").tracks
    assert outcome.status == 0
    assert "Broken failed: KeyError: 'oops' (mine.py, line 3)" in outcome.err
    assert (broken.scores, ekf.failure, ekf.scores["sample_count"]) == ({}, None, 900)


def test_a_stored_lineup_makes_the_same_estimators_again(cellbench, store):
    Path("tuning.toml").write_text('[tight]\nmethod = "ekf"\nr = 1e-5\n')
    assert cellbench(*COMPARE, "tight", "drive", "--settings", "tuning.toml").status == 0
    record = store.latest_comparison("drive")
    lineup = Lineup.from_json(record.lineup)
    assert lineup.specs[0].settings["r"] == 1e-5
    again = lineup.create(lineup.specs[0], record.initial_soc, 2.5).run(*DRIVE)
    np.testing.assert_array_equal(again.soc, store.estimates(record.tracks[0]).soc)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--from-step", 3], "no step 3: its steps are 5, 7"),
        (["--from-time", 1e6], "spans 1 to 900 s"),
        (["--from-time", "nan"], "--from-time must be"),
        (["--from-step", 7, "--from-time", 1], "not both"),
        (["--initial-error", -20], "a fraction of SOC"),
        (["--current-bias", "inf"], "--current-bias must be"),
        (["--voltage-noise", -1], "--voltage-noise must be"),
        (["--seed", -1], "--seed must be"),
        (["--capacity", "0"], "--capacity must be"),
        (["--capacity", "measured"], "no measured capacity"),
        (["--settings", "absent.toml"], "absent.toml"),
        (["--network", "model.json"], "model.json"),
        (["absent"], "no run 'absent'"),
    ],
)
def test_bad_input_is_refused_before_anything_is_stored(cellbench, store, arguments, message):
    outcome = cellbench(*COMPARE, "ekf", "drive", *arguments)
    assert (outcome.status, outcome.out) == (2, "")
    assert message in outcome.err
    assert store.comparisons("drive") == []


def test_temperature_falls_back_but_a_lost_reading_is_not_replaced_by_the_chambers():
    nan, temperatures = np.nan, Temperatures(10.0)
    first = Samples.of([0, 1, 2], temperature_c=[nan, nan, 30], ambient_c=[nan, 20, 20])
    assert temperatures.of(first).tolist() == [10, 20, 30]
    assert temperatures.of(Samples.of([3], ambient_c=[20])).tolist() == [30]


def test_from_a_real_cells_files_to_scores_and_an_export(cellbench, real_data):
    for name, file in {"dst": "25C_DST_80.xls", "fuds": "25C_FUDS_80.xls"}.items():
        path = real_data / "calce-20r" / file
        assert cellbench("import", path, "--name", name, "--capacity", 2.0, "--temperature", 25).status == 0
    assert cellbench("fit", "dst", "-o", "model.json").status == 0
    outcome = cellbench(*COMPARE, "coulomb,ekf", "fuds", "--from-step", 7, "--initial-error", -0.2, "--json")
    assert cellbench("export", "fuds", "-o", "fuds.bdf.csv").status == 0

    assert outcome.json["runs"][0]["start_soc_reference"] == pytest.approx(0.8, abs=0.0005)
    assert tracks(outcome)["ekf"]["rmse_points"] < 0.8
    assert not tracks(outcome)["ekf"]["trained_on"]
    table = np.genfromtxt("fuds.bdf.csv", delimiter=",", names=True)
    error = table["SOC_ekf__1"] - table["SOC_reference__1"]
    assert 100 * np.sqrt(np.nanmean(error**2)) == pytest.approx(
        tracks(outcome)["ekf"]["rmse_points"], abs=1e-3
    )
