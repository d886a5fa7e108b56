"""Copies runs into another database, adding only what it lacks.

Runs, comparisons, events and notes are matched by UUID. Every transaction first locks the copy's run and
then looks at what is there, so a sync can be killed, repeated, or raced by another.
"""

import socket
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import sqlalchemy as sa

from db import rows, schema, series
from db.database import take_turns
from db.errors import DataError
from db.reading import now
from db.store import Store
from db.writing import MAX_NAME_LENGTH, change_run, check_label, insert_run_row

Values = dict[str, Any]

_runs = schema.runs.c
_comparisons = schema.comparisons.c
_tracks = schema.tracks.c
_PARTS = (schema.steps, schema.events, schema.notes, schema.tags, schema.capacities, schema.resistances)
_HEALTH = ("measured_capacity_ah", "resistance_ohm")
_STATE = ("outcome", "reason", "ended_at", "updated_at", "anchor", "fingerprint", "status", "checkpoint")


@dataclass
class SyncReport:
    new_runs: int = 0
    updated_runs: int = 0
    unchanged_runs: int = 0
    new_samples: int = 0
    new_estimates: int = 0
    renamed: dict[str, str] = field(default_factory=dict)
    """Names that another run had taken in the target, and what the copies are called there."""


def sync(
    source: Store,
    target: Store,
    origin: str | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> SyncReport:
    """`origin` names this bench, by default as its host. `progress` gets the runs done and the runs due."""
    origin = origin or socket.gethostname()
    check_label("origin", origin)
    if source.database.address.is_same(target.database.address):
        raise DataError(f"{target.name} is the database that is being synced; give another")
    with target.database.reading() as connection:
        seen = {
            row.uuid: row.synced_mark for row in connection.execute(sa.select(*_runs["uuid", "synced_mark"]))
        }
    with source.database.reading() as connection:
        query = sa.select(*_runs["number", "uuid", "change_mark", "outcome"]).where(~_runs.pending)
        everything = connection.execute(query.order_by(_runs.number)).all()
    # A run whose controller died does not change, but its copy has to learn of the silence.
    due = [run for run in everything if seen.get(run.uuid) != run.change_mark or run.outcome == "running"]
    report = SyncReport(unchanged_runs=len(everything) - len(due))
    for done, run in enumerate(due):
        if progress:
            progress(done, len(due))
        _RunCopier(source, target, run.number, report).copy(origin)
    return report


def _select(connection: sa.Connection, query: sa.Select[Any]) -> list[Values]:
    return [dict(row) for row in connection.execute(query).mappings()]


def _without_id(values: Mapping[str, Any], **changes: Any) -> Values:
    return {name: value for name, value in values.items() if name != "id"} | changes


class _RunCopier:
    """Reads a run as it is at one instant. Its samples and estimates never change, and are read later."""

    def __init__(self, source: Store, target: Store, number: int, report: SyncReport) -> None:
        self._source, self._target, self._report = source, target, report
        self._number = 0
        with source.database.snapshot() as connection:
            (self._run,) = _select(connection, schema.runs.select().where(_runs.number == number))
            self._run["synced_at"] = self._run["synced_at"] or now()
            self._parts = {
                table: _select(
                    connection, table.select().where(table.c.run == number).order_by(*table.primary_key)
                )
                for table in _PARTS
            }
            whole = (_comparisons.run == number) & ~_comparisons.pending
            self._comparisons = _select(
                connection, schema.comparisons.select().where(whole).order_by(_comparisons.id)
            )
            self._tracks: dict[int, list[Values]] = defaultdict(list)
            tracks = schema.tracks.select().join(schema.comparisons).where(whole).order_by(_tracks.id)
            for track in _select(connection, tracks):
                self._tracks[track["comparison"]].append(track)

    def copy(self, origin: str) -> None:
        self._number = self._find_or_create(self._run["origin"] or origin)
        while self._copy_some_samples():
            pass
        self._copy_steps()
        for table in (schema.events, schema.notes):
            for chunk in rows.in_chunks(self._own(table)):
                with self._locked() as (connection, _):
                    rows.insert_missing(connection, table, chunk)
        self._copy_comparisons()
        self._finish()

    @contextmanager
    def _locked(self) -> Iterator[tuple[sa.Connection, sa.Row[Any]]]:
        query = sa.select(*_runs["sample_count", "revision", "pending", "origin"]).where(
            _runs.number == self._number
        )
        with self._target.database.writing_chunk() as connection:
            yield connection, connection.execute(query.with_for_update()).one()

    def _own(self, table: sa.Table) -> list[Values]:
        return [_without_id(values, run=self._number) for values in self._parts[table]]

    def _is_current(self, copy: sa.Row[Any]) -> bool:
        """False when the target has seen more of the run than the source, or recorded it itself."""
        ahead_by = self._run["revision"] - copy.revision
        return bool(ahead_by > 0 or (ahead_by == 0 and copy.origin is not None))

    def _find_or_create(self, origin: str) -> int:
        run = self._run
        with self._target.database.writing_chunk() as connection:
            take_turns(connection)
            if number := connection.scalar(sa.select(_runs.number).where(_runs.uuid == run["uuid"])):
                return int(number)
            name = _free_name(connection, run["name"], origin, run["uuid"])
            values = {column: value for column, value in run.items() if column != "number"}
            values.update(name=name, origin=origin, pending=True, sample_count=0, synced_mark=None)
            number = insert_run_row(connection, values)
            document = self._source.provenance(run["number"])
            connection.execute(schema.provenance.insert(), {"run": number, "document": document})
        if name != run["name"]:
            self._report.renamed[run["name"]] = name or ""
        return number

    def _copy_chunk(
        self, connection: sa.Connection, table: sa.Table, owners: tuple[int, int], start: int, stop: int
    ) -> list[series.Row]:
        source_owner, target_owner = owners
        with self._source.database.reading() as reader:
            found = rows.select_range(reader, table, table.columns.keys()[1:], source_owner, start, stop)
            chunk = [(target_owner, *row) for row in found]
        series.append(connection, table, [series.Addition(target_owner, start, stop, chunk)])
        return chunk

    def _copy_some_samples(self) -> bool:
        with self._locked() as (connection, copy):
            start, stop = (
                copy.sample_count,
                min(copy.sample_count + rows.CHUNK_ROWS, self._run["sample_count"]),
            )
            if start >= stop:
                return False
            chunk = self._copy_chunk(
                connection, schema.samples, (self._run["number"], self._number), start, stop
            )
            if len(chunk) != stop - start:
                raise DataError(f"{self._source.name} is corrupt: run {self._run['number']} has lost samples")
            times = {"first_time_s": self._run["first_time_s"], "last_time_s": chunk[-1][2]}
            change_run(connection, self._number, sample_count=stop, **times)
        self._report.new_samples += len(chunk)
        return bool(stop < self._run["sample_count"])

    def _copy_steps(self) -> None:
        with self._target.database.reading() as connection:
            stored = _select(connection, schema.steps.select().where(schema.steps.c.run == self._number))
        by_count = {step["step_count"]: step for step in stored}
        changed = [step for step in self._own(schema.steps) if by_count.get(step["step_count"]) != step]
        for chunk in rows.in_chunks(changed):
            with self._locked() as (connection, copy):
                if self._is_current(copy):
                    rows.upsert(connection, schema.steps, chunk)

    def _copy_comparisons(self) -> None:
        with self._target.database.reading() as connection:
            settled = (_comparisons.run == self._number, ~_comparisons.pending, _comparisons.kind != "live")
            done = set(connection.scalars(sa.select(_comparisons.uuid).where(*settled)))
        for chunk in rows.in_chunks(
            [each for each in self._comparisons if each["uuid"] not in done], size=50
        ):
            with self._locked() as (connection, copy):
                tracks = [pair for comparison in chunk for pair in self._place(connection, copy, comparison)]
            for track, target_track in tracks:
                while track["next_index"] and self._copy_some_estimates(track, target_track):
                    pass
            with self._locked() as (connection, _):
                whole = _comparisons.uuid.in_([comparison["uuid"] for comparison in chunk])
                connection.execute(schema.comparisons.update().where(whole).values(pending=False))

    def _place(
        self, connection: sa.Connection, copy: sa.Row[Any], comparison: Values
    ) -> list[tuple[Values, int]]:
        """Puts a comparison and its tracks into the target, and pairs each track with its id there."""
        rows.insert_missing(
            connection, schema.comparisons, [_without_id(comparison, run=self._number, pending=True)]
        )
        placed = connection.scalar(sa.select(_comparisons.id).where(_comparisons.uuid == comparison["uuid"]))
        if placed is None:  # The same point of the same sweep was scored in both databases.
            return []
        query = sa.select(_tracks.label, _tracks.id).where(_tracks.comparison == placed)
        ids = {row.label: row.id for row in connection.execute(query)}
        for track in self._tracks[comparison["id"]]:
            values = _without_id(track, comparison=placed)
            del values["next_index"]
            if track["label"] not in ids:
                ids[track["label"]] = rows.insert_one(connection, schema.tracks, values | {"next_index": 0})
            elif self._is_current(copy):
                connection.execute(schema.tracks.update().where(_tracks.id == ids[track["label"]]), values)
        return [(track, ids[track["label"]]) for track in self._tracks[comparison["id"]]]

    def _copy_some_estimates(self, track: Values, target_track: int) -> bool:
        with self._locked() as (connection, _):
            start = connection.execute(
                sa.select(_tracks.next_index).where(_tracks.id == target_track)
            ).scalar_one()
            if start >= track["next_index"]:
                return False
            stop = min(start + rows.CHUNK_ROWS, track["next_index"])
            chunk = self._copy_chunk(connection, schema.estimates, (track["id"], target_track), start, stop)
            written = {"next_index": stop, "parameter_names": track["parameter_names"]}
            connection.execute(schema.tracks.update().where(_tracks.id == target_track), written)
        self._report.new_estimates += len(chunk)
        return bool(stop < track["next_index"])

    def _finish(self) -> None:
        run = self._run
        with self._locked() as (connection, copy):
            rows.upsert(connection, schema.tags, self._own(schema.tags), newer="changed_at")
            state = {}
            if self._is_current(copy):
                state = {name: run[name] for name in (*_STATE, *_HEALTH, "revision", "synced_at")}
                for table in (schema.capacities, schema.resistances):
                    connection.execute(table.delete().where(table.c.run == self._number))
                    rows.insert_missing(connection, table, self._own(table))
            change_run(connection, self._number, pending=False, synced_mark=run["change_mark"], **state)
        self._report.new_runs += copy.pending
        self._report.updated_runs += not copy.pending


def _free_name(connection: sa.Connection, name: str | None, origin: str, uuid: str) -> str | None:
    if name is None:
        return None
    for suffix in ("", f"@{origin}", f"@{origin}-{uuid[:8]}"):
        candidate = name[: MAX_NAME_LENGTH - len(suffix)] + suffix
        if connection.scalar(sa.select(_runs.number).where(_runs.name == candidate)) is None:
            return candidate
    return uuid
