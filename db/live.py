"""What a running test writes, and how others reach it."""

from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import Any, Unpack, get_args

import sqlalchemy as sa

from db import rows, schema, series
from db.comparisons import ComparisonStore, insert_comparison
from db.database import LIVE
from db.errors import DataError
from db.reading import now
from db.records import (
    ComparisonRecord,
    EstimateSeries,
    NewComparison,
    NewRun,
    Outcome,
    Request,
    RunBatch,
    RunRecord,
    RunRef,
    Sample,
    TrackRecord,
    new_uuid,
)
from db.tracks import TrackEnd, TrackResults, extend, write_extensions, write_results
from db.writing import change_run, insert_run

_runs = schema.runs.c
_tracks = schema.tracks.c
_requests = schema.requests.c


def _given_or_kept(column: sa.Column[Any]) -> sa.ColumnElement[Any]:
    return sa.func.coalesce(sa.bindparam(f"new_{column.name}", type_=column.type), column)


_ADVANCE_RUN = (
    schema.runs.update()
    .where(_runs.number == sa.bindparam("run"))
    .values(
        {_runs[name]: _given_or_kept(_runs[name]) for name in ("status", "checkpoint", "anchor")}
        | {_runs[name]: _given_or_kept(_runs[name]) for name in ("first_time_s", "last_time_s")}
        | {_runs.revision: _runs.revision + 1}
    )
)


class LiveStore(ComparisonStore):
    def start_run(self, new: NewRun) -> RunRecord:
        with self.database.writing() as connection:
            number = insert_run(connection, new, outcome="running")
        return self.run(number)

    def append(self, batches: Sequence[RunBatch]) -> None:
        """Commits all the batches or none. Raises StoreError after a second's wait for the lock.

        What is already stored is skipped, so a call that failed can be repeated.
        """
        if not batches:
            return
        counted = sa.select(_runs.number, _runs.sample_count).where(
            _runs.number.in_({b.run for b in batches})
        )
        with self.database.writing(LIVE) as connection:
            counts = {row.number: row.sample_count for row in connection.execute(counted)}
            additions, progress = [], []
            for batch in batches:
                stored = counts[batch.run]
                new_rows = _unstored_rows(batch, stored)
                counts[batch.run] += len(new_rows)
                additions.append(series.Addition(batch.run, stored, counts[batch.run], new_rows))
                progress.append(_progress(batch, stored, new_rows))
            connection.execute(_ADVANCE_RUN, progress)
            series.append(connection, schema.samples, additions)
            steps = {(batch.run, step.step_count): step for batch in batches for step in batch.steps}
            step_rows = [rows.values_for(schema.steps, step, run=run) for (run, _), step in steps.items()]
            rows.upsert(connection, schema.steps, step_rows)
            events = [rows.values_for(schema.events, event, run=b.run) for b in batches for event in b.events]
            rows.insert_missing(connection, schema.events, events)

    def finish_run(
        self,
        run: RunRef,
        outcome: Outcome,
        reason: str | None = None,
        *,
        ended_at: datetime | None = None,
        fingerprint: str | None = None,
    ) -> RunRecord:
        return self._set_outcome(
            self.run(run), outcome=outcome, reason=reason, ended_at=ended_at or now(), fingerprint=fingerprint
        )

    def reopen_run(self, run: RunRef) -> RunRecord:
        """Marks a run as running again. That its controller is really gone is for the caller to know."""
        record = self._recorded_here(run)
        if record.source != "bench":
            raise DataError(f"run {record.label} was imported, so it cannot be carried on")
        return self._set_outcome(record, outcome="running", reason=None, ended_at=None, fingerprint=None)

    def start_comparison(self, run: RunRef, new: NewComparison) -> ComparisonRecord:
        """A comparison whose tracks are filled by `append_estimates` and ended by `finish_track`."""
        number = self._number(run)
        with self.database.writing() as connection:
            change_run(connection, number)
            comparison, _ = insert_comparison(connection, number, new)
        return self._comparisons(schema.comparisons.c.id == comparison)[0]

    def append_estimates(self, by_track: Mapping[int, EstimateSeries]) -> None:
        """Like `append`, by track id, and for samples that are already stored."""
        query = sa.select(_tracks.id, _tracks.next_index, _tracks.parameter_names, schema.comparisons.c.run)
        query = query.join(schema.comparisons).where(_tracks.id.in_(by_track))
        with self.database.writing(LIVE) as connection:
            ends = connection.execute(query).all()
            extensions = [extend(TrackEnd(*end[:3]), by_track[end.id]) for end in ends]
            if any(extensions):
                changed = schema.runs.update().where(_runs.number.in_({end.run for end in ends}))
                connection.execute(changed, {"change_mark": new_uuid()})
                write_extensions(connection, [extension for extension in extensions if extension])

    def finish_track(self, track: TrackRecord, **results: Unpack[TrackResults]) -> None:
        """Takes `scores`, `failure`, `warnings` and `final_parameters`. A resumed run may call it again."""
        owner = sa.select(schema.comparisons.c.run).join(schema.tracks).where(_tracks.id == track.id)
        with self.database.writing() as connection:
            change_run(connection, connection.execute(owner).scalar_one(), revision=_runs.revision + 1)
            write_results(connection, track.id, results)

    def request(self, run: RunRef, request: Request, who: str) -> None:
        """Leaves a request for a running test's controller."""
        record = self._recorded_here(run)
        if request not in get_args(Request):
            raise DataError(f"{request!r} is not one of {', '.join(get_args(Request))}")
        if record.outcome != "running":
            raise DataError(f"run {record.label} is not running: its outcome is {record.outcome!r}")
        with self.database.writing() as connection:
            connection.execute(
                schema.requests.insert(), {"run": record.number, "request": request, "who": who}
            )

    def take_requests(self, runs: Sequence[int]) -> list[tuple[int, Request, str]]:
        """Run, request and who made it, oldest first. Takes the write lock only when there are any."""
        query = sa.select(schema.requests).where(_requests.run.in_(runs)).order_by(_requests.id)
        with self.database.reading() as connection:
            waiting = connection.execute(query).all()
        if waiting:
            with self.database.writing(LIVE) as connection:
                connection.execute(
                    schema.requests.delete().where(_requests.id.in_([row.id for row in waiting]))
                )
        return [(row.run, row.request, row.who) for row in waiting]

    def _recorded_here(self, run: RunRef) -> RunRecord:
        record = self.run(run)
        if record.origin is not None:
            raise DataError(f"run {record.label} is a copy; it can only be controlled on {record.origin}")
        return record

    def _set_outcome(self, run: RunRecord, **values: Any) -> RunRecord:
        with self.database.writing() as connection:
            change_run(connection, run.number, revision=_runs.revision + 1, updated_at=now(), **values)
            # A request that nobody took must not act on the resumed test.
            connection.execute(schema.requests.delete().where(_requests.run == run.number))
        return self.run(run)


def _unstored_rows(batch: RunBatch, stored: int) -> list[series.Row]:
    padding = (None,) * len(Sample._fields)
    new_rows = [
        (
            batch.run,
            int(index),
            time_s,
            unix_time_s,
            int(step_count),
            *readings,
            *padding[4 + len(readings) :],
        )
        for index, time_s, unix_time_s, step_count, *readings in batch.samples
        if index >= stored
    ]
    for expected, row in enumerate(new_rows, stored):
        if row[1] != expected:
            raise DataError(f"run {batch.run} was given sample {row[1]} where {expected} is next")
    return new_rows


def _progress(batch: RunBatch, stored: int, new_rows: list[series.Row]) -> dict[str, Any]:
    times_s = [row[2] for row in new_rows]
    return {
        "run": batch.run,
        "sample_count": stored + len(new_rows),
        "updated_at": now(),
        "change_mark": new_uuid(),
        "new_first_time_s": times_s[0] if times_s and not stored else None,
        "new_last_time_s": times_s[-1] if times_s else None,
        "new_status": batch.status,
        "new_checkpoint": batch.checkpoint,
        "new_anchor": batch.anchor,
    }
