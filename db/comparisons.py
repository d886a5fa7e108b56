"""Comparisons: the estimators that met a run, their estimates and their scores."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from typing import Unpack

import numpy as np
import sqlalchemy as sa

from db import rows, schema, series
from db.database import Database
from db.errors import DataError, StoreError
from db.reading import RunReader, index_range, now
from db.records import (
    ComparisonRecord,
    EstimateSeries,
    Floats,
    NewComparison,
    RunRecord,
    RunRef,
    TrackRecord,
)
from db.tracks import (
    TrackEnd,
    TrackResults,
    extend,
    insert_track,
    read_parameters,
    write_extensions,
    write_results,
)
from db.writing import ABANDONED_AFTER, change_run

_comparisons = schema.comparisons.c
_tracks = schema.tracks.c
_OUTPUTS = ("soc", "soc_std", "voltage_v")


class ComparisonStore(RunReader):
    def comparisons(self, run: RunRef) -> list[ComparisonRecord]:
        """A run's live and replayed comparisons, oldest first. Sweeps are not among them."""
        return self._comparisons(_comparisons.run == self._number(run), _comparisons.kind != "sweep")

    def latest_comparison(self, run: RunRef) -> ComparisonRecord | None:
        latest = (
            sa.select(_comparisons.id)
            .where(_comparisons.run == self._number(run), _comparisons.kind != "sweep", ~_comparisons.pending)
            .order_by(_comparisons.created_at.desc(), _comparisons.id.desc())
            .limit(1)
            .correlate(None)
        )
        return next(iter(self._comparisons(_comparisons.id == latest.scalar_subquery())), None)

    def sweep_scores(self, sweep: str) -> list[ComparisonRecord]:
        """What a sweep has stored so far."""
        return self._comparisons(_comparisons.sweep == sweep)

    def estimates(
        self, track: TrackRecord, start: int = 0, stop: int | None = None, *, parameters: bool = False
    ) -> EstimateSeries:
        """From the first estimate at or after sample `start`. A sample that was missed is NaN."""
        start, stop = index_range(start, stop)
        with self.database.reading() as connection:
            found = rows.select_columns(
                connection, schema.estimates, ("sample_index", *_OUTPUTS), track.id, start, stop
            )
            indices = found.pop("sample_index").astype(np.int64)
            first, stop = (int(indices[0]), int(indices[-1]) + 1) if len(indices) else (start, start)
            values = read_parameters(connection, track.id, first, stop) if parameters else {}

        def spread(stored: Floats) -> Floats:
            every_sample = np.full(stop - first, np.nan)
            every_sample[indices - first] = stored
            return every_sample

        soc, soc_std, voltage_v = map(spread, found.values())
        return EstimateSeries(first, soc, soc_std, voltage_v, {name: spread(values[name]) for name in values})

    def reference(self, comparison: ComparisonRecord, start: int = 0, stop: int | None = None) -> Floats:
        """The reference SOC that a comparison was scored against, for each of the run's samples.

        A comparison that brought its own, such as one over the measured capacity, has none before its start.
        """
        start, stop = index_range(start, stop)
        with self.database.reading() as connection:
            wanted = ["soc_reference"]
            (reference,) = rows.select_columns(
                connection, schema.samples, wanted, comparison.run, start, stop
            ).values()
            if comparison.own_reference and comparison.tracks:
                longest = max(comparison.tracks, key=lambda track: track.next_index)
                indices, own = rows.select_columns(
                    connection, schema.estimates, ["sample_index", *wanted], longest.id, start, stop
                ).values()
                reference[:] = np.nan
                reference[indices.astype(np.int64) - start] = own
        return reference

    def add_comparison(self, run: RunRef, new: NewComparison) -> ComparisonRecord:
        """Stores a comparison with its estimates, all or nothing."""
        reference = new.soc_reference
        with self.adding_comparison(run, new, own_reference=reference is not None) as pending:
            for track in new.tracks:
                if (estimates := track.estimates) is not None:
                    pending.append(
                        track.label,
                        estimates,
                        None if reference is None else reference[estimates.first_index :],
                    )
        return pending.record

    @contextmanager
    def adding_comparison(
        self, run: RunRef, new: NewComparison, own_reference: bool = False
    ) -> Iterator["PendingComparison"]:
        """For estimates that come in pieces. Readers see the comparison once the block has ended well."""
        record = self.run(run)
        self._discard_abandoned_comparisons()
        with self.database.writing() as connection:
            comparison, tracks = insert_comparison(
                connection, record.number, new, pending=True, own_reference=own_reference
            )
        pending = PendingComparison(self.database, record, tracks)
        try:
            yield pending
            with self.database.writing() as connection:
                change_run(connection, record.number)
                whole = schema.comparisons.update().where(_comparisons.id == comparison)
                connection.execute(whole.values(pending=False, created_at=now()))
        except BaseException:
            with suppress(StoreError):  # It stays hidden, and is discarded later as abandoned.
                self._discard_comparison(comparison)
            raise
        (pending.record,) = self._comparisons(_comparisons.id == comparison)

    def add_scores(self, results: Sequence[tuple[RunRef, NewComparison]]) -> None:
        """Stores a sweep's scores, without estimates. What its `sweep` and `key` already hold is kept."""
        if any(new.kind != "sweep" or new.sweep is None or new.key is None for _, new in results):
            raise DataError('scores without estimates need kind="sweep", a sweep name and a key')
        for chunk in rows.in_chunks(results, size=50):
            numbers = [self._number(run) for run, _ in chunk]
            with self.database.writing_chunk() as connection:
                for number in sorted(set(numbers)):
                    change_run(connection, number)
                for number, (_, new) in zip(numbers, chunk, strict=True):
                    same = (
                        _comparisons.sweep == new.sweep,
                        _comparisons.key == new.key,
                        _comparisons.run == number,
                    )
                    if connection.scalar(sa.select(_comparisons.id).where(*same)) is None:
                        insert_comparison(connection, number, new)

    def _discard_abandoned_comparisons(self) -> None:
        abandoned = (_comparisons.pending, _comparisons.created_at < now() - ABANDONED_AFTER)
        # Those of a synced run may be half copied, and the next sync carries on with them.
        query = sa.select(_comparisons.id).join(schema.runs).where(*abandoned, schema.runs.c.origin.is_(None))
        with self.database.reading() as connection:
            found = connection.scalars(query).all()
        for comparison in found:
            self._discard_comparison(comparison)

    def _discard_comparison(self, comparison: int) -> None:
        hidden = _comparisons.pending & (_comparisons.id == comparison)
        more = True
        while more:
            with self.database.writing_chunk() as connection:
                tracks = connection.scalars(
                    sa.select(_tracks.id).join(schema.comparisons).where(hidden)
                ).all()
                if not (
                    more := any(series.delete_chunk(connection, schema.estimates, id_) for id_ in tracks)
                ):
                    connection.execute(schema.comparisons.delete().where(hidden))

    def _comparisons(self, *conditions: sa.ColumnElement[bool]) -> list[ComparisonRecord]:
        query = sa.select(*rows.columns_for(schema.comparisons, ComparisonRecord))
        query = query.where(~_comparisons.pending, *conditions).order_by(
            _comparisons.created_at, _comparisons.id
        )
        track_query = sa.select(_tracks.comparison, *rows.columns_for(schema.tracks, TrackRecord))
        track_query = track_query.join(schema.comparisons).where(*conditions).order_by(_tracks.id)
        tracks = defaultdict(list)
        with self.database.snapshot() as connection:
            found = connection.execute(query).mappings().all()
            for row in connection.execute(track_query).mappings():
                values = dict(row)
                tracks[values.pop("comparison")].append(values)
        return [
            ComparisonRecord(**row, tracks=tuple(TrackRecord(**values) for values in tracks[row["id"]]))
            for row in found
        ]


class PendingComparison:
    record: ComparisonRecord
    """Set when the comparison has been stored."""

    def __init__(self, database: Database, run: RunRecord, tracks: Mapping[str, int]) -> None:
        self._database = database
        self._run = run
        self._tracks = {label: TrackEnd(track, 0, []) for label, track in tracks.items()}

    def append(self, label: str, estimates: EstimateSeries, soc_reference: Floats | None = None) -> None:
        """`soc_reference` starts where these estimates do, and is for a comparison with its own reference."""
        if estimates.first_index + len(estimates) > self._run.sample_count:
            raise DataError(f"{label} has estimates past the last sample of run {self._run.label}")
        for start in range(0, len(estimates), rows.CHUNK_ROWS):
            extension = extend(self._tracks[label], estimates, start + rows.CHUNK_ROWS, soc_reference)
            if extension is not None:
                with self._database.writing_chunk() as connection:
                    write_extensions(connection, [extension])
                self._tracks[label] = extension[0]

    def finish(self, label: str, **results: Unpack[TrackResults]) -> None:
        with self._database.writing_chunk() as connection:
            write_results(connection, self._tracks[label].track, results)


def insert_comparison(
    connection: sa.Connection,
    run: int,
    new: NewComparison,
    *,
    pending: bool = False,
    own_reference: bool = False,
) -> tuple[int, dict[str, int]]:
    """Returns the id of the comparison, and those of its tracks by label."""
    if len({track.label for track in new.tracks}) < len(new.tracks):
        raise DataError("the estimators of a comparison need different labels")
    values = rows.values_for(
        schema.comparisons, new, run=run, created_at=now(), pending=pending, own_reference=own_reference
    )
    comparison = rows.insert_one(connection, schema.comparisons, values)
    return comparison, {track.label: insert_track(connection, comparison, track) for track in new.tracks}
