"""One estimator's rows within a comparison, whether they come live or from a replay."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, TypedDict

import sqlalchemy as sa

from db import rows, schema, series
from db.records import Document, EstimateSeries, Floats, NewTrack

_tracks = schema.tracks.c
_UPDATE = schema.tracks.update().where(_tracks.id == sa.bindparam("track"))


class TrackResults(TypedDict, total=False):
    scores: Mapping[str, float | None] | None
    failure: str | None
    warnings: Sequence[str]
    final_parameters: Document | None


class TrackEnd(NamedTuple):
    """How far a track has been stored."""

    track: int
    next_index: int
    parameter_names: list[str]


Extension = tuple[TrackEnd, series.Addition]


def extend(
    end: TrackEnd, estimates: EstimateSeries, limit: int | None = None, reference: Floats | None = None
) -> Extension | None:
    """The rows of those among the first `limit` estimates that are not yet stored, and the end they give."""
    names = list(dict.fromkeys([*end.parameter_names, *estimates.parameters]))
    unstored = slice(max(0, end.next_index - estimates.first_index), limit)
    new_rows = series.estimate_rows(end.track, estimates, names, unstored, reference)
    if not new_rows:
        return None
    addition = series.Addition.of(end.next_index, new_rows)
    return TrackEnd(end.track, addition.stop, names), addition


def write_extensions(connection: sa.Connection, extensions: Sequence[Extension]) -> None:
    connection.execute(_UPDATE, [end._asdict() for end, _ in extensions])
    series.append(connection, schema.estimates, [addition for _, addition in extensions])


def write_results(connection: sa.Connection, track: int, results: TrackResults) -> None:
    values = {
        "track": track,
        "failure": results.get("failure"),
        "warnings": results.get("warnings", ()),
        "final_parameters": results.get("final_parameters") or {},
    }
    connection.execute(_UPDATE, values | _score_columns(results.get("scores") or {}))


def insert_track(connection: sa.Connection, comparison: int, track: NewTrack) -> int:
    values = rows.values_for(schema.tracks, track, comparison=comparison, next_index=0, parameter_names=[])
    return rows.insert_one(connection, schema.tracks, values | _score_columns(track.scores))


def _score_columns(scores: Mapping[str, float | None]) -> dict[str, Any]:
    finite = {
        name: None if score is None or not math.isfinite(score) else score for name, score in scores.items()
    }
    return {"scores": finite} | {name: finite.get(name) for name in schema.SCORES + schema.BAND_SCORES}


def read_parameters(connection: sa.Connection, track: int, start: int, stop: int) -> dict[str, Floats]:
    packed = [
        row for (row,) in rows.select_range(connection, schema.estimates, ["parameters"], track, start, stop)
    ]
    names = connection.scalar(sa.select(_tracks.parameter_names).where(_tracks.id == track))
    return series.unpack_parameters(packed, names or ())
