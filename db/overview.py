"""A run thinned for drawing, so that every peak survives."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import sqlalchemy as sa

from db import rows, schema
from db.reading import RunReader
from db.records import Floats, RunRef, TrackRecord
from db.series import BLOCK

_MOST_SAMPLES_READ = 400 * BLOCK


class Line(NamedTuple):
    time_s: Floats
    values: Floats


@dataclass(frozen=True)
class Overview:
    start: int
    stop: int
    thinned: bool
    signals: Mapping[str, Line]
    """By the names in `db.schema.SAMPLE_SIGNALS`."""
    tracks: Mapping[str, Mapping[str, Line]]
    """By label, then by the names in `db.schema.TRACK_SIGNALS`. The error is a fraction, like SOC."""


class OverviewReader(RunReader):
    def overview(
        self,
        run: RunRef,
        tracks: Sequence[TrackRecord] = (),
        *,
        from_s: float | None = None,
        to_s: float | None = None,
        max_points: int = 2000,
    ) -> Overview:
        """Lines of at most `max_points`, each holding the least and greatest value of every stretch.

        Up to 51,200 samples, every point is a sample. Longer windows are drawn from the stored extremes of
        blocks: values are still exact, and times are right to within a stretch.
        """
        number = self._number(run)
        start, stop = self.window(run, from_s, to_s)
        # Whole blocks come from the stored extremes, and the samples on either side are read.
        inner = range(-(-start // BLOCK), stop // BLOCK) if stop - start > _MOST_SAMPLES_READ else None
        with self.database.reading() as connection:
            window = _Window(connection, number, range(start, stop), inner, max(max_points, 2))
            lines = {track.label: window.track_lines(track) for track in tracks}
            return Overview(
                start, stop, stop - start > max_points or bool(inner), window.sample_lines(), lines
            )


class _Window:
    def __init__(
        self, connection: sa.Connection, run: int, indices: range, blocks: range | None, max_points: int
    ) -> None:
        self._connection = connection
        self._run = run
        self._indices = indices
        self._blocks = blocks
        self._max_points = max_points
        self._references: dict[range, dict[str, Floats]] = {}

    def sample_lines(self) -> dict[str, Line]:
        names = ["time_s", *schema.SAMPLE_SIGNALS]
        edges = [self._read(schema.samples, names, self._run, part) for part in self._edges(self._blocks)]
        return self._lines(schema.sample_blocks, self._run, self._blocks, edges, schema.SAMPLE_SIGNALS)

    def track_lines(self, track: TrackRecord) -> dict[str, Line]:
        blocks = self._blocks
        if blocks is not None:  # A track that failed, or that lags, has fewer whole blocks than its run.
            blocks = range(blocks.start, max(blocks.start, min(blocks.stop, track.next_index // BLOCK)))
        edges = [self._estimates(track.id, part) for part in self._edges(blocks)]
        return self._lines(schema.estimate_blocks, track.id, blocks, edges, schema.TRACK_SIGNALS)

    def _edges(self, blocks: range | None) -> list[range]:
        if blocks is None:
            return [self._indices]
        return [
            range(self._indices.start, blocks.start * BLOCK),
            range(blocks.stop * BLOCK, self._indices.stop),
        ]

    def _read(self, table: sa.Table, names: Sequence[str], owner: int, part: range) -> dict[str, Floats]:
        return rows.select_columns(self._connection, table, names, owner, part.start, part.stop)

    def _estimates(self, track: int, part: range) -> dict[str, Floats]:
        found = self._read(schema.estimates, ["sample_index", *schema.TRACK_SIGNALS[:-1]], track, part)
        positions = found["sample_index"].astype(np.int64) - part.start
        covered = part[: positions[-1] + 1 if len(positions) else 0]
        if covered not in self._references:
            self._references[covered] = self._read(
                schema.samples, ["time_s", "soc_reference"], self._run, covered
            )
        time_s, reference = (column[positions] for column in self._references[covered].values())
        if np.isnan(found["soc_reference"]).all():
            found["soc_reference"] = reference
        return found | {"time_s": time_s, "error": found["soc"] - found["soc_reference"]}

    def _lines(
        self,
        table: sa.Table,
        owner: int,
        blocks: range | None,
        edges: list[dict[str, Floats]],
        signals: Sequence[str],
    ) -> dict[str, Line]:
        parts = [{name: Line(edge["time_s"], edge[name]) for name in signals} for edge in edges]
        if blocks is not None:
            extremes = self._read(table, table.columns.keys()[2:], owner, blocks)
            parts.insert(1, {name: _through_extremes(extremes, name) for name in signals})
        joined = {
            name: map(np.concatenate, zip(*(part[name] for part in parts), strict=True)) for name in signals
        }
        return {name: thin(Line(*joined[name]), self._max_points) for name in signals}


def _through_extremes(blocks: Mapping[str, Floats], signal: str) -> Line:
    """Two points a block. Which extreme came first is not stored, so they follow the trend."""
    low, high = blocks[f"min_{signal}"], blocks[f"max_{signal}"]
    with np.errstate(invalid="ignore"):
        falling = np.gradient(low + high) < 0 if len(low) > 1 else False
    values = np.column_stack([np.where(falling, high, low), np.where(falling, low, high)])
    return Line(np.column_stack([blocks["min_time_s"], blocks["max_time_s"]]).ravel(), values.ravel())


def thin(line: Line, max_points: int) -> Line:
    """Keeps both ends, and the least and greatest point of each stretch. One with no reading stays NaN."""
    count = len(line.values)
    if count <= max_points:
        return line
    width = -(-count // max(1, max_points // 2 - 1))
    stretches = np.pad(line.values, (0, -count % width), constant_values=np.nan).reshape(-1, width)
    missing, offsets = np.isnan(stretches), np.arange(0, count, width)
    lowest = np.where(missing, np.inf, stretches).argmin(axis=1) + offsets
    highest = np.where(missing, -np.inf, stretches).argmax(axis=1) + offsets
    kept = np.unique(np.concatenate([[0, count - 1], lowest, highest]))
    return Line(line.time_s[kept], line.values[kept])
