from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import replace
from datetime import timedelta
from itertools import count

import numpy as np
import pytest

from db import reading, rows
from db import sync as syncing
from db.errors import DataError
from db.records import Capacity, EventRecord, NewComparison, NewRun, RunBatch, StepRecord
from db.store import Store
from db.sync import sync
from tests.db.stores import add_run, assert_same_arrays, live_samples, score, select, series, track


@pytest.fixture
def bench(tmp_path, monkeypatch):
    monkeypatch.setattr(rows, "CHUNK_ROWS", 200)
    with Store(tmp_path / "bench.db", create=True) as opened:
        yield opened


def add_scored_run(store, name):
    run = add_run(store, name, count=300, campaign="x", cell="A", tags=["t"], provenance={"version": "1"})
    estimates = series(10, np.linspace(1, 0, 290), r0_ohm=np.linspace(0, 1, 290))
    score(store, run, track("ekf", 1.0, estimates=estimates), lineup={"model": [1, 2]})
    return run


def assert_copied(source, lab):
    copies = {run.uuid: run for run in lab.runs()}
    for run in source.runs():
        copy = copies[run.uuid]
        assert replace(copy, number=run.number, name=run.name, origin=None) == run
        assert_same_arrays(lab.arrays(copy), source.arrays(run))
        for part in ("steps", "events", "notes", "provenance", "capacities"):
            assert getattr(lab, part)(copy) == getattr(source, part)(run), part
        for theirs, ours in zip(lab.comparisons(copy), source.comparisons(run), strict=True):
            assert replace(theirs, id=ours.id, run=ours.run, tracks=ours.tracks) == ours
            for their_track, our_track in zip(theirs.tracks, ours.tracks, strict=True):
                assert replace(their_track, id=our_track.id) == our_track
                assert_same_arrays(
                    lab.estimates(their_track, parameters=True).parameters,
                    source.estimates(our_track, parameters=True).parameters,
                )


def test_later_changes_are_copied_and_nothing_twice(bench, store):
    run = add_scored_run(bench, "dst")
    report = sync(bench, store)
    assert (report.new_runs, report.new_samples, report.new_estimates) == (1, 300, 290)
    assert sync(bench, store).unchanged_runs == 1

    bench.annotate(run, "Looks cold", tags=["new"], untags=["t"])
    score(bench, run, track("ukf", 2.0, estimates=series(0, [0.5])))
    bench.add_scores([(run, NewComparison(kind="sweep", sweep="s", key="k", tracks=[track("ekf", 3.0)]))])
    figures = {
        "start_s": 0,
        "end_s": 9,
        "energy_wh": 7,
        "current_a": -1,
        "end_voltage_v": 2.5,
        "temperature_c": None,
    }
    bench.set_health(run, [Capacity(capacity_ah=1.9, **figures)], [], None)
    report = sync(bench, store)

    assert (report.updated_runs, report.new_samples, report.new_estimates) == (1, 0, 1)
    assert_copied(bench, store)
    assert [each.key for each in store.sweep_scores("s")] == ["k"]
    for table in ("sample_blocks", "estimate_blocks"):
        query = f"SELECT block, min_voltage_v, max_time_s FROM {table} ORDER BY block"
        assert select(store, query) == select(bench, query) != []


def test_a_running_test_is_followed_to_its_end(bench, store):
    run = bench.start_run(NewRun(name="live")).number
    (ekf,) = bench.start_comparison(run, NewComparison(kind="live", tracks=[track("ekf")])).tracks
    sync(bench, store)
    for start, end_s in ((0, None), (150, 299.0)):
        step, event = (
            StepRecord(step_count=1, start_s=0.0, end_s=end_s),
            EventRecord(start, None, "info", "k", "m"),
        )
        bench.append([RunBatch(run, live_samples(start, start + 150), [step], [event], status={"at": start})])
        bench.append_estimates({ekf.id: series(start, np.full(150, 0.5))})
        assert sync(bench, store).new_samples == 150
        assert_copied(bench, store)
    with pytest.raises(DataError, match="is a copy"):
        store.request("live", "stop", "web")
    bench.finish_track(ekf, scores={"rmse_points": 1.0})
    bench.finish_run(run, "completed")
    sync(bench, store)
    assert_copied(bench, store)


def test_a_copy_is_interrupted_only_if_it_was_when_synced(bench, store, monkeypatch):
    later = bench.start_run(NewRun(name="live")).updated_at + timedelta(hours=1)
    sync(bench, store)
    for module in (reading, syncing):
        monkeypatch.setattr(module, "now", lambda: later)
    assert store.run("live").outcome == "running"
    sync(bench, store)
    assert store.run("live").outcome == "interrupted"


def test_a_sync_that_is_cut_at_any_transaction_is_finished_by_the_next(bench, store, monkeypatch):
    writing_chunk = store.database.writing_chunk
    for cut in count(1):
        run = add_scored_run(bench, f"run-{cut}")
        calls = count(1)

        def failing(calls=calls, cut=cut):
            if next(calls) == cut:
                raise KeyboardInterrupt
            return writing_chunk()

        with monkeypatch.context() as patch:
            patch.setattr(store.database, "writing_chunk", failing)
            try:
                sync(bench, store)
                break
            except KeyboardInterrupt:
                assert run.uuid not in [copy.uuid for copy in store.runs()]
        sync(bench, store)
    assert cut > 5
    assert_copied(bench, store)


def test_benches_sync_at_once_with_the_same_names_and_numbers(bench, store, target, tmp_path):
    with ExitStack() as stack, ThreadPoolExecutor(4) as pool:
        other = stack.enter_context(Store(tmp_path / "other.db", create=True))
        for source in (bench, other):
            add_scored_run(source, "dst")
        jobs = [
            pool.submit(sync, source, stack.enter_context(Store(target)), origin)
            for source, origin in [(bench, "a"), (other, "b")] * 2
        ]
        assert sum(job.result().new_samples for job in jobs) == 600
        assert sorted(run.name for run in store.runs()) in (["dst", "dst@a"], ["dst", "dst@b"])
        assert_copied(bench, store)
        assert_copied(other, store)


def test_syncing_back_brings_the_labs_notes_and_never_an_older_state(bench, store):
    run = bench.start_run(NewRun(name="live")).number
    bench.append([RunBatch(run, live_samples(0, 2), [StepRecord(step_count=1, start_s=0.0)])])
    sync(bench, store)
    ended = StepRecord(step_count=1, start_s=0.0, end_s=3.0)
    bench.append([RunBatch(run, live_samples(2, 4), [ended])])
    finished = bench.finish_run(run, "completed")
    store.annotate("live", "Seen in the lab", tags=["good"])

    sync(store, bench)

    assert bench.run(run) == replace(finished, tags=("good",))
    assert bench.steps(run) == [ended]
    assert [note.text for note in bench.notes(run)] == ["Seen in the lab"]
    sync(bench, store)
    assert_copied(bench, store)


def test_a_database_is_not_synced_to_itself(store, target):
    with Store(target) as same, pytest.raises(DataError, match="give another"):
        sync(store, same)
