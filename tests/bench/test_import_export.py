import csv
import dataclasses
from pathlib import Path

import numpy as np
import pytest

from db import exporting
from db.records import EstimateSeries, NewComparison, NewRun, NewTrack, Samples, StepRecord
from db.store import Store


def write_discharge(name, current_a=-1.0):
    """An hour at a steady current, as step 7 of a test that began earlier."""
    rows = "".join(f"{1000 + 360 * n},{current_a},{4.1 - 0.1 * n:.1f},7\n" for n in range(11))
    Path(name).write_text("Test Time (s),Current (A),Voltage (V),Step\n" + rows)
    return name


def stored_names(database="cellbench.db"):
    with Store(database) as store:
        return [run.name for run in store.runs()]


@pytest.fixture
def exported_run(cellbench, monkeypatch):
    """A simulated run of awkward numbers, with gaps and a comparison that starts at its fourth sample."""
    monkeypatch.setattr(exporting, "BLOCK_ROWS", 7)
    random = np.random.default_rng(1)
    time_s, current_a = np.cumsum(random.random(20)), random.normal(size=20)
    charge_ah = np.cumsum(current_a * np.diff(time_s, prepend=0)) / 3600
    voltage_v = np.where(np.arange(20) == 5, np.nan, 3.7 + current_a / 30)
    samples = Samples.of(
        time_s,
        unix_time_s=1.7e9 + time_s,
        step_count=np.repeat([1, 2], 10),
        current_a=current_a,
        voltage_v=voltage_v,
        temperature_c=25 + random.random(20),
        ambient_c=25 + random.random(20),
        charge_ah=charge_ah,
        energy_wh=3.7 * charge_ah,
        soc_reference=0.8 + charge_ah / 2.5,
    )
    steps = [
        StepRecord(step_count=n, step_id=n + 4, cycle_count=1, kind=kind, start_s=0)
        for n, kind in ((1, "profile"), (2, "=1+1"))
    ]
    soc = np.linspace(0.6, 0.7, 17)
    track = NewTrack(label="ekf", method="ekf", estimates=EstimateSeries(3, soc, soc, soc))
    with Store(create=True) as store:
        new = NewRun(name="original", capacity_ah=2.5, simulated=True, anchor="stated")
        store.add_comparison(store.add_run(new, samples, steps), NewComparison(start_index=3, tracks=[track]))
    return samples


def test_import_keeps_the_files_time_and_steps_and_counts_the_reference(cellbench):
    flags = ("--capacity", 2, "--initial-soc", 0.9, "--temperature", 25, "--cell", "A", "--tag", "old")
    outcome = cellbench("import", write_discharge("one.csv"), *flags)
    assert "as run 1 (one)" in outcome.out
    assert "initial SOC of 0.9" in outcome.out
    with Store() as store:
        run, samples, (step,) = store.run("one"), store.samples("one"), store.steps("one")
    assert (run.cell, run.tags, run.temperature_c, run.outcome) == ("A", ("old",), 25, "imported")
    assert (samples.time_s[0], step.step_id, step.text) == (1000, 7, "Discharge")
    assert samples.soc_reference == pytest.approx(np.linspace(0.9, 0.4, 11))


@pytest.mark.parametrize(("flags", "advice"), [((), "--capacity"), (("--capacity", 2), "--initial-soc")])
def test_without_a_reference_import_says_what_to_pass(cellbench, flags, advice):
    (result,) = cellbench("import", write_discharge("one.csv"), "--json", *flags).json["runs"]
    assert result["anchor"] is None
    assert advice in result["reference"]


@pytest.mark.parametrize("capacity", [2000, 0.2])
def test_an_unlikely_capacity_is_pointed_out(cellbench, capacity):
    outcome = cellbench("import", write_discharge("one.csv"), "--capacity", capacity, "--initial-soc", 1)
    assert "check --capacity" in outcome.err


@pytest.mark.parametrize(
    "flags",
    [
        ("--capacity", "nan"),
        ("--capacity", 0),
        ("--initial-soc", 80),
        ("--temperature", "inf"),
        ("--timezone", "Mars"),
    ],
)
def test_bad_flags_are_refused_before_a_database_is_made(cellbench, flags):
    outcome = cellbench("import", write_discharge("one.csv"), *flags)
    assert (outcome.status, flags[0] in outcome.err, Path("cellbench.db").exists()) == (2, True, False)


def test_one_bad_file_stops_the_whole_import(cellbench):
    cellbench("import", write_discharge("first.csv"))
    Path("bad.csv").write_text("a,b\n1,2\n")
    outcome = cellbench("import", write_discharge("good.csv", -2), "bad.csv")
    assert (outcome.status, "bad.csv" in outcome.err, stored_names()) == (2, True, ["first"])


def test_a_repeat_is_noticed_under_another_name_and_encoding(cellbench):
    cellbench("import", write_discharge("one.csv"))
    Path("copy.txt").write_text(Path("one.csv").read_text().replace(",", "\t"), encoding="utf-16")
    repeat = cellbench("import", "copy.txt")
    assert (repeat.status, "already imported as run 1" in repeat.err) == (2, True)
    mixed = cellbench("import", "copy.txt", write_discharge("two.csv", -2), "two.csv", "--json").json["runs"]
    assert [(each["run"], each["repeated"]) for each in mixed] == [(1, True), (2, False), (2, True)]
    cellbench("import", "one.csv", "--again")
    assert stored_names() == ["one", "two", "one-2"]


def test_runs_are_named_after_their_files_or_numbered(cellbench):
    write_discharge("2024.csv"), write_discharge("cell.a.bdf.csv", -2)
    cellbench("import", "*.csv")
    cellbench("import", "*.csv", "--name", "aged", "--again")
    assert stored_names() == ["run-2024", "cell.a", "aged-1", "aged-2"]


@pytest.mark.parametrize("file", ["out.bdf.csv", "out.bdf.parquet"])
def test_an_export_imports_back_bit_for_bit(cellbench, exported_run, file):
    assert cellbench("export", "original", "-o", file).status == 0
    assert cellbench("import", file, "--db", "other.db").status == 0
    with Store("other.db") as store:
        run, samples, steps = store.run("out"), store.samples("out"), store.steps("out")
    for name, values in dataclasses.asdict(exported_run).items():
        np.testing.assert_array_equal(getattr(samples, name), values, err_msg=name)
    assert (run.capacity_ah, run.simulated) == (2.5, True)
    assert [(step.step_id, step.cycle_count) for step in steps] == [(5, 1), (6, 1)]


def test_an_export_has_the_latest_estimates_and_no_formulas(cellbench, exported_run):
    cellbench("export", 1, "-o", "out.bdf.csv")
    rows = list(csv.DictReader(Path("out.bdf.csv").read_text().splitlines()))
    assert [row["SOC ekf / 1"] for row in rows] == [""] * 3 + [str(x) for x in np.linspace(0.6, 0.7, 17)]
    assert (rows[5]["Voltage / V"], rows[-1]["Step Type"]) == ("", "'=1+1")


@pytest.mark.parametrize(
    ("run", "file", "cause"),
    [(1, "cellbench.db", ".bdf.csv"), (1, "nowhere/a.bdf.csv", "no folder"), (9, "a.bdf.csv", "no run")],
)
def test_a_refused_export_writes_nothing(cellbench, exported_run, run, file, cause):
    outcome = cellbench("export", run, "-o", file)
    assert (outcome.status, cause in outcome.err) == (2, True)
    assert (stored_names(), list(Path().glob("*.csv"))) == (["original"], [])


@pytest.mark.parametrize("file", ["raw.csv", "raw.bdf.csv", "raw.bdf.parquet"])
def test_an_export_replaces_an_earlier_one_but_never_a_cyclers_file(cellbench, exported_run, file):
    raw = "Test Time / s,Voltage / V,Current / A\n0,3.7,0\n"
    Path(file).write_text(raw)
    refused = cellbench("export", 1, "-o", file)
    assert (refused.status, "left alone" in refused.err, Path(file).read_text()) == (2, True, raw)
    assert [cellbench("export", 1, "-o", f"new-{file}").status for _ in range(2)] == [0, 0]


@pytest.mark.full
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("file", ["out.bdf.csv", "out.bdf.parquet"])
def test_exports_pass_the_formats_own_validator(cellbench, exported_run, file):
    import bdf

    cellbench("export", 1, "-o", file)
    report = bdf.validate(Path(file))
    assert (report["ok"], report["missing"]) == (True, [])


def test_the_calce_reference_is_at_80_percent_when_the_profile_starts(cellbench, real_data):
    cellbench("import", real_data / "calce-20r" / "25C_FUDS_80.xls", "--capacity", 2)
    with Store() as store:
        samples = store.samples(1)
        profile = next(step for step in store.steps(1) if step.step_id == 7)
    assert samples.soc_reference[samples.step_count == profile.step_count][0] == pytest.approx(0.8, abs=5e-4)


def test_the_nasa_discharges_import_in_order_with_nasas_capacities(cellbench, real_data):
    expected = list(csv.DictReader((real_data / "nasa" / "capacities.csv").read_text().splitlines()))
    flags = ("--capacity", 2, "--initial-soc", 1, "--cell", "B0005", "--json")
    results = cellbench("import", real_data / "nasa" / "B0005*.csv", *flags).json["runs"]
    assert [f"{result['name']}.csv" for result in results] == [row["file"] for row in expected]
    measured_ah = [result["measured_capacity_ah"] for result in results]
    assert measured_ah == pytest.approx([float(row["capacity_ah"]) for row in expected], rel=0.01)
