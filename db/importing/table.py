"""The one table reader: from any sheet of rows to an array for each quantity."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice
from operator import itemgetter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from db.importing import values
from db.importing.dates import are_dates
from db.importing.headers import Heading
from db.importing.layout import Column
from db.importing.measurements import Findings, Flags, Floats, Integers
from db.importing.quantities import QUANTITIES, key_of
from db.importing.sheets import Row, Sheet
from db.importing.vendors import Vendor

_BLOCK_ROWS = 2_000
_SAMPLE_ROWS = 300
_TEXTUAL = ("date", "mode")
_TIMES = ("time", "step_time")


@dataclass
class Table:
    """Numbers in our units, and dates and modes as they were written. `clocked` times were h:mm:ss."""

    vendor: Vendor
    kind: str
    columns: dict[str, Column]
    preamble: Sequence[Row]
    lines: Integers
    numbers: dict[str, Floats]
    texts: dict[str, NDArray[np.object_]]
    clocked: set[str] = field(default_factory=set)

    def keep(self, rows: Flags | slice) -> None:
        """Also drops the columns that are left without any number."""
        self.lines = self.lines[rows]
        self.texts = {quantity: column[rows] for quantity, column in self.texts.items()}
        kept = {quantity: column[rows] for quantity, column in self.numbers.items()}
        self.numbers = {quantity: column for quantity, column in kept.items() if not np.isnan(column).all()}

    def extend(self, other: "Table") -> None:
        self.lines = np.concatenate([self.lines, other.lines])
        self.numbers = {name: np.concatenate([v, other.numbers[name]]) for name, v in self.numbers.items()}
        self.texts = {name: np.concatenate([v, other.texts[name]]) for name, v in self.texts.items()}


def read_rows(sheet: Sheet, heading: Heading, findings: Findings) -> Table | None:
    """The table below a header, or None if it has no rows."""
    reader = None
    for lines, rows in _blocks(sheet, heading, findings):
        reader = reader or _ColumnReader(heading.layout.columns, rows)
        reader.add(lines, rows)
    if reader is None:
        return None
    for quantity, (first, places) in reader.unreadable.items():
        header = reader.columns[quantity].header
        findings.warn(f"{first!r:.40} under {header} is not a number", places)
    return Table(
        heading.layout.vendor,
        sheet.kind,
        reader.columns,
        heading.preamble,
        np.array(reader.lines, np.int64),
        {quantity: np.concatenate(blocks) for quantity, blocks in reader.numbers.items()},
        {quantity: np.fromiter(cells, object, len(cells)) for quantity, cells in reader.texts.items()},
        reader.clocked,
    )


class _ColumnReader:
    """Converts block by block, in the notation that the first block shows."""

    def __init__(self, columns: Mapping[str, Column], rows: Sequence[Row]) -> None:
        spread = rows[:: 1 + len(rows) // _SAMPLE_ROWS]
        sample = {
            quantity: [row[column.index] for row in spread if not values.is_blank(row[column.index])]
            for quantity, column in columns.items()
        }
        self.columns = dict(columns)
        for quantity in _TIMES:
            if quantity in self.columns and are_dates(sample[quantity]):
                self.columns["date"] = self.columns.pop(quantity)
                self.columns.pop("step_time", None)  # The dates are the cycler's own test time.
        if "time" not in columns and (elapsed := sample.get("date")) and _are_elapsed(elapsed):
            self.columns["time"], sample["time"] = self.columns.pop("date"), elapsed
        self.clocked = {
            name for name in _TIMES if name in self.columns and values.are_durations(sample[name])
        }
        self.lines: list[int] = []
        self.texts: dict[str, list[Any]] = {name: [] for name in self.columns if name in _TEXTUAL}
        self.numbers: dict[str, list[Floats]] = {name: [] for name in self.columns if name not in _TEXTUAL}
        self.unreadable: dict[str, tuple[str, list[int]]] = {}
        self._mark = values.decimal_mark(cell for quantity in self.numbers for cell in sample[quantity])

    def add(self, lines: list[int], rows: list[Row]) -> None:
        self.lines += lines
        for quantity, column in self.columns.items():
            cells = list(map(itemgetter(column.index), rows))
            if quantity in self.texts:
                self.texts[quantity] += cells
            else:
                self.numbers[quantity].append(self._converted(quantity, lines, cells))

    def _converted(self, quantity: str, lines: list[int], cells: list[Any]) -> Floats:
        units = QUANTITIES[quantity].units
        if quantity in self.clocked:
            block = values.durations_s(cells)
        else:
            block = units[self.columns[quantity].unit].convert(values.numbers(cells, self._mark))
        for index in np.flatnonzero(np.isnan(block)).tolist():
            if not cells[index] or values.is_blank(cells[index]):
                continue
            number, unit = values.number_and_unit(cells[index], self._mark)
            if key_of(unit) in units and math.isfinite(number):
                block[index] = units[key_of(unit)].convert(number)
            else:
                self.unreadable.setdefault(quantity, (str(cells[index]), []))[1].append(lines[index])
        return block


def _are_elapsed(cells: Sequence[Any]) -> bool:
    """Whether a column with a name like Timestamp holds seconds or h:mm:ss from near zero, not dates."""
    return values.are_durations(cells) or bool(abs(values.numbers(cells[:1], ".")[0]) < 30_000)


def _blocks(sheet: Sheet, heading: Heading, findings: Findings) -> Iterator[tuple[list[int], list[Row]]]:
    """Line numbers and rows of one width, without blank rows and rows whose cells may have shifted."""
    numbered = ((n, row) for n, row in enumerate(heading.rows, heading.first_line) if _has_content(row))
    block = list(islice(numbered, _BLOCK_ROWS))
    if not block:
        return
    _check_width(heading, block, findings)
    usual = Counter(len(row) for _, row in block).most_common(1)[0][0]
    width = max(usual, len(heading.headers))
    ragged: list[int] = []
    previous: list[tuple[int, Row]] = []
    while block:
        following = list(islice(numbered, _BLOCK_ROWS))
        if not following and sheet.ends_mid_line and _is_cut_short(previous + block, usual, heading):
            findings.warn("the last line is cut short, so it cannot be used", [block.pop()[0]])
        lines, rows = [], []
        for line, row in block:
            if len(row) != width and (len(row) < usual or _has_content(row[width:])):
                ragged.append(line)
            else:
                lines.append(line)
                rows.append(row if len(row) >= width else [*row, *[""] * (width - len(row))])
        if rows:
            yield lines, rows
        previous, block = block, following
    if ragged:
        findings.warn(f"without the {usual} fields of the other rows, it cannot be used", ragged)


def _has_content(row: Row) -> bool:
    return bool(row) and (str(row[0])[:1].isdigit() or any(map(values.text_of, row)))


def _check_width(heading: Heading, block: list[tuple[int, Row]], findings: Findings) -> None:
    wider = [line for line, row in block if _has_content(row[len(heading.headers) :])]
    if 2 * len(wider) > len(block) and not heading.layout.vendor.names:
        raise findings.error(
            f"the rows have more fields than the header's {len(heading.headers)}. "
            "If commas serve as both delimiter and decimal mark, save the file with semicolons",
            wider[:1],
        )


def _is_cut_short(block: list[tuple[int, Row]], usual: int, heading: Heading) -> bool:
    """Whether the last row lacks fields, or ends in a reading clearly shorter than those above it."""
    last = block[-1][1]
    if len(last) != usual:
        return len(last) < usual
    above = [len(row[-1].strip()) for _, row in block[-50:-1] if len(row) == usual]
    is_read = any(column.index == usual - 1 for column in heading.layout.columns.values())
    return is_read and len(above) >= 3 and len(last[-1].strip()) <= min(above) - 2
