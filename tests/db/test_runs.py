from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from db import rows, schema, series, writing
from db.errors import DataError
from db.records import EventRecord, NewRun, Samples, StepRecord
from tests.db.stores import add_run, assert_same_arrays, ramp, select


def count(store, table):
    return select(store, f"SELECT COUNT(*) AS n FROM {table}")[0]["n"]


def test_a_run_reads_back_bit_for_bit(store, monkeypatch):
    monkeypatch.setattr(rows, "CHUNK_ROWS", 300)
    noise = np.random.default_rng(0).normal(size=(2, 1000))
    noise[0, 5] = np.nan
    samples = ramp(1000, current_a=noise[0], charge_ah=noise[1], unix_time_s=1.7e9 + np.arange(1000))
    steps = [
        StepRecord(
            step_count=np.int64(1), step_id=7, text="Rest", start_s=0.0, end_s=999.0, end_reason="time"
        )
    ]
    events = [EventRecord(3.0, None, "warning", "gap", "2 s")]
    provenance = {"limit_v": float("inf"), "table": [1.5, None]}

    store.add_run(
        NewRun(name="dst µ", cell="A", tags=["b", "a"], provenance=provenance), samples, steps, events
    )

    run = store.run("dst µ")
    assert_same_arrays(vars(store.samples(run)), vars(samples))
    assert (store.steps(run), store.events(run), store.provenance(run)) == (steps, events, provenance)
    assert (run.sample_count, run.duration_s, run.tags) == (1000, 999.0, ("a", "b"))
    assert run.started_at == datetime(2023, 11, 14, 22, 13, 20, tzinfo=UTC)
    assert select(store, "SELECT sample_index FROM samples WHERE current_a IS NULL") == [{"sample_index": 5}]


def test_samples_by_index_and_by_time(store):
    run = store.add_run(NewRun(), Samples.of([10, 11, 11, 12, 20]))
    assert store.samples(run, 3).sample_index.tolist() == [3, 4]
    assert store.samples(run, 1, 3).time_s.tolist() == [11, 11]
    assert len(store.samples(run, 10**30)) == 0
    assert [store.window(run, *times) for times in [(11, 12), (None, 10.5), (13, 14), (99, 0)]] == [
        (1, 4),
        (0, 1),
        (4, 4),
        (5, 5),
    ]


@pytest.mark.parametrize("name", ["dst", "12", "", " a", "a\nb", "x" * 201])
def test_an_unusable_name_is_refused(store, name):
    add_run(store, "dst")
    with pytest.raises(DataError):
        add_run(store, name)
    assert count(store, "runs") == 1


@pytest.mark.parametrize("time_s", [[], [0, np.nan], [1, 0]])
def test_unusable_times_are_refused(store, time_s):
    with pytest.raises(DataError, match="time"):
        store.add_run(NewRun(), Samples.of(time_s))


def test_an_unknown_run_is_refused_with_a_hint(store):
    add_run(store, "fuds")
    with pytest.raises(DataError, match="did you mean 'fuds'"):
        store.run("fudz")
    for reference in (2, "9" * 5000, "1; DROP TABLE runs", "\0", "²"):
        with pytest.raises(DataError, match="has no run"):
            store.run(reference)


def test_runs_are_hidden_until_all_are_whole_and_leave_nothing_when_interrupted(store, monkeypatch):
    append, listed = series.append, []

    def interrupted_in_the_second_run(*arguments):
        listed.append(store.runs())
        if len(listed) == 4:
            raise KeyboardInterrupt
        append(*arguments)

    monkeypatch.setattr(rows, "CHUNK_ROWS", 200)
    monkeypatch.setattr(series, "append", interrupted_in_the_second_run)
    with pytest.raises(KeyboardInterrupt):
        store.add_runs([(NewRun(name=name), ramp(400), (), ()) for name in "ab"])
    assert listed == [[]] * 4
    assert [count(store, table) for table in ("runs", "samples", "sample_blocks", "provenance")] == [0] * 4


def test_what_a_killed_import_left_is_cleared_a_day_later(store):
    old, recent = add_run(store), add_run(store)
    with store.database.writing() as connection:
        connection.execute(schema.runs.update().values(pending=True))
        writing.change_run(connection, old.number, updated_at=old.updated_at - timedelta(hours=25))
    new = add_run(store)
    assert {row["run"] for row in select(store, "SELECT run FROM samples")} == {recent.number, new.number}
    assert store.runs() == [new]


def test_filters(store):
    march, april = datetime(2025, 3, 1, tzinfo=UTC), datetime(2025, 4, 1, tzinfo=UTC)
    add_run(
        store,
        "a",
        campaign="x",
        cell="1",
        sequence="dst",
        temperature_c=0.0,
        started_at=march,
        tags=["t", "u"],
    )
    add_run(
        store, "b", campaign="x", cell="2", sequence="hppc", temperature_c=25.2, started_at=april, tags=["t"]
    )
    store.start_run(NewRun(name="c"))

    def names(**filters):
        return "".join(run.name for run in store.runs(**filters))

    assert (names(), names(campaign="x"), names(cell="2"), names(sequence="dst")) == ("abc", "ab", "b", "a")
    assert (names(temperature_c=0), names(temperature_c=25), names(outcome="running")) == ("a", "b", "c")
    assert (names(since=april), names(until=april), names(tags=["t", "u"])) == ("bc", "a", "a")
    assert (names(campaign="x", tags=["t"], cell="1"), names(campaign="%")) == ("a", "")


def test_notes_and_tags(store):
    run = add_run(store, tags=["old"])
    store.annotate(run, "Lead came loose'; --", tags=["new"], untags=["old"])
    with pytest.raises(DataError, match="tag"):
        store.annotate(run, "Lost with its bad tag", tags=[""])
    assert store.run(run).tags == ("new",)
    assert [note.text for note in store.notes(run)] == ["Lead came loose'; --"]
