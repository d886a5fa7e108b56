from itertools import islice

import numpy as np
import pytest

from db.errors import DataError
from db.records import NewRun, Samples, StepRecord
from tests.db.stores import add_run, score, select, series, track

ENDLESS = "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n) SELECT {} FROM n"


@pytest.mark.parametrize("counted", [False, True], ids=["integrated", "cycler's counters"])
def test_steps_and_cycles_have_their_closed_form_totals(store, counted):
    """Each cycle takes 1 A at 4 V for an hour, and gives 0.9 A at 3.5 V for an hour."""
    step_count = np.append(1, np.repeat([1, 2, 3, 4], 60))
    current_a, voltage_v = np.where(step_count % 2, 1.0, -0.9), np.where(step_count % 2, 4.0, 3.5)
    columns = {"current_a": current_a}
    if counted:
        columns = {"charge_ah": np.cumsum(current_a) / 60, "energy_wh": np.cumsum(current_a * voltage_v) / 60}
    samples = Samples.of(60.0 * np.arange(241), step_count=step_count, voltage_v=voltage_v, **columns)
    steps = [StepRecord(step_count=n + 1, cycle_count=n // 2 + 1, start_s=3600.0 * n) for n in range(4)]
    add_run(store)
    store.add_run(NewRun(name="cycles"), samples, steps)

    cycles = store.query_frame("SELECT * FROM cycle_summary WHERE run_name = 'cycles' ORDER BY cycle_count")
    expected = {"duration_s": 7200, "charge_ah": 1, "discharge_ah": 0.9, "charge_wh": 4, "discharge_wh": 3.15}
    for name, value in (expected | {"coulombic_efficiency": 0.9, "energy_efficiency": 0.7875}).items():
        assert cycles[name].tolist() == pytest.approx([value] * 2), name
    (step,) = select(store, "SELECT * FROM step_summary WHERE run = 2 AND step_count = 2")
    assert [step[name] for name in ("start_s", "duration_s", "charge_ah", "discharge_ah")] == pytest.approx(
        [3600, 3600, 0, 0.9]
    )


def test_samples_stand_beside_the_latest_estimates_and_scores_beside_their_run(store):
    bare, run = add_run(store, count=2), add_run(store, count=2, campaign="x")
    score(store, run, track("old", 9.0, estimates=series(0, [0, 0])))
    score(store, run, track("ekf", 1.0, estimates=series(1, [0.52])))
    found = select(
        store, "SELECT run, estimator, soc, error_points FROM sample_estimates ORDER BY run, time_s"
    )
    assert [tuple(row.values()) for row in found] == [
        *[(bare.number, None, None, None)] * 2,
        (run.number, "ekf", None, None),
        (run.number, "ekf", 0.52, pytest.approx(2.0)),
    ]
    best = select(store, "SELECT estimator FROM scores WHERE campaign LIKE 'x%' ORDER BY rmse_points;")
    assert best == [{"estimator": "ekf"}, {"estimator": "old"}]


def test_only_a_single_select_runs(store, tmp_path):
    run = add_run(store, "dst")
    file = (tmp_path / "made").as_posix()
    for query in [
        "DELETE FROM samples",
        "UPDATE runs SET name = 'x' RETURNING name",
        "WITH gone AS (DELETE FROM samples RETURNING *) SELECT * FROM gone",
        "WITH one AS (SELECT 1) DELETE FROM samples",
        "SELECT 1; DELETE FROM samples",
        "SELECT 1; COMMIT; DELETE FROM samples",
        "SELECT * INTO copy FROM runs",
        "CREATE TEMP TABLE t (a int)",
        "DROP VIEW scores",
        "BEGIN",
        "UPDATE sqlite_master SET name = 'x'",
        "PRAGMA user_version = 5",
        "PRAGMA query_only = OFF",
        "PRAGMA journal_mode = DELETE",
        "VACUUM",
        f"VACUUM INTO '{file}'",
        f"ATTACH '{file}' AS other",
        f"SELECT load_extension('{file}')",
        f"COPY runs TO '{file}'",
        "SELECT nextval('runs_number_seq')",
        "SELECT set_config('transaction_read_only', 'off', false)",
        "SELECT \"pg_read_file\"('PG_VERSION')",
        "SELECT U&\"pg\\005fread_file\"('PG_VERSION')",
        "SELECT query_to_xml('SELECT pg_read' || '_file(''PG_VERSION'')', true, true, '')",
        "SELEC 1",
        "-- nothing",
        "",
        "SELECT '\0'",
    ]:
        with pytest.raises(DataError):
            select(store, query)
    assert store.runs() == [run]
    assert len(store.samples(run)) == 10
    assert not (tmp_path / "made").exists()


def test_rows_stream_and_a_runaway_query_is_stopped(store):
    with store.query(ENDLESS.format("i, i")) as (columns, rows):
        assert columns == ["i", "i_2"]
        assert list(islice(rows, 2999, 3000)) == [(3000, 3000)]
    with pytest.raises(DataError, match="time-out"), store.query(ENDLESS.format("MAX(i)"), timeout_s=0.05):
        pass
