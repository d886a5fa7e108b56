"""Adding whole runs, and what is added to them afterwards: notes, tags and health."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from typing import Any

import numpy as np
import sqlalchemy as sa

from db import rows, schema, series
from db.errors import DataError, StoreError
from db.reading import RunReader, now
from db.records import (
    Capacity,
    EventRecord,
    NewRun,
    Outcome,
    Resistance,
    RunRecord,
    RunRef,
    Samples,
    StepRecord,
    new_uuid,
)

MAX_NAME_LENGTH = 200
MAX_NOTE_LENGTH = 10_000
ABANDONED_AFTER = timedelta(days=1)

WholeRun = tuple[NewRun, Samples, Sequence[StepRecord], Sequence[EventRecord]]

_runs = schema.runs.c


class RunWriter(RunReader):
    def check_name(self, name: str | None) -> None:
        """Raises DataError unless a new run could take this name."""
        with self.database.reading() as connection:
            check_name(connection, name)

    def add_run(
        self,
        new: NewRun,
        samples: Samples,
        steps: Sequence[StepRecord] = (),
        events: Sequence[EventRecord] = (),
        *,
        outcome: Outcome = "imported",
    ) -> RunRecord:
        """Stores a finished run, all or nothing. Readers see it only once it is whole."""
        return self.add_runs([(new, samples, steps, events)], outcome=outcome)[0]

    def add_runs(self, runs: Sequence[WholeRun], *, outcome: Outcome = "imported") -> list[RunRecord]:
        """Stores all of the runs, in order, or none."""
        for new, samples, _, _ in runs:
            self.check_name(new.name)
            _check_times(samples)
        self._discard_abandoned_runs()
        numbers = []
        try:
            for new, samples, steps, events in runs:
                numbers.append(self._add_hidden(new, samples, outcome))
                self._fill(numbers[-1], samples, steps, events)
            with self.database.writing_chunk() as connection:
                for number, (new, *_) in zip(numbers, runs, strict=True):
                    check_name(connection, new.name)
                    change_run(connection, number, name=new.name, pending=False)
        except BaseException:
            with suppress(StoreError):  # They stay hidden, and are discarded later as abandoned.
                for number in numbers:
                    self._discard_run(number)
            raise
        return [self.run(number) for number in numbers]

    def annotate(
        self, run: RunRef, note: str | None = None, tags: Sequence[str] = (), untags: Sequence[str] = ()
    ) -> RunRecord:
        """Adds a note, adds `tags` and removes `untags`."""
        number = self._number(run)
        if note is not None and not 0 < len(note.strip()) <= MAX_NOTE_LENGTH:
            raise DataError(f"a note needs from 1 to {MAX_NOTE_LENGTH} characters")
        with self.database.writing() as connection:
            change_run(connection, number)
            if note is not None:
                values = {"run": number, "uuid": new_uuid(), "created_at": now(), "text": note.strip()}
                connection.execute(schema.notes.insert(), values)
            _set_tags(connection, number, dict.fromkeys(tags, False) | dict.fromkeys(untags, True))
        return self.run(number)

    def set_health(
        self,
        run: RunRef,
        capacities: Sequence[Capacity],
        resistances: Sequence[Resistance],
        resistance_ohm: float | None,
    ) -> None:
        """Replaces what was measured from the run's samples. `resistance_ohm` is the figure for listings."""
        number = self._number(run)
        capacity_ah = capacities[-1].capacity_ah if capacities else None
        measured: dict[sa.Table, Sequence[Any]] = {
            schema.capacities: capacities,
            schema.resistances: resistances,
        }
        with self.database.writing_chunk() as connection:
            change_run(connection, number, measured_capacity_ah=capacity_ah, resistance_ohm=resistance_ohm)
            for table, parts in measured.items():
                connection.execute(table.delete().where(table.c.run == number))
                values = [
                    rows.values_for(table, part, run=number, position=i) for i, part in enumerate(parts)
                ]
                rows.insert_missing(connection, table, values)

    def _add_hidden(self, new: NewRun, samples: Samples, outcome: Outcome) -> int:
        with self.database.writing_chunk() as connection:
            return insert_run(
                connection,
                new,
                name=None,
                pending=True,
                outcome=outcome,
                started_at=new.started_at or _time_of_day(samples.unix_time_s[0]) or now(),
                ended_at=_time_of_day(samples.unix_time_s[-1]),
                sample_count=len(samples),
                first_time_s=samples.time_s[0],
                last_time_s=samples.time_s[-1],
            )

    def _fill(
        self, number: int, samples: Samples, steps: Sequence[StepRecord], events: Sequence[EventRecord]
    ) -> None:
        for start in range(0, len(samples), rows.CHUNK_ROWS):
            new_rows = series.sample_rows(number, samples, start, start + rows.CHUNK_ROWS)
            with self.database.writing_chunk() as connection:
                series.append(connection, schema.samples, [series.Addition.of(start, new_rows)])
        for table, parts in ((schema.steps, steps), (schema.events, events)):
            for chunk in rows.in_chunks(parts):
                values = [rows.values_for(table, part, run=number) for part in chunk]
                with self.database.writing_chunk() as connection:
                    rows.insert_missing(connection, table, values)

    def _discard_abandoned_runs(self) -> None:
        abandoned = _runs.pending & _runs.origin.is_(None) & (_runs.updated_at < now() - ABANDONED_AFTER)
        with self.database.reading() as connection:
            numbers = connection.scalars(sa.select(_runs.number).where(abandoned)).all()
        for number in numbers:
            self._discard_run(number)

    def _discard_run(self, number: int) -> None:
        hidden = _runs.pending & (_runs.number == number)
        more = True
        while more:
            with self.database.writing_chunk() as connection:
                if connection.scalar(sa.select(_runs.number).where(hidden)) is None:
                    return
                if not (more := series.delete_chunk(connection, schema.samples, number)):
                    connection.execute(schema.runs.delete().where(hidden))


def insert_run(connection: sa.Connection, new: NewRun, **overrides: Any) -> int:
    check_name(connection, new.name)
    values = rows.values_for(
        schema.runs,
        new,
        started_at=new.started_at or now(),
        updated_at=now(),
        sample_count=0,
        pending=False,
        revision=0,
        change_mark=new_uuid(),
        status={},
    )
    number = insert_run_row(connection, values | overrides)
    connection.execute(schema.provenance.insert(), {"run": number, "document": new.provenance})
    _set_tags(connection, number, dict.fromkeys(new.tags, False))
    return number


def insert_run_row(connection: sa.Connection, values: Mapping[str, Any]) -> int:
    for table, column in ((schema.campaigns, "campaign"), (schema.cells, "cell")):
        if values[column] is not None:
            check_label(column, values[column])
            rows.insert_missing(connection, table, [{"name": values[column], "created_at": now()}])
    return rows.insert_one(connection, schema.runs, values)


def change_run(connection: sa.Connection, number: int, **values: Any) -> None:
    """Every change to a run or its parts passes here, so that `sync` notices it."""
    connection.execute(
        schema.runs.update().where(_runs.number == number).values(change_mark=new_uuid(), **values)
    )


def check_name(connection: sa.Connection, name: str | None) -> None:
    if name is None:
        return
    check_label("run name", name)
    if name.isdecimal():
        raise DataError(f"the run name {name!r} would be taken for a run's number; add a letter")
    if (taken_by := connection.scalar(sa.select(_runs.number).where(_runs.name == name))) is not None:
        raise DataError(f"run {taken_by} is already named {name!r}; choose another name")


def _check_times(samples: Samples) -> None:
    if not len(samples) or not np.isfinite(samples.time_s).all() or (np.diff(samples.time_s) < 0).any():
        raise DataError("a run needs samples, each with a time, and time must not run backwards")


def check_label(what: str, text: str) -> None:
    if not 0 < len(text) <= MAX_NAME_LENGTH or text != text.strip() or not text.isprintable():
        raise DataError(
            f"the {what} {text[:MAX_NAME_LENGTH]!r} needs from 1 to {MAX_NAME_LENGTH} printable characters, "
            "with no space at either end"
        )


def _set_tags(connection: sa.Connection, number: int, removed_by_tag: Mapping[str, bool]) -> None:
    for tag, removed in removed_by_tag.items():
        check_label("tag", tag)
        rows.upsert(
            connection, schema.tags, [{"run": number, "tag": tag, "removed": removed, "changed_at": now()}]
        )


def _time_of_day(unix_time_s: float) -> datetime | None:
    try:
        return datetime.fromtimestamp(unix_time_s, UTC)
    except (ValueError, OverflowError, OSError):
        return None
