"""Appends to the two long tables, samples and estimates, and keeps the extremes of each block of them.

The extremes let a week-long run be drawn from a hundredth of its rows.
"""

from collections.abc import Sequence
from itertools import repeat
from typing import Any, NamedTuple

import numpy as np
import sqlalchemy as sa

from db import rows, schema
from db.records import EstimateSeries, Floats, Sample, Samples
from db.views import REFERENCE, in_dialect

BLOCK = 128
PARAMETER = np.dtype("<f8")

Row = tuple[Any, ...]


def _extremes(*expressions: str) -> str:
    return ", ".join(f"MIN({expression}), MAX({expression})" for expression in expressions)


_SUMMARISE_SAMPLES = f"""
    INSERT INTO sample_blocks
    SELECT run, sample_index / {BLOCK}, {_extremes("time_s", *schema.SAMPLE_SIGNALS)}
    FROM samples WHERE run = :owner AND sample_index >= :start AND sample_index < :stop GROUP BY 1, 2"""

_SUMMARISE_ESTIMATES = f"""
    INSERT INTO estimate_blocks
    SELECT e.track, e.sample_index / {BLOCK},
        {_extremes("s.time_s", "e.soc", "e.soc_std", "e.voltage_v", REFERENCE, f"e.soc - {REFERENCE}")}
    FROM tracks t
    JOIN comparisons c ON c.id = t.comparison
    JOIN estimates e ON e.track = t.id AND e.sample_index >= :start AND e.sample_index < :stop
    LOOK UP samples s ON s.run = c.run AND s.sample_index = e.sample_index
    WHERE t.id = :owner GROUP BY 1, 2"""


class Addition(NamedTuple):
    """Takes a run or a track from index `start`, where its stored rows end, to just before `stop`."""

    owner: int
    start: int
    stop: int
    rows: list[Row]

    @classmethod
    def of(cls, start: int, new_rows: list[Row]) -> "Addition":
        return cls(new_rows[-1][0], start, new_rows[-1][1] + 1, new_rows)


def append(connection: sa.Connection, table: sa.Table, additions: Sequence[Addition]) -> None:
    rows.insert_many(connection, table, [row for addition in additions for row in addition.rows])
    filled_blocks = [
        {"owner": owner, "start": start // BLOCK * BLOCK, "stop": stop // BLOCK * BLOCK}
        for owner, start, stop, _ in additions
        if stop // BLOCK > start // BLOCK
    ]
    if filled_blocks:
        summarise = _SUMMARISE_SAMPLES if table is schema.samples else _SUMMARISE_ESTIMATES
        connection.execute(sa.text(in_dialect(summarise, connection.dialect.name)), filled_blocks)


def delete_chunk(connection: sa.Connection, table: sa.Table, owner: int) -> bool:
    """Deletes an owner's last rows, and its blocks with the last of them. False when none are left."""
    owner_column, index = table.primary_key.columns
    last = connection.scalar(sa.select(sa.func.max(index)).where(owner_column == owner))
    if last is not None:
        connection.execute(table.delete().where(owner_column == owner, index > last - 4 * rows.CHUNK_ROWS))
        return True
    blocks = schema.sample_blocks if table is schema.samples else schema.estimate_blocks
    connection.execute(blocks.delete().where(blocks.c[owner_column.name] == owner))
    return False


def sample_rows(run: int, samples: Samples, start: int, stop: int) -> list[Row]:
    columns = (getattr(samples, name)[start:stop].tolist() for name in Sample._fields[1:])
    return list(zip(repeat(run), range(start, stop), *columns, strict=False))


def estimate_rows(
    track: int, series: EstimateSeries, names: Sequence[str], part: slice, reference: Floats | None = None
) -> list[Row]:
    """`part` of the series and of its reference, with its parameters in the order of `names`."""
    indices = range(series.first_index, series.first_index + len(series))[part]
    columns = (np.asarray(values[part]).tolist() for values in (series.soc, series.soc_std, series.voltage_v))
    references = repeat(None) if reference is None else reference[part].tolist()
    parameters = np.full((len(indices), len(names)), np.nan, PARAMETER)
    for position, name in enumerate(names):
        if name in series.parameters:
            parameters[:, position] = series.parameters[name][part]
    packed = (
        parameters.view(f"V{PARAMETER.itemsize * len(names)}").ravel().tolist() if names else repeat(None)
    )
    return list(zip(repeat(track), indices, *columns, references, packed, strict=False))


def unpack_parameters(packed: Sequence[bytes | None], names: Sequence[str]) -> dict[str, Floats]:
    """A row that was written before some parameter first appeared is shorter, and is padded."""
    missing = np.full(len(names), np.nan, PARAMETER).tobytes()
    padded = b"".join((row or b"") + missing[len(row or b"") :] for row in packed)
    matrix = np.frombuffer(padded, PARAMETER).reshape(len(packed), len(names))
    return {name: matrix[:, position].astype(np.float64) for position, name in enumerate(names)}
