"""Finding a table's header among preambles, units rows and Neware's nested headers."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain, islice, zip_longest

from db.importing.layout import Layout, find_layout, stated_unit
from db.importing.limits import MAX_COLUMNS
from db.importing.quantities import UNIT_NAMES, key_of
from db.importing.sheets import Row, Sheet
from db.importing.values import is_number, text_of

Needs = Sequence[Sequence[str]]
"""Groups of quantities. A table must have one of each group."""

_MAX_PREAMBLE_ROWS = 1_000
_CELLS_JUDGED = 30
_INHERITED = ("cycle", "step", "mode")


@dataclass
class Heading:
    """A header, and the rows below it, of which the first is on `first_line`."""

    headers: list[str]
    layout: Layout
    missing: list[str]
    preamble: Sequence[Row] = ()
    rows: Iterable[Row] = ()
    first_line: int = 0


def find_heading(sheet: Sheet, needs: Needs, mapping: Mapping[str, str]) -> Heading:
    """The first header that has what is needed, or else the one that misses least."""
    best = _heading([], needs, mapping)
    for reading in sheet.readings:
        rows = reading()
        top = list(islice(rows, _MAX_PREAMBLE_ROWS))
        for headers, above, below in _candidates(top):
            heading = _heading(headers, needs, mapping)
            if not heading.missing:
                if _is_unsplit(top[below:]):
                    continue
                body: Iterator[Row] = chain(top[below:], rows)
                if outer := _outer_headers(top[:above], headers):
                    headers, body = _flattened(outer, headers, body)
                    heading = _heading(headers, needs, mapping)
                heading.preamble, heading.rows, heading.first_line = top[:above], body, below + 1
                return heading
            if any(headers) and _closeness(heading) > _closeness(best):
                best = heading
    return best


def _heading(headers: list[str], needs: Needs, mapping: Mapping[str, str]) -> Heading:
    layout = find_layout(headers, mapping)
    wanted = [*needs, *([quantity] for quantity, text in mapping.items() if text.lower() != "none")]
    missing = [group[0] for group in wanted if not any(quantity in layout.columns for quantity in group)]
    return Heading(headers, layout, list(dict.fromkeys(missing)))


def _is_unsplit(rows: Sequence[Row]) -> bool:
    """Split at the wrong delimiter, a header can yield the right words, over rows that stay in one piece."""
    return {len(row) for row in rows if _width(row)} == {1}


def _closeness(heading: Heading) -> tuple[int, bool]:
    return -len(heading.missing), len(heading.headers) > 1


def _candidates(top: list[Row]) -> Iterator[tuple[list[str], int, int]]:
    """Possible headers, each with the index of its first row and of the row below it.

    The last is a blank one above the first row of numbers, for columns that are mapped by position.
    """
    filled = [(index, row) for index, row in enumerate(top) if len(row) <= MAX_COLUMNS and _width(row) > 1]
    first_numeric = None
    for place, (index, row) in enumerate(filled):
        if sum(map(is_number, row[:_CELLS_JUDGED])) > 1:
            first_numeric = first_numeric or ([""] * _width(row), index, index)
            continue
        headers = [text_of(cell) for cell in row]
        below, units = filled[place + 1] if place + 1 < len(filled) else (index, ())
        if _is_units_row(units):
            pairs = zip_longest(headers, map(text_of, units[: len(headers)]), fillvalue="")
            yield [_with_unit(header, unit) for header, unit in pairs], index, below + 1
        else:
            yield headers, index, index + 1
    if first_numeric and not _has_header(top[: first_numeric[1]], len(first_numeric[0])):
        yield first_numeric


def _width(row: Row) -> int:
    """Without the empty cells at the end."""
    return next((index + 1 for index in reversed(range(len(row))) if text_of(row[index])), 0)


def _has_header(above: Sequence[Row], width: int) -> bool:
    """Whether what precedes the numbers is more than a title: an unknown header, or a damaged row."""
    last = [row for row in above if _width(row)][-1:]
    return any(_width(row) >= width or is_number(row[0]) for row in last)


def _is_units_row(row: Row) -> bool:
    texts = [text_of(cell) for cell in row]
    has_unit = any(key_of(text) in UNIT_NAMES for text in texts)
    return has_unit and not any(is_number(text) and text != "1" for text in texts)


def _with_unit(header: str, unit: str) -> str:
    """A unit that the header states itself takes precedence."""
    return header if stated_unit(header) or not key_of(unit) else f"{header} [{unit.strip('[]()')}]"


def _indent(row: Row) -> int:
    return next((index for index, cell in enumerate(row) if text_of(cell)), -1)


def _outer_headers(above: Sequence[Row], headers: list[str]) -> list[list[str]]:
    """The cycle and step headers that Neware puts above its records' header, each one cell further left."""
    depth = _indent(headers)
    outer = [[text_of(cell) for cell in row] for row in above if _indent(row) >= 0][-depth:]
    nested = depth > 0 and [_indent(row) for row in outer] == list(range(depth))
    return outer if nested and "step" in find_layout(outer[-1], {}).columns else []


def _flattened(
    outer: list[list[str]], headers: list[str], rows: Iterator[Row]
) -> tuple[list[str], Iterator[Row]]:
    """Each record with the cycle and step that it stands under. Their own rows become blank."""
    inherited = [
        (level, column)
        for level, row in enumerate(outer)
        for quantity, column in find_layout(row, {}).columns.items()
        if quantity in _INHERITED
    ]
    cycle_width = _width(outer[0])

    def records() -> Iterator[Row]:
        latest: dict[int, Row] = {}
        carried = [""] * len(inherited)
        for row in rows:
            depth = _indent(row)
            if depth >= len(outer):
                yield [*carried, *row]
                continue
            latest[depth] = row
            if depth == 0 and len(outer) == 2 and _indent(row[cycle_width:]) == 0:
                latest[1] = ["", *row[cycle_width:]]  # A cycle's first step can share the cycle's line.
            carried = [
                "".join(map(text_of, latest.get(level, ())[c.index : c.index + 1])) for level, c in inherited
            ]
            yield ()

    return [*(column.header for _, column in inherited), *headers], records()
