"""Wall-clock time from a table's cells."""

import datetime as dt
import math
import re
from collections.abc import Sequence
from functools import lru_cache
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from db.errors import DataError
from db.importing.measurements import Findings, Floats, ImportOptions
from db.importing.values import decimal_mark, numbers, text_of

_EPOCH = dt.datetime(1970, 1, 1, tzinfo=dt.UTC)
_SPREADSHEET_EPOCH_DAYS = 25569
_MATLAB_EPOCH_DAYS = 719529
_DATES_JUDGED = 2_000
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_STAMP = re.compile(
    r"(?i)(\d{1,4}[-/.]\d\d?[-/.]\d{1,4}|\d\d?[- /][a-z]{3,9}[- /]\d{2,4}|[a-z]{3,9} \d\d?,? \d{4})"
    r"(?:[T ,_]+(\d\d?):(\d\d)(?::(\d\d?(?:[.,]\d+)?))?\s*(?:([ap])m)?\s*(z|utc|[-+]\d\d:?\d\d)?)?"
)


def are_dates(cells: Sequence[Any]) -> bool:
    return 2 * sum(
        not math.isnan(_stamp(cell, False)) or not math.isnan(_stamp(cell, True)) for cell in cells
    ) > len(cells)


def time_zone(name: str) -> ZoneInfo:
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise DataError(f"--timezone {name}: no such time zone; write it like Europe/Oslo") from None


def wall_clock_s(cells: Sequence[Any], options: ImportOptions, findings: Findings) -> Floats:
    """Unix time. Dates that name no zone are in that of the options, or else in UTC."""
    sample = [cell for cell in cells[:200] if text_of(cell)]
    if are_dates(sample):
        first, day_first = text_of(sample[0]), options.day_first
        stamps = _stamps(cells, _is_day_first(cells, first, findings) if day_first is None else day_first)
        match = _STAMP.fullmatch(first)
        local = not (match and match[6])
    else:
        stamps, local = _from_numbers(numbers(cells, decimal_mark(sample)))
    return _from_local(stamps, time_zone(options.timezone)) if local and options.timezone else stamps


def _is_day_first(cells: Sequence[Any], first: str, findings: Findings) -> bool:
    """The order of day and month that reads every date, and then the one without jumps of a month."""
    ambiguous = re.match(r"\d\d?([-/.])\d", first)
    if not ambiguous or ambiguous[1] == ".":
        return bool(ambiguous)
    spread = [*cells[:: 1 + len(cells) // _DATES_JUDGED], cells[-1]]
    by_month, by_day = (
        (np.isnan(stamps).sum(), np.nansum(np.abs(np.diff(stamps))) // 86400)
        for stamps in (_stamps(spread, False), _stamps(spread, True))
    )
    twelve_hour = first[-1] in "mM"  # Which goes with month/day.
    if by_month == by_day and _stamp(first, True) != _stamp(first, False) and not twelve_hour:
        findings.warn(f"the date {first} is read as month/day; pass --day-first if it is day/month")
    return by_day < by_month


def _stamps(cells: Sequence[Any], day_first: bool) -> Floats:
    return np.array([_stamp(cell, day_first) for cell in cells])


def _stamp(cell: Any, day_first: bool) -> float:
    if isinstance(cell, dt.datetime):
        return (
            (cell if cell.tzinfo else cell.replace(tzinfo=dt.UTC)).timestamp()
            if cell.year > 1900
            else math.nan
        )
    match = _STAMP.fullmatch(text_of(cell))
    if not match:
        return math.nan
    date, hours, minutes, seconds, half, zone = match.groups("0")
    hour = int(hours) if half == "0" else int(hours) % 12 + 12 * (half in "pP")
    stamp = _midnight_s(date, day_first) + hour * 3600 + int(minutes) * 60 + float(seconds.replace(",", "."))
    if zone[0] in "+-":
        stamp -= int(zone[0] + "1") * (int(zone[1:3]) * 3600 + int(zone[-2:]) * 60)
    return stamp


@lru_cache(maxsize=1024)
def _midnight_s(date: str, day_first: bool) -> float:
    first, second, third = re.findall(r"\w+", date.lower())
    if first.isdigit() and len(first) == 4:
        year, month, day = first, second, third
    elif second.isalpha() or (day_first and first.isdigit()):
        day, month, year = first, second, third
    else:
        month, day, year = first, second, third
    try:
        number = int(month) if month.isdigit() else _MONTHS.index(month[:3]) + 1
        midnight = dt.datetime(int(year) + 2000 * (len(year) <= 2), number, int(day), tzinfo=dt.UTC)
    except ValueError:
        return math.nan
    return midnight.timestamp() if 1970 <= midnight.year < 2200 else math.nan


def _from_numbers(values: Floats) -> tuple[Floats, bool]:
    """Dates kept as numbers, told apart by their size, and whether they are local time."""
    known = values[~np.isnan(values)]
    typical = float(np.median(known)) if len(known) else math.nan
    for epoch_days in (_SPREADSHEET_EPOCH_DAYS, _MATLAB_EPOCH_DAYS):
        if 7_000 < typical - epoch_days < 47_000 and np.ptp(known) < 4_000:
            return ((values - epoch_days) * 86400).round(3), True
    for per_second in (1.0, 1e3, 1e6, 1e7, 1e9):
        if 6e8 < typical / per_second < 5e9:
            return values / per_second, False
    return np.full(len(values), np.nan), False


def _from_local(stamps: Floats, zone: ZoneInfo) -> Floats:
    known = np.flatnonzero((stamps > 0) & (stamps < 1e10))
    quarters, where = np.unique(stamps[known] // 900, return_inverse=True)
    moments = [_EPOCH + dt.timedelta(seconds=900 * quarter) for quarter in quarters]
    early, late = (
        np.array([m.timestamp() - m.replace(tzinfo=zone, fold=fold).timestamp() for m in moments])[where]
        for fold in (0, 1)
    )
    utc = stamps[known] - early
    for index in np.flatnonzero(early > late):  # The hour that comes twice in autumn.
        if index and utc[index] < utc[index - 1]:
            utc[index] += early[index] - late[index]
    result = np.full(len(stamps), np.nan)
    result[known] = utc
    return result
