import math
import sqlite3
import threading
from contextlib import closing
from datetime import timedelta

import numpy as np
import pytest

from db import database, live, reading, rows
from db.errors import DataError, StoreError
from db.records import EventRecord, NewComparison, NewRun, RunBatch, Sample, StepRecord
from db.store import Store
from tests.db.stores import live_samples, ramp, series, track


def test_a_batch_can_be_repeated_and_is_read_at_once_by_others(store, target):
    first, second = (store.start_run(NewRun(channel=name)).number for name in "ab")
    opening = RunBatch(
        first,
        live_samples(0, 3),
        [StepRecord(step_count=1, start_s=0.0)],
        [EventRecord(0.0, 1.7e9, "info", "reply", "garbled \0\udcff")],
        status={"step": "Rest"},
        checkpoint={"low_v": -math.inf},
    )
    ended = StepRecord(step_count=1, start_s=0.0, end_s=4.0, end_reason="time")
    for _ in range(2):
        store.append(
            [opening, RunBatch(second, [Sample(np.int64(0), 5.0, None, np.int64(2), math.nan, None)])]
        )
    store.append([RunBatch(first, live_samples(2, 5), [ended], anchor="full charge")])

    with Store(target) as reader:
        run = reader.run(first)
        assert (run.outcome, run.status, run.anchor) == ("running", {"step": "Rest"}, "full charge")
        assert (run.sample_count, run.first_time_s, run.last_time_s) == (5, 0.0, 4.0)
        assert reader.samples(run).time_s.tolist() == [0, 1, 2, 3, 4]
        assert (reader.steps(run), reader.checkpoint(run)) == ([ended], {"low_v": -math.inf})
        assert [event.message for event in reader.events(run)] == ["garbled \ufffd\ufffd"]
        assert reader.samples(second).step_count.tolist() == [2]
        assert np.isnan(reader.samples(second).current_a).all()


def test_a_gap_in_one_batch_stores_none_of_them(store):
    first, second = (store.start_run(NewRun()).number for _ in range(2))
    with pytest.raises(DataError, match="sample 1 where 0 is next"):
        store.append([RunBatch(first, live_samples(0, 2)), RunBatch(second, live_samples(1, 2))])
    assert len(store.samples(first)) == 0


def test_live_estimates_are_stored_once_each(store):
    run = store.start_run(NewRun())
    (ekf,) = store.start_comparison(run, NewComparison(kind="live", tracks=[track("ekf")])).tracks
    store.append([RunBatch(run.number, live_samples(0, 6))])
    store.append_estimates({ekf.id: series(1, [0.1, 0.2])})
    store.append_estimates({ekf.id: series(2, [0.9, 0.3], r0_ohm=np.array([9.0, 0.03]))})
    store.append_estimates({ekf.id: series(5, [0.5])})
    store.finish_track(ekf, scores={"rmse_points": 1.5, "mae_points": math.nan}, warnings=["cold"])

    estimates = store.estimates(ekf, parameters=True)
    assert estimates.first_index == 1
    np.testing.assert_array_equal(estimates.soc, [0.1, 0.2, 0.3, np.nan, 0.5])
    np.testing.assert_array_equal(estimates.parameters["r0_ohm"], [np.nan, np.nan, 0.03, np.nan, np.nan])
    (finished,) = store.latest_comparison(run).tracks
    assert (finished.scores, finished.warnings) == ({"rmse_points": 1.5, "mae_points": None}, ["cold"])


def test_a_silent_run_is_interrupted_until_it_is_reopened(store, monkeypatch):
    run = store.start_run(NewRun())
    store.request(run, "stop", "web")
    for module in (reading, live):
        monkeypatch.setattr(module, "now", lambda: run.updated_at + timedelta(seconds=16))
    assert [each.number for each in store.runs(outcome="interrupted")] == [run.number]
    with pytest.raises(DataError, match="not running"):
        store.request(run, "pause", "web")
    assert store.reopen_run(run).outcome == "running"
    assert store.take_requests([run.number]) == []


def test_requests_reach_only_their_run_and_only_once(store):
    first, second = (store.start_run(NewRun()).number for _ in range(2))
    for run, request in ((first, "pause"), (second, "skip"), (first, "continue")):
        store.request(run, request, "web")
    assert store.take_requests([first]) == [(first, "pause", "web"), (first, "continue", "web")]
    assert store.take_requests([first, second]) == [(second, "skip", "web")]
    finished = store.finish_run(first, "limit", "4.31 V")
    assert (finished.outcome, finished.reason) == ("limit", "4.31 V")


def test_a_locked_file_fails_the_batch_and_it_succeeds_later(tmp_path, monkeypatch):
    monkeypatch.setattr(live, "LIVE", database.Patience(0.02, 0.002))
    with Store(tmp_path / "a.db", create=True) as store:
        batch = RunBatch(store.start_run(NewRun()).number, live_samples(0, 3))
        with closing(sqlite3.connect(tmp_path / "a.db", isolation_level=None)) as other:
            other.execute("BEGIN EXCLUSIVE")
            with pytest.raises(StoreError, match="locked"):
                store.append([batch])
            assert store.take_requests([batch.run]) == []
        store.append([batch])
        assert store.run(batch.run).sample_count == 3


def test_a_full_disk_fails_the_batch_and_keeps_what_was_stored(tmp_path):
    with Store(tmp_path / "a.db", create=True) as store:
        run = store.start_run(NewRun()).number
        store.append([RunBatch(run, live_samples(0, 3))])
        with store.database.reading() as connection:
            connection.exec_driver_sql("PRAGMA max_page_count = 1").all()
        with pytest.raises(StoreError, match="disk is full"):
            store.append([RunBatch(run, live_samples(3, 3000))])
        assert store.run(run).sample_count == len(store.samples(run)) == 3


def test_a_running_test_writes_between_the_chunks_of_an_import(tmp_path, monkeypatch):
    monkeypatch.setattr(rows, "CHUNK_ROWS", 1000)
    with Store(tmp_path / "a.db", create=True) as store, Store(tmp_path / "a.db") as importer:
        run = store.start_run(NewRun()).number
        importing = threading.Thread(target=importer.add_run, args=(NewRun(), ramp(30_000)))
        importing.start()
        imported_so_far = set()
        while importing.is_alive():
            store.append([RunBatch(run)])
            with store.database.reading() as connection:
                imported_so_far.add(connection.exec_driver_sql("SELECT COUNT(*) FROM samples").scalar())
            importing.join(0.01)
        assert len(imported_so_far - {0, 30_000}) >= 3
        assert store.run(run + 1).sample_count == 30_000
