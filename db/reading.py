"""Reading runs and what belongs to them."""

import difflib
from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from typing import Any, TypeVar

import numpy as np
import sqlalchemy as sa

from db import rows, schema
from db.database import Database
from db.errors import DataError
from db.records import (
    Capacity,
    Document,
    EventRecord,
    Note,
    Resistance,
    RunRecord,
    RunRef,
    Sample,
    Samples,
    StepRecord,
)

SILENCE_UNTIL_INTERRUPTED = timedelta(seconds=15)
LARGEST_INDEX = 2**31 - 1
_SAME_TEMPERATURE_C = 0.5

Record = TypeVar("Record")
_runs = schema.runs.c


def now() -> datetime:
    return datetime.now(UTC)


def index_range(start: int, stop: int | None) -> tuple[int, int]:
    stop = LARGEST_INDEX if stop is None else stop
    return min(max(start, 0), LARGEST_INDEX), min(max(stop, 0), LARGEST_INDEX)


class RunReader:
    database: Database

    def run(self, run: RunRef) -> RunRecord:
        """A run as it stands now."""
        text = str(run.number if isinstance(run, RunRecord) else run).strip()
        if text.isascii() and text.isdecimal():
            exists = len(text) <= len(str(LARGEST_INDEX)) and int(text) <= LARGEST_INDEX
            found = self._runs(_runs.number == int(text)) if exists else []
        else:
            found = self._runs(_runs.name == text)
        if found:
            return found[0]
        with self.database.reading() as connection:
            names = connection.scalars(
                sa.select(_runs.name).where(_runs.name.is_not(None), ~_runs.pending)
            ).all()
        close = difflib.get_close_matches(text, names, n=1)
        hint = f"did you mean {close[0]!r}?" if close else "`cellbench runs` lists them"
        raise DataError(f"{self.database.name} has no run {text!r}; {hint}")

    def runs(
        self,
        *,
        campaign: str | None = None,
        cell: str | None = None,
        sequence: str | None = None,
        temperature_c: float | None = None,
        since: datetime | None = None,
        until: datetime | None = None,
        outcome: str | None = None,
        tags: Sequence[str] = (),
        fingerprint: str | None = None,
    ) -> list[RunRecord]:
        """The runs that match every filter, by number. `since` and `until` bound the start, `until` open."""
        equal = {"campaign": campaign, "cell": cell, "sequence": sequence, "fingerprint": fingerprint}
        conditions = [_runs[name] == value for name, value in equal.items() if value is not None]
        if temperature_c is not None:
            low, high = temperature_c - _SAME_TEMPERATURE_C, temperature_c + _SAME_TEMPERATURE_C
            conditions.append(_runs.temperature_c.between(low, high))
        if since is not None:
            conditions.append(_runs.started_at >= since)
        if until is not None:
            conditions.append(_runs.started_at < until)
        return [
            run
            for run in self._runs(*conditions)
            if outcome in (None, run.outcome) and set(tags) <= set(run.tags)
        ]

    def campaign_runs(self, campaign: str) -> list[RunRecord]:
        """The runs of a campaign that must exist."""
        if runs := self.runs(campaign=campaign):
            return runs
        known = sorted({run.campaign for run in self.runs() if run.campaign})
        raise DataError(
            f"{self.database.name} has no campaign {campaign!r}; it has {', '.join(known) or 'none'}"
        )

    def samples(self, run: RunRef, start: int = 0, stop: int | None = None) -> Samples:
        """The samples from index `start` to just before `stop`."""
        number, (start, stop) = self._number(run), index_range(start, stop)
        with self.database.reading() as connection:
            columns: dict[str, Any] = rows.select_columns(
                connection, schema.samples, Sample._fields[1:], number, start, stop
            )
        columns["step_count"] = columns["step_count"].astype(np.int64)
        return Samples(sample_index=np.arange(start, start + len(columns["time_s"])), **columns)

    def window(self, run: RunRef, from_s: float | None = None, to_s: float | None = None) -> tuple[int, int]:
        """The `start` and `stop` of the samples between two test times, both included."""
        record = self.run(run)
        indices = range(record.sample_count)
        with self.database.reading() as connection:

            def time_s(index: int) -> Any:
                (row,) = rows.select_range(
                    connection, schema.samples, ["time_s"], record.number, index, index + 1
                )
                return row[0]

            start = 0 if from_s is None else bisect_left(indices, from_s, key=time_s)
            stop = len(indices) if to_s is None else bisect_right(indices, to_s, key=time_s)
        return start, max(start, stop)

    def steps(self, run: RunRef) -> list[StepRecord]:
        return self._parts(run, schema.steps, StepRecord, "step_count")

    def events(self, run: RunRef) -> list[EventRecord]:
        return self._parts(run, schema.events, EventRecord, "id")

    def notes(self, run: RunRef) -> list[Note]:
        return self._parts(run, schema.notes, Note, "created_at")

    def capacities(self, run: RunRef) -> list[Capacity]:
        return self._parts(run, schema.capacities, Capacity, "position")

    def capacities_by_run(self, runs: Sequence[RunRecord]) -> dict[int, list[Capacity]]:
        table = schema.capacities
        query = sa.select(table.c.run, *rows.columns_for(table, Capacity)).order_by(*table.primary_key)
        found: dict[int, list[Capacity]] = {run.number: [] for run in runs}
        with self.database.reading() as connection:
            for row in connection.execute(query.where(rows.among(table.c.run, list(found)))).mappings():
                values = dict(row)
                found[values.pop("run")].append(Capacity(**values))
        return found

    def resistances(self, run: RunRef) -> list[Resistance]:
        return self._parts(run, schema.resistances, Resistance, "position")

    def provenance(self, run: RunRef) -> Document:
        """What made the run: sequence, cell, bench, instruments and software, or the imported file."""
        query = sa.select(schema.provenance.c.document).where(schema.provenance.c.run == self._number(run))
        with self.database.reading() as connection:
            return connection.scalar(query) or {}

    def checkpoint(self, run: RunRef) -> Document | None:
        query = sa.select(_runs.checkpoint).where(_runs.number == self._number(run))
        with self.database.reading() as connection:
            checkpoint: Document | None = connection.scalar(query)
        return checkpoint

    def _number(self, run: RunRef) -> int:
        return (run if isinstance(run, RunRecord) else self.run(run)).number

    def _parts(self, run: RunRef, table: sa.Table, record_type: type[Record], order: str) -> list[Record]:
        query = sa.select(*rows.columns_for(table, record_type)).where(table.c.run == self._number(run))
        with self.database.reading() as connection:
            return [
                record_type(**row) for row in connection.execute(query.order_by(table.c[order])).mappings()
            ]

    def _runs(self, *conditions: sa.ColumnElement[bool]) -> list[RunRecord]:
        query = sa.select(*rows.columns_for(schema.runs, RunRecord), _runs.synced_at)
        tag_query = sa.select(_runs.number, schema.tags.c.tag).join(schema.tags).where(~schema.tags.c.removed)
        tags = defaultdict(list)
        with self.database.reading() as connection:
            for number, tag in connection.execute(tag_query.where(*conditions)):
                tags[number].append(tag)
            found = connection.execute(query.where(~_runs.pending, *conditions).order_by(_runs.number))
            return [_run_record(dict(row), tags[row["number"]]) for row in found.mappings()]


def _run_record(values: dict[str, Any], tags: list[str]) -> RunRecord:
    # A synced copy cannot hear the heartbeat, so it is judged as of its last sync.
    silence = (values.pop("synced_at") or now()) - values["updated_at"]
    if values["outcome"] == "running" and silence > SILENCE_UNTIL_INTERRUPTED:
        values.update(outcome="interrupted", reason="the controller stopped writing")
    return RunRecord(**values, tags=tuple(sorted(tags)))
