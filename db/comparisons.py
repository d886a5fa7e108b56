"""Comparisons: the estimators that met a run, their estimates and their scores."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import sqlalchemy as sa

from db import rows, schema, series
from db.errors import DataError, StoreError
from db.reading import RunReader, index_range, now
from db.records import (
    ComparisonRecord,
    EstimateSeries,
    Floats,
    NewComparison,
    NewTrack,
    RunRef,
    TrackRecord,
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
            values = _parameters(connection, track.id, first, stop) if parameters else {}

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
        """Stores a comparison with its estimates, all or nothing. Readers see it only once it is whole."""
        record = self.run(run)
        for track in new.tracks:
            if track.estimates and track.estimates.first_index + len(track.estimates) > record.sample_count:
                raise DataError(f"{track.label} has estimates past the last sample of run {record.label}")
        self._discard_abandoned_comparisons()
        with self.database.writing() as connection:
            comparison, track_ids = insert_comparison(connection, record.number, new, pending=True)
        try:
            for track_id, track in zip(track_ids, new.tracks, strict=True):
                if track.estimates is not None:
                    self._add_estimates(track_id, track.estimates, new.soc_reference)
            with self.database.writing() as connection:
                change_run(connection, record.number)
                whole = schema.comparisons.update().where(_comparisons.id == comparison)
                connection.execute(whole.values(pending=False, created_at=now()))
        except BaseException:
            with suppress(StoreError):  # It stays hidden, and is discarded later as abandoned.
                self._discard_comparison(comparison)
            raise
        return self._comparisons(_comparisons.id == comparison)[0]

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
                        insert_comparison(connection, number, new, pending=False)

    def _add_estimates(self, track: int, estimates: EstimateSeries, reference: Floats | None) -> None:
        names = list(estimates.parameters)
        for start in range(0, len(estimates), rows.CHUNK_ROWS):
            chunk = series.estimate_rows(
                track, estimates, names, slice(start, start + rows.CHUNK_ROWS), reference
            )
            with self.database.writing_chunk() as connection:
                series.append(connection, schema.estimates, [(estimates.first_index + start, chunk)])
                written = schema.tracks.update().where(_tracks.id == track)
                connection.execute(written.values(next_index=chunk[-1][1] + 1, parameter_names=names))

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


def insert_comparison(
    connection: sa.Connection, run: int, new: NewComparison, *, pending: bool
) -> tuple[int, list[int]]:
    """Returns the ids of the comparison and of its tracks."""
    if len({track.label for track in new.tracks}) < len(new.tracks):
        raise DataError("the estimators of a comparison need different labels")
    own_reference = new.soc_reference is not None
    values = rows.values_for(
        schema.comparisons, new, run=run, created_at=now(), pending=pending, own_reference=own_reference
    )
    comparison = rows.insert_one(connection, schema.comparisons, values)
    return comparison, [_insert_track(connection, comparison, track) for track in new.tracks]


def _insert_track(connection: sa.Connection, comparison: int, track: NewTrack) -> int:
    values = rows.values_for(schema.tracks, track, comparison=comparison, next_index=0, parameter_names=[])
    return rows.insert_one(connection, schema.tracks, values | score_columns(track.scores))


def score_columns(scores: Mapping[str, float | None]) -> dict[str, Any]:
    finite = {
        name: None if score is None or not math.isfinite(score) else score for name, score in scores.items()
    }
    return {"scores": finite} | {name: finite.get(name) for name in schema.SCORES}


def _parameters(connection: sa.Connection, track: int, start: int, stop: int) -> dict[str, Floats]:
    packed = [
        row for (row,) in rows.select_range(connection, schema.estimates, ["parameters"], track, start, stop)
    ]
    names = connection.scalar(sa.select(_tracks.parameter_names).where(_tracks.id == track))
    return series.unpack_parameters(packed, names or ())
