"""Numbers and durations from a table's cells. Whatever cannot be read becomes NaN."""

import datetime as dt
import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from db.importing.measurements import Floats

_OVERFLOW = 1e30  # Instruments write 9.9E37 for a reading that is out of range.
_PADDING = " \t\u200b\ufeff\"'=\x00"
_NUMBER_SIGNS = str.maketrans("−–", "--", " '’")
_GROUPED = {
    ".": re.compile(r"[-+]?[1-9]\d{0,2}(,\d{2,3})*,\d{3}(\.\d*)?"),
    ",": re.compile(r"[-+]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?"),
}
_PLAINLY_DECIMAL = {
    mark: re.compile(rf"(?![-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+$)[-+]?[\d{other}]*\{mark}\d+([eE][-+]?\d+)?")
    for mark, other in (".,", ",.")
}
_DURATION = re.compile(
    r"(?:(\d+)(?:\s*d(?:ays?)?,?\s*|[-.: ]))??(?:(\d+):)?(\d+):(\d\d?(?:[.,]\d*)?)(?:\s*([ap])m)?"
)
_WITH_UNIT = re.compile(r"(.*\d) ?([A-Za-zμ°]+)")
_MILLISECONDS_AFTER_COLON = re.compile(r"(?<=:\d\d):(?=\d{3}$)")
_SPREADSHEET_DAY_ZERO = dt.date(1899, 12, 31)
_BLANKS = frozenset({"", "nan", "na", "n/a", "#n/a", "null", "none", "-", "--"})


def text_of(cell: Any) -> str:
    """Without padding, and with full-width digits and no-break spaces as plain ones."""
    text = "" if cell is None else str(cell)
    return (text if text.isascii() else unicodedata.normalize("NFKC", text)).strip(_PADDING)


def is_blank(cell: Any) -> bool:
    return text_of(cell).lower() in _BLANKS


def is_number(cell: Any) -> bool:
    return not math.isnan(_number(cell, ",")) or not math.isnan(_duration(cell))


def decimal_mark(cells: Iterable[Any]) -> str:
    """The mark that most cells plainly use. 1,234 alone counts as a decimal comma."""
    texts = [text_of(cell) for cell in cells if isinstance(cell, str)]
    points, commas = (sum(bool(_PLAINLY_DECIMAL[mark].fullmatch(text)) for text in texts) for mark in ".,")
    if points == commas:
        points, commas = (sum(mark in text for text in texts) for mark in ".,")
    return "," if commas > points else "."


def numbers(cells: Sequence[Any], mark: str) -> Floats:
    values = _plain_numbers(cells, mark)
    if values is None:
        values = np.array([_number(cell, mark) for cell in cells])
    values[~(np.abs(values) < _OVERFLOW)] = np.nan
    return values


def number_and_unit(cell: Any, mark: str) -> tuple[float, str]:
    """Both parts of a cell such as 3.7 V."""
    match = _WITH_UNIT.fullmatch(text_of(cell)[:60])
    return (_number(match[1], mark), match[2]) if match else (math.nan, "")


def durations_s(cells: Sequence[Any]) -> Floats:
    """Seconds from h:mm:ss, with hours past 24 or days in front, and from spreadsheets' times."""
    return np.array([_duration(cell) for cell in cells])


def are_durations(cells: Sequence[Any]) -> bool:
    return 2 * sum(not math.isnan(_duration(cell)) for cell in cells) > len(cells)


def _plain_numbers(cells: Sequence[Any], mark: str) -> Floats | None:
    """The quick way, for a column in which every cell is a number."""
    with suppress(ValueError, TypeError):
        if mark == ",":
            text = "\n".join(cells)
            if "." in text:
                return None
            cells = text.replace(",", ".").split("\n")
        return np.fromiter(map(float, cells), np.float64, len(cells))
    return None


def _number(cell: Any, mark: str) -> float:
    if isinstance(cell, int | float):
        return float(cell)
    text = text_of(cell).translate(_NUMBER_SIGNS)
    if _GROUPED[mark].fullmatch(text):
        text = text.replace("," if mark == "." else ".", "")
    if text.endswith("-") or (text.startswith("(") and text.endswith(")")):  # Accounting formats.
        text = "-" + text.strip("()-")
    try:
        return float(text.replace(",", ".")) if text else math.nan
    except ValueError:
        return math.nan


def _duration(cell: Any) -> float:
    if isinstance(cell, str):
        return _written_duration(text_of(cell).lower())
    if isinstance(cell, dt.timedelta):
        return cell.total_seconds()
    if isinstance(cell, dt.time):
        return cell.hour * 3600 + cell.minute * 60 + cell.second + cell.microsecond / 1e6
    if isinstance(cell, dt.date) and cell.year <= 1900:  # Spreadsheets show 25 hours as a day in 1900.
        day, time = (cell.date(), cell.time()) if isinstance(cell, dt.datetime) else (cell, dt.time())
        return (day - _SPREADSHEET_DAY_ZERO).days * 86400 + _duration(time)
    return math.nan


def _written_duration(text: str) -> float:
    if len(text) > 40:
        return math.nan
    match = _DURATION.fullmatch(text) or _DURATION.fullmatch(_MILLISECONDS_AFTER_COLON.sub(".", text))
    if not match:
        return math.nan
    days, hours, minutes, seconds, half = match.groups("0")
    hour = int(hours) if half == "0" else int(hours) % 12 + 12 * (half == "p")
    return (int(days) * 24 + hour) * 3600 + int(minutes) * 60 + float(seconds.replace(",", "."))
