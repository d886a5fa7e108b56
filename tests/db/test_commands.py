import csv
import io
from datetime import UTC, datetime
from pathlib import Path

import pytest

from db.records import EventRecord, NewRun, StepRecord
from tests.db.stores import add_run, ramp, score, track
from tests.postgres import PASSWORD


@pytest.fixture
def command(cellbench, store, target):
    started_at = datetime(2025, 3, 31, 23, 0, tzinfo=UTC)
    cold = add_run(
        store, "cold", campaign="x", temperature_c=0.0, started_at=started_at, anchor="a full charge"
    )
    warm = add_run(store, "=warm()", campaign="x", temperature_c=25.0, simulated=True, capacity_ah=2.0)
    score(store, cold, track("ekf", 2.0), track("ukf", 1.0))
    score(store, warm, track("ekf", 0.5), track("ukf", 0.75))
    return lambda *arguments: cellbench(*arguments, "--db", target)


def names(outcome):
    return [run["name"] for run in outcome.json]


def test_runs_filters(command):
    assert "imported (simulated)" in command("runs").out
    assert names(command("runs", "--campaign", "x", "--outcome", "imported", "--json")) == ["cold", "=warm()"]
    for option in (["--temperature", 0], ["--date", "2025-03-31"], ["--until", "2025-03-31"], ["cold"]):
        assert names(command("runs", *option, "--json")) == ["cold"]
    assert names(command("runs", "--since", "2025-04-01T00:30+01:00", "--json")) == ["=warm()"]
    assert command("runs", "--cell", "none").out == "No run matches.\n"


def test_notes_and_tags_through_either_command(command):
    command("runs", "--campaign", "x", "--add-tag", "paper", "--note", "First\x1b[2J")
    command("note", "=warm()", "Second", "--remove-tag", "paper")
    assert names(command("runs", "--tag", "paper", "--json")) == ["cold"]
    assert [note["text"] for note in command("note", 2, "--json").json["notes"]] == ["First\x1b[2J", "Second"]
    assert "First\ufffd[2J" in command("show", "cold").out


def test_bad_input_exits_with_2(command):
    for *arguments, cause in [
        ("runs", "--since", "yesterday", "--since"),
        ("runs", "--temperature", "nan", "--temperature"),
        ("runs", "--json", "--csv", "either"),
        ("runs", "--add-tag", "all", "which runs"),
        ("show", "colt", "did you mean 'cold'"),
        ("report", "--campaign", "y", "-o", "r.html", "no campaign 'y'; it has x"),
        ("note", "cold", " ", "a note needs"),
        ("sql", "DELETE FROM runs", "only one SELECT"),
        ("sql", "SELECT missing FROM runs", "missing"),
        ("sql", "SELECT 1", "--timeout", "nan", "--timeout"),
    ]:
        outcome = command(*arguments)
        assert (outcome.status, outcome.out) == (2, ""), arguments
        assert cause in outcome.err


def test_rank_names_the_best_at_each_temperature(command):
    rankings = command("rank", "--campaign", "x", "--json").json
    assert [(each["temperature_c"], each["best"], each["simulated"]) for each in rankings] == [
        (0, "ukf", False),
        (25, "ekf", True),
    ]
    assert command("rank").out.splitlines()[-1].split()[:6] == ["25", "°C", "ekf", "0.50", "1", "simulated,"]
    first = next(csv.DictReader(io.StringIO(command("rank", "--csv").out)))
    assert (first["rank"], first["estimator"], first["mean_rmse_points"]) == ("1", "ukf", "1.0")


def test_rank_says_when_the_best_had_no_rival(command, store):
    score(store, add_run(store, "hot", temperature_c=45.0), track("coulomb", 0.1))
    assert "coulomb (the only one)" in command("rank", "hot").out
    assert "the only one" not in command("rank", "cold").out


def test_sql_in_each_format_and_csv_text_is_no_formula(command):
    query = "SELECT name, -1.5 AS low, cell FROM runs WHERE number = 2"
    assert command("sql", query, "--json").json == [{"name": "=warm()", "low": -1.5, "cell": None}]
    assert command("sql", query, "--csv").out == "name,low,cell\n'=warm(),-1.5,\n"
    assert command("sql", query).out.splitlines()[-1].split() == ["=warm()", "-1.5", "-"]
    assert command("sql", f"{query} AND number = 1", "--json").json == []
    assert ",'=warm()," in command("runs", "--csv").out


def test_show_abridges_a_long_run_but_keeps_its_errors(command, store):
    steps = [
        StepRecord(step_count=n, text=f"Rest #{n}.", start_s=n, end_s=n + 1, end_reason="time")
        for n in range(99)
    ]
    events = [EventRecord(n, None, "error" if n == 50 else "info", "k", f"Event #{n}.") for n in range(99)]
    provenance = {
        "identities": {"load": "Siglent,SDL1020X"},
        "cell": {"name": "A", "limits": {"max_voltage_v": 4.3}},
    }
    store.add_run(NewRun(name="long", provenance=provenance), ramp(99), steps, events)

    shown = command("show", "long").out

    assert all(text in shown for text in ("Rest #98.", "Event #50.", "Siglent,SDL1020X", "none, for want of"))
    assert "Rest #50." not in shown
    assert "Rest #50." in command("show", "long", "--all").out
    assert len(command("show", "long", "--json").json["steps"]) == 99
    assert all(text in command("show", "cold").out for text in ("a full charge", "ukf", "-20 points"))
    assert command("show", "cold", "--json").json["latest_comparison"]["estimators"][1]["rmse_points"] == 1.0


def test_every_command_identifies_a_run_and_its_output_alike(command):
    about_one = [
        command("runs", "cold", "--json").json[0],
        command("show", "cold", "--json").json,
        command("note", "cold", "--json").json,
        command("rank", "cold", "--json").json[0]["runs"][0],
        exported := command("export", "cold", "-o", "cold.bdf.csv", "--json").json,
        (reported := command("report", "cold", "-o", "cold.html", "--json").json)["runs"][0],
    ]
    assert {(each["run"], each["name"], each["simulated"]) for each in about_one} == {(1, "cold", False)}
    assert (exported["output"], reported["output"]) == ("cold.bdf.csv", "cold.html")
    assert command("runs", "--csv").out.startswith("run,name,")


def test_a_report_replaces_an_earlier_one_and_no_other_page(command):
    Path("index.html").write_text("<!doctype html>Mine")
    assert command("report", "cold", "-o", "index.html").status == 2
    assert Path("index.html").read_text() == "<!doctype html>Mine"
    assert [command("report", "cold", "-o", "cold.html").status for _ in range(2)] == [0, 0]


def test_sync_reports_what_it_copied_without_the_password(command, cellbench, target):
    assert command("sync", "--to", "bench.db", "--json").json["new_runs"] == 2
    back = cellbench("sync", "--db", "bench.db", "--to", target)
    assert "0 new" in back.out
    assert PASSWORD not in back.out + back.err
