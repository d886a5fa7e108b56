"""`init`, `check`, `run` and `resume` as a user meets them, on the simulator in this process."""

import importlib
from pathlib import Path

import numpy as np
import pytest

import bench
from bench.cli import COMMANDS
from bench.comparison import compare
from bench.conditions import Conditions
from bench.lineup import Lineup
from db import Store
from db.records import NewRun
from estimators import CellModel
from instruments.sim.faults import Fault
from tests.bench.rig import Rig

FILES = ("--bench", "bench.toml", "--cell", "cell.toml")
QUICK = ("--bench", "sim", "--no-prepare", "--initial-soc", "0.6")
MODEL = CellModel.constant(2.5, [3.3, 3.55, 3.68, 3.9, 4.2], 0.03, [(0.01, 20.0), (0.01, 200.0)])


@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_has_help(cellbench, command):
    outcome = cellbench(command, "--help")
    assert outcome.status == 0
    assert f"Usage: cellbench {command}" in outcome.out


@pytest.mark.parametrize("package", ["bench", "db", "estimators", "instruments", "sequences"])
def test_every_public_name_loads_and_is_documented(package):
    module = importlib.import_module(package)
    manual = (Path(__file__).parents[2] / "docs" / "python.md").read_text(encoding="utf-8")
    for name in module.__all__:
        assert getattr(module, name).__name__ == name
        assert f"`{name}`" in manual


def test_the_files_of_init_pass_check_and_are_never_overwritten(cellbench):
    assert cellbench("init").status == 0
    report = cellbench("check", "sequence.toml", *FILES, "--json").json
    (channel,) = report["channels"]
    assert report["ok"]
    assert report["simulated"]
    assert "SDL1020X" in report["identities"]["load"]
    assert channel["throughput_ah"] == pytest.approx(2.5 * 1.5, rel=0.3)
    Path("cell.toml").write_text("mine")
    assert cellbench("init").status == 2
    assert Path("cell.toml").read_text() == "mine"


def test_check_says_what_a_load_alone_cannot_do(cellbench):
    Path("load.toml").write_text('[instruments.load]\ndriver = "rigol-dl3000"\naddress = "sim"')
    outcome = cellbench("check", "dst", "--bench", "load.toml")
    assert outcome.status == 2
    for words in ("no supply", "no chamber", "no thermometer", "too slow", "cannot charge"):
        assert words in outcome.err


def test_exercise_passes_a_small_current_and_saves_the_wire(cellbench):
    trials = cellbench("check", "--bench", "sim", "--exercise", "--json").json["exercise"]
    assert [trial["current_a"] for trial in trials] == pytest.approx([0, -0.125, 0, 0.125, 0], abs=0.005)
    assert "load > :SOUR:INP:STAT ON" in Path("cellbench-transcript.txt").read_text()
    Path("notes.txt").write_text("mine")
    assert cellbench("check", "--bench", "sim", "--exercise", "--transcript", "notes.txt").status == 2


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("max_voltage_v = 4.25", "max_voltage_v = 42.5", "max_voltage_v"),
        ("max_voltage_v = 4.25", "", "limits.max_voltage_v is missing"),
        ("min_voltage_v = 2.3", "min_voltage_v = 2.6", "min_voltage_v"),
        ("capacity_ah = 2.5", "capacity_ah = nan", "capacity_ah"),
        ("max_charge_temperature_c", "max_charge_temp_c", "did you mean max_charge_temperature_c"),
    ],
)
def test_a_faulty_cell_file_is_refused_with_its_key(cellbench, old, new, words):
    cellbench("init")
    Path("cell.toml").write_text(Path("cell.toml").read_text(encoding="utf-8").replace(old, new))
    outcome = cellbench("run", "cccv", *FILES)
    assert outcome.status == 2
    assert "cell.toml" in outcome.err
    assert words in outcome.err


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["dts"], "built-in"),
        (["dst", "--initial-soc", "80"], "fraction"),
        (["dst", "--initial-soc", "nan"], "fraction"),
        (["dst", "--temperature", "warm"], "--temperature"),
        (["dst", "--set", "peak"], "KEY=VALUE"),
        (["dst", "--estimators", "ekf"], "--model"),
        (["dst", "--channel", "two"], "no channel"),
        (["dst", "--name", "12"], "name"),
        ([], "SEQUENCE"),
    ],
)
def test_bad_flags_start_nothing(cellbench, arguments, words):
    outcome = cellbench("run", "--bench", "sim", *arguments)
    assert outcome.status == 2
    assert words in outcome.err
    with Store(create=True) as store:
        assert store.runs() == []


def test_a_piped_run_prints_plain_lines_and_a_limit_gives_status_one(cellbench):
    Path("deep.toml").write_text('steps = ["Discharge at 2C for 5 min"]')
    outcome = cellbench("run", "deep.toml", "--bench", "sim", "--initial-soc", "0.08")
    assert outcome.status == 1
    assert "step 1: Discharge at 2C for 5 min" in outcome.out
    assert "simulated" in outcome.out
    assert "\x1b" not in outcome.out
    assert "min_voltage_v = 2.3 V was passed" in outcome.err


def test_a_stop_reaches_every_run_that_it_can(cellbench):
    with Store(create=True) as store:
        runs = [store.start_run(NewRun()) for _ in range(3)]
        store.finish_run(runs[1], "completed")
        assert cellbench("stop", 1, 2, 3).status == 2
        assert [number for number, *_ in store.take_requests([1, 2, 3])] == [1, 3]


def test_a_csv_profile_is_played_row_by_row(cellbench):
    Path("cycle.csv").write_text("time_s,current_a\n0,-1\n10,-2\n20,0.5\n30,0\n40,0\n")
    assert cellbench("run", "cycle.csv", *QUICK).status == 0
    with Store() as store:
        samples = store.samples(1)
    played_a = np.interp([5, 15, 25, 35], samples.time_s, samples.current_a)
    assert played_a == pytest.approx([-1, -2, 0.5, 0], abs=0.01)


def test_a_real_fuds_run_replays_on_the_simulated_bench(cellbench, real_data):
    cellbench("import", real_data / "calce-20r" / "25C_FUDS_80.xls", "--name", "fuds", "--capacity", 2)
    assert cellbench("run", "fuds@7", *QUICK, "--set", "max_time=20 min", "--name", "again").status == 0
    with Store() as store:
        real, again = store.samples("fuds"), store.samples("again")
        start_s = next(step.start_s for step in store.steps("fuds") if step.step_id == 7)
    real_ah = np.interp(start_s + again.time_s, real.time_s, real.charge_ah)
    assert again.charge_ah == pytest.approx(real_ah - real_ah[0], abs=0.004)


def stored_socs(store, comparison):
    return {track.label: store.estimates(track).soc for track in comparison.tracks}


def assert_live_equals_replay(db):
    with Store(db) as store:
        (live,) = store.comparisons(1)
        replay = compare(store, 1, Lineup.from_json(live.lineup), Conditions(initial_error=-0.2)).record
        assert live.initial_soc == pytest.approx(0.4)
        np.testing.assert_equal(stored_socs(store, live), stored_socs(store, replay))
        assert len(store.estimates(live.tracks[0])) == store.run(1).sample_count
    assert [track.scores for track in live.tracks] == [track.scores for track in replay.tracks]


def test_live_estimates_are_exactly_those_of_a_replay(db):
    options = {"initial_soc": 0.6, "model": MODEL, "initial_error": -0.2}
    (result,) = bench.run(["Run dst for 6 min"], bench="sim", db=db, **options)
    assert [track.label for track in result.tracks] == ["coulomb", "ekf", "robust"]
    assert_live_equals_replay(db)


def test_a_resumed_run_keeps_its_loop_its_count_and_its_estimators(cellbench, db):
    steps = [{"repeat": 3, "steps": ["Discharge at 2 A until 0.02 Ah", "Rest for 10 s"]}]
    rig = Rig(db, steps, model=MODEL, initial_error=-0.2)
    rig.inject(65, "chamber", Fault.ALARM)
    assert rig.run().outcome == "failed"
    (result,) = bench.resume(1, db=db)
    assert result.outcome == "completed"
    with Store(db) as store:
        assert [step.step_id for step in store.steps(1)] == [1, 2] * 3
        assert store.samples(1).charge_ah[-1] == pytest.approx(-0.06, abs=0.002)
    assert_live_equals_replay(db)
    assert "has ended" in cellbench("resume", 1, "--db", db).err


def test_an_estimator_that_throws_is_marked_failed_and_the_test_goes_on(cellbench):
    Path("mine.py").write_text(
        "class Brittle:\n"
        "    def __init__(self, initial_soc): pass\n"
        "    def step(self, time_s, current_a, voltage_v, temperature_c): return 1 / (time_s < 5)\n"
    )
    Path("short.toml").write_text('steps = ["Discharge at 1 A for 20 s"]')
    (run,) = cellbench("run", "short.toml", *QUICK, "--estimators", "coulomb,mine.py:Brittle", "--json").json[
        "runs"
    ]
    coulomb, brittle = run["estimators"]
    assert (run["outcome"], run["sample_count"]) == ("completed", 21)
    assert coulomb["rmse_points"] < 0.01
    assert "ZeroDivisionError" in brittle["failure"]


@pytest.mark.full
def test_the_demo_does_the_whole_job(cellbench):
    demo = cellbench("demo", "--json").json
    assert [(run["sequence"], run["temperature_c"]) for run in demo["runs"]] == [
        (name, celsius) for name in ("dst", "bbdst") for celsius in (25, 10)
    ]
    for run in demo["runs"]:
        errors = {each["estimator"]: each["rmse_points"] for each in run["estimators"]}
        assert errors.pop("coulomb") == pytest.approx(20, abs=0.3)
        assert max(errors["ekf"], errors["robust"]) < 3
    assert all(Path(demo[file]).exists() for file in ("model", "network", "report"))
