"""Runs in the Battery Data Format, read from the store a block at a time."""

import csv
import io
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from db import extras
from db.errors import DataError
from db.records import Floats, RunRecord, RunRef, Samples, StepRecord, TrackRecord
from db.store import Store
from db.text import check_replaceable, starts_with, write_atomically

BLOCK_ROWS = 20_000

_SAMPLE_COLUMNS = {
    "Test Time / s": "time_s",
    "Voltage / V": "voltage_v",
    "Current / A": "current_a",
    "Unix Time / s": "unix_time_s",
    "Ambient Temperature / degC": "ambient_c",
    "Surface Temperature / degC": "temperature_c",
    "Net Capacity / Ah": "charge_ah",
    "Net Energy / Wh": "energy_wh",
    "Step Count / 1": "step_count",
}
_STEP_COLUMNS = {"Cycle Count / 1": "cycle_count", "Step ID": "step_id", "Step Type": "kind"}
_FIRST_COLUMNS = (*_SAMPLE_COLUMNS, *_STEP_COLUMNS)
_SIMULATED = "Simulated / 1"
_REFERENCE = "SOC reference / 1"
_PARQUET_TYPES = {
    "Step Count / 1": "int64",
    "Cycle Count / 1": "int64",
    "Step ID": "int64",
    "Step Type": "string",
    _SIMULATED: "int64",
}


def export_run(store: Store, run: RunRef, path: str | Path) -> list[str]:
    """Writes CSV or Parquet, as the name's ending says, whole or not at all. Returns the columns."""
    writers = {".csv": _write_csv, ".parquet": _write_parquet}
    write = writers.get(Path(path).suffix.lower())
    if write is None:
        raise DataError(f"{path}: the name must end in .bdf.csv or .bdf.parquet")
    # A cycler's own file, even one in this format, may be the only copy.
    check_replaceable(
        path, "an earlier export", _is_csv_export if write is _write_csv else _is_parquet_export
    )
    table = _BdfTable(store, store.run(run))
    with write_atomically(path) as temporary:
        write(table, temporary)
    return table.headers


def bdf_csv_chunks(store: Store, run: RunRef) -> Iterator[str]:
    """A run as CSV, up to the samples it has now. No transaction is held between chunks."""
    return _csv_chunks(_BdfTable(store, store.run(run)))


class _BdfTable:
    def __init__(self, store: Store, run: RunRecord) -> None:
        self._store, self._run = store, run
        self._steps = {step.step_count: step for step in store.steps(run)}
        comparison = store.latest_comparison(run)
        self._tracks = comparison.tracks if comparison else ()
        estimates = [f"SOC {track.label} / 1" for track in self._tracks]
        self.headers = [
            *_FIRST_COLUMNS,
            *([_SIMULATED] if run.simulated else []),
            _REFERENCE,
            *("SOC reference estimator / 1" if header == _REFERENCE else header for header in estimates),
        ]

    def blocks(self) -> Iterator[list[list[Any]]]:
        """Columns in the order of the headers, with None for what is missing."""
        for start in range(0, self._run.sample_count, BLOCK_ROWS):
            stop = min(start + BLOCK_ROWS, self._run.sample_count)
            samples = self._store.samples(self._run, start, stop)
            yield [
                *(_cells(getattr(samples, name)) for name in _SAMPLE_COLUMNS.values()),
                *(self._step_cells(samples, name) for name in _STEP_COLUMNS.values()),
                *([[1] * len(samples)] if self._run.simulated else []),
                _cells(samples.soc_reference),
                *(_cells(self._estimates(track, start, stop)) for track in self._tracks),
            ]

    def _step_cells(self, samples: Samples, name: str) -> list[Any]:
        counts = samples.step_count.tolist()
        cells = {count: _step_cell(self._steps.get(count), name) for count in set(counts)}
        return [cells[count] for count in counts]

    def _estimates(self, track: TrackRecord, start: int, stop: int) -> Floats:
        series = self._store.estimates(track, start, stop)
        soc = np.full(stop - start, np.nan)
        soc[series.sample_index - start] = series.soc
        return soc


def _cells(values: Floats) -> list[Any]:
    cells: list[Any] = np.where(np.isfinite(values), values.astype(object), np.array(None)).tolist()
    return cells


def _step_cell(step: StepRecord | None, name: str) -> Any:
    cell = getattr(step, name, None)
    is_formula = isinstance(cell, str) and cell.startswith(("=", "+", "-", "@"))
    return f"'{cell}" if is_formula else cell


def _csv_chunks(table: _BdfTable) -> Iterator[str]:
    def as_csv(rows: Any) -> str:
        text = io.StringIO()
        csv.writer(text, lineterminator="\n").writerows(rows)
        return text.getvalue()

    yield as_csv([table.headers])
    for columns in table.blocks():
        yield as_csv(zip(*columns, strict=True))


def _is_csv_export(path: Path) -> bool:
    return starts_with(path, ",".join(_FIRST_COLUMNS))


def _is_parquet_export(path: Path) -> bool:
    parquet = extras.require("pyarrow.parquet", extra="parquet")
    try:
        return tuple(parquet.read_schema(path).names[: len(_FIRST_COLUMNS)]) == _FIRST_COLUMNS
    except (ValueError, OSError):
        return False


def _write_csv(table: _BdfTable, path: Path) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        file.writelines(_csv_chunks(table))


def _write_parquet(table: _BdfTable, path: Path) -> None:
    arrow, parquet = (extras.require(module, extra="parquet") for module in ("pyarrow", "pyarrow.parquet"))
    schema = arrow.schema([(header, _PARQUET_TYPES.get(header, "float64")) for header in table.headers])
    with parquet.ParquetWriter(path, schema) as writer:
        for columns in table.blocks():
            writer.write_table(arrow.table(columns, schema=schema))
