import itertools
import re
import tomllib
from pathlib import Path

import pytest

from bench import logs
from bench.sweep import replays, scoring, sweeping
from bench.sweep.scoring import score_batch
from db.store import Store
from tests.bench.swept_runs import add_run, prepare, stored_scores, write_model
from tests.estimators.filters.drives import straight

SWEEP = ("sweep", "--model", "model.json", "--initial-error", "-0.2", "--estimators")
LAB = ("--campaign", "lab")
OWN_CLASS = """
class Mine:
    def __init__(self, initial_soc, limit_s):
        self.soc, self.limit_s = initial_soc, limit_s

    def step(self, time_s, current_a, voltage_v, temperature_c):
        if time_s > self.limit_s:
            raise OverflowError("too late")
        self.soc += current_a / 9000 * (time_s > 1)
        return self.soc + 0.2
"""


def in_process(_count, work):
    return ((batch, score_batch(data, batch)) for data, batch in work)


@pytest.fixture(autouse=True)
def lab(cellbench, monkeypatch):
    """Real workers take seconds to start, and have their own tests."""
    monkeypatch.setattr("bench.cli.sweep.on_cores", in_process)
    prepare()


def held_out(result):
    return [run["name"] for run in result["runs"] if run["held_out"]]


def test_a_score_is_the_mean_rmse_over_runs_and_conditions(cellbench):
    result = cellbench(*SWEEP, "coulomb", *LAB, "--initial-error", "0.1", "--json").json
    for side in ("choosing", "held_out"):
        assert result["winner"][side]["rmse_points"] == pytest.approx(15)
        assert result["winner"][side]["worst_rmse_points"] == pytest.approx(20)
    assert result["score_count"] == stored_scores() == 8


def test_every_stored_score_is_that_of_compare_to_the_last_bit(cellbench, monkeypatch):
    monkeypatch.setattr(logs, "CHUNK_SAMPLES", 150)
    shared = "a", "b", "--from-time", 50, "--capacity", 2.4, "--current-noise", 0.1, "--voltage-noise", 0.01
    result = cellbench(
        *SWEEP, "ekf:r=1e-4,1e-2", *shared, "--current-bias", "0,0.05", "--seed", 7, "--json"
    ).json
    with Store("cellbench.db") as store:
        swept = {
            (each.run, each.faults.get("current_bias_a", 0), track.settings["r"]): track.scores
            for each in store.sweep_scores(result["sweep"])
            for track in each.tracks
        }
    assert len(swept) == 8
    for bias_a, r in itertools.product((0, 0.05), (1e-4, 1e-2)):
        flags = f"ekf:r={r}", *shared, "--current-bias", bias_a, "--seed", 7, "--json"
        for run in cellbench("compare", *SWEEP[1:], *flags).json["runs"]:
            assert swept[run["run"], bias_a, r].items() <= run["estimators"][0].items()


def test_the_held_out_runs_rank_but_never_choose(cellbench):
    with Store("cellbench.db") as store:
        add_run(store, "drifting", drift=-0.4)  # Here the count, which starts 20 points low, does better.
    result = cellbench(*SWEEP, "coulomb,ekf", "a", "--hold-out", "drifting", "--json").json
    assert [(each["candidate"], each["chosen"]) for each in result["ranking"]] == [
        ("coulomb", False),
        ("ekf", True),
    ]
    assert list(tomllib.loads(Path("best.toml").read_text())) == ["ekf"]


@pytest.mark.parametrize("words", ["--hold-out b c", "--hold-out=b c", "--hold-out b --hold-out 3"])
def test_hold_out_takes_several_runs(cellbench, words):
    result = cellbench(*SWEEP, "coulomb", "a", *words.split(), "--json", "d").json
    assert (held_out(result), len(result["runs"])) == (["b", "c"], 4)


def test_by_default_every_third_run_from_the_last_is_held_out_in_any_order(cellbench):
    assert held_out(cellbench(*SWEEP, "coulomb", *"cadb", "--json").json) == ["a", "d"]


def test_a_run_that_made_the_model_is_flagged_and_never_held_out(cellbench):
    write_model(made_from=("d",))
    outcome = cellbench(*SWEEP, "ekf", *LAB)
    assert "Choosing on: a, b, d*\nHeld out: c\n" in outcome.out
    assert "d cannot be held out" in cellbench(*SWEEP, "ekf", *LAB, "--hold-out", "d").err
    write_model(made_from=tuple("abcd"))
    assert "no run to hold out" in cellbench(*SWEEP, "ekf", *LAB).err


def test_a_copy_of_a_held_out_run_and_a_run_without_reference_are_left_out(cellbench):
    with Store("cellbench.db") as store:
        add_run(store, "copy", fingerprint="a")
        add_run(store, "adrift", anchor=None)
    outcome = cellbench(*SWEEP, "coulomb", *LAB, "--hold-out", "copy", "--json")
    assert [run["name"] for run in outcome.json["runs"]] == ["b", "c", "d", "copy"]
    assert "run a is left out" in outcome.err
    assert "run adrift is left out" in outcome.err
    assert "no reference SOC" in cellbench(*SWEEP, "coulomb", "a", "b", "adrift").err


def test_run_and_compare_take_the_winner_as_it_is(cellbench):
    winner = cellbench(*SWEEP, "kf:r=1e-2,10", *LAB, "--json").json["winner"]
    assert winner["settings"]["r"] == 1e-2
    files = "--model", "model.json", "--settings", "best.toml"
    compared = cellbench("compare", "a", *files, "--initial-error", -0.2, "--json").json["runs"][0]
    (kf,) = (each for each in compared["estimators"] if each["estimator"] == "kf")
    assert kf["rmse_points"] == winner["held_out"]["runs"][0]["rmse_points"]
    Path("rest.toml").write_text('steps = ["Rest for 5 seconds"]')
    cellbench("init", "files")
    bench = "--bench", "sim", "--cell", "files/cell.toml", "--no-prepare", "--initial-soc", 0.8
    outcome = cellbench("run", "rest.toml", *bench, *files, "--name", "live")
    assert outcome.status == 0, outcome.err
    with Store("cellbench.db") as store:
        live = {track.label: track.settings for track in store.latest_comparison("live").tracks}
    assert live["kf"] == winner["settings"]


def test_ctrl_c_keeps_what_was_scored(cellbench, monkeypatch):
    def interrupted(count, work):
        yield from itertools.islice(in_process(count, work), 3)
        raise KeyboardInterrupt

    command = *SWEEP, "ekf:r=1e-4,1e-2", *LAB, "--json"
    whole = cellbench(*command, "--name", "whole", "-o", "whole.toml").json
    with monkeypatch.context() as patch:
        patch.setattr("bench.cli.sweep.on_cores", interrupted)
        outcome = cellbench(*command)
    assert (outcome.status, Path("best.toml").exists()) == (1, False)
    assert "repeat the command" in outcome.err
    again = cellbench(*command).json
    assert (again["reused_score_count"], again["ranking"]) == (6, whole["ranking"])
    assert stored_scores() == 16


def test_a_named_sweep_reuses_only_what_has_not_changed(cellbench, monkeypatch):
    def reused(estimators, *flags):
        return cellbench(*SWEEP, estimators, "a", "b", "--name", "tune", *flags, "--json").json[
            "reused_score_count"
        ]

    assert [reused("ekf:r=1,2"), reused("ekf:r=1,2"), reused("other=ekf:r=2,3"), reused("kf:r=1")] == [
        0,
        4,
        2,
        0,
    ]
    noise = "--voltage-noise", 0.01
    for change in (
        ("--from-time", 9),
        ("--capacity", 2),
        ("--current-bias", 1),
        noise,
        (*noise, "--seed", 1),
    ):
        assert reused("ekf:r=1", *change) == 0
    assert reused("ekf:r=1", "--initial-error", 0.1) == 2
    write_model(straight())
    assert reused("ekf:r=1") == 0
    monkeypatch.setattr(sweeping, "code_digest", lambda: "a later version")
    assert reused("ekf:r=1") == 0


def test_a_failing_setting_is_ranked_last_and_an_edited_class_is_scored_anew(cellbench):
    Path("mine.py").write_text(OWN_CLASS)
    command = *SWEEP, "mine.py:Mine:limit_s=10,1000,coulomb", "a", "b", "--name", "own", "--json"
    outcome = cellbench(*command)
    assert [each["candidate"] for each in outcome.json["ranking"]] == [
        "Mine:limit_s=1000",
        "coulomb",
        "Mine:limit_s=10",
    ]
    assert "Mine:limit_s=10 failed on run a, OverflowError: too late" in outcome.err
    Path("mine.py").write_text(OWN_CLASS.replace("+ 0.2", "+ 0.25"))
    result = cellbench(*SWEEP, "mine.py:Mine:limit_s=1000,coulomb", *command[len(SWEEP) + 1 :]).json
    assert (result["reused_score_count"], result["winner"]["held_out"]["rmse_points"]) == (
        2,
        pytest.approx(5),
    )


def test_no_file_is_written_if_all_fail_and_a_failure_when_held_out_is_told(cellbench):
    Path("mine.py").write_text(OWN_CLASS)
    outcome = cellbench(*SWEEP, "mine.py:Mine:limit_s=450", "b", "--hold-out", "a")
    assert (outcome.status, Path("best.toml").exists()) == (1, False)
    outcome = cellbench(*SWEEP, "mine.py:Mine:limit_s=450", "a", "--hold-out", "b")
    assert "Chose Mine:limit_s=450: it FAILED on a held-out run" in outcome.out


def test_a_worker_with_other_code_is_refused(cellbench, monkeypatch):
    monkeypatch.setattr(scoring, "code_digest", lambda: "a later version")
    outcome = cellbench(*SWEEP, "coulomb", *LAB)
    assert (outcome.status, stored_scores()) == (1, 0)
    assert "another version" in outcome.err


@pytest.mark.parametrize(
    ("words", "complaint"),
    [
        ("", "either runs or --campaign"),
        ("a --campaign lab", "either runs or --campaign"),
        ("--campaign lob", "it has lab"),
        ("a a", "a different one to hold out"),
        ("a b --hold-out a --hold-out b", "leaves none"),
        ("a b --current-bias 0,x", "--current-bias takes numbers"),
        ("a b --current-noise 0,nan", "--current-noise must be"),
        ("a b --from-time 450", "after run a"),
        ("a b --grid none.toml", "no such file"),
        ("a b -o model.json", "left alone"),
        ("a b -o none/best.toml", "no folder"),
        ("a b --name \x1b", "printable"),
        ("a b --workers 0", "--workers"),
        ("a b --workers 2 --scheduler tcp://127.0.0.1:1", "not both"),
        ("a b --scheduler nonsense", "must be an address"),
        (
            f"a b --voltage-noise 1 --seed {','.join(map(str, range(1000)))} --grid big.toml",
            "limit is 200,000",
        ),
    ],
    ids=lambda text: text[:30],
)
def test_bad_input_is_refused_before_any_work(cellbench, monkeypatch, words, complaint):
    monkeypatch.delattr(replays.SweptRun, "read")
    Path("big.toml").write_text(f"[ekf]\nr = {[*range(1, 102)]}")
    outcome = cellbench(*SWEEP, "ekf", *words.split())
    assert (outcome.status, outcome.out) == (2, "")
    assert complaint in outcome.err


def test_the_grid_in_the_manual_is_valid(cellbench):
    manual = (Path(__file__).parents[2] / "docs" / "sweeps.md").read_text(encoding="utf-8")
    Path("grid.toml").write_text(re.search(r"```toml\n(.*?)```", manual, re.DOTALL)[1])
    outcome = cellbench("sweep", "a", "b", "--model", "model.json", "--grid", "grid.toml", "--from-time", 0)
    assert "13 candidates × 4 conditions × 2 runs" in outcome.err
    assert outcome.status == 0
