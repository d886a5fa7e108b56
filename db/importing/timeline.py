"""Test time that never decreases, from whichever of test time, step time and dates a table has."""

import re

import numpy as np

from db.importing.dates import wall_clock_s
from db.importing.measurements import Findings, Flags, Floats, ImportOptions
from db.importing.quantities import key_of
from db.importing.table import Table
from db.importing.values import text_of

_DAY_S = 86400.0
_HOUR_S = 3600.0
_CENTURY_S = 36525 * _DAY_S
_EARLIEST_UNIX_TIME_S = 6e8
_MAX_STRAY_SHARE = 0.05
_OTHER_UNITS = {"milliseconds": 1e-3, "minutes": 60.0, "hours": _HOUR_S, "days": _DAY_S}


def settle_time(table: Table, options: ImportOptions, findings: Findings) -> None:
    """Leaves test time in `table.numbers["time"]`, and Unix time, if known, in `table.numbers["date"]`."""
    if "date" in table.texts:
        table.numbers["date"] = wall_clock_s(table.texts.pop("date").tolist(), options, findings)
    _join_date_and_clock(table)
    source = _time_source(table, options, findings)
    timeless = np.isnan(table.numbers[source])
    if timeless.any():
        findings.warn("left out, for having no time", table.lines[timeless])
    table.keep(~timeless)
    if source == "step_time":
        table.numbers["time"] = _accumulated(table, table.numbers["step_time"])
    elif source == "date":
        table.numbers["time"] = (table.numbers["date"] - table.numbers["date"].min()).round(6)
    _mend_order(table, source, findings)
    _check_order(table, source, findings)
    _reconcile_wall_clock(table, source, options, findings)


def _time_source(table: Table, options: ImportOptions, findings: Findings) -> str:
    numbers = table.numbers
    known = [
        name
        for name in ("time", "step_time", "date")
        if name in numbers and not np.isnan(numbers[name]).all()
    ]
    if not known:
        raise findings.error("no row has a time that can be read", table.lines[:1])
    if known[0] == "time" and np.nanmin(numbers["time"]) > _EARLIEST_UNIX_TIME_S:
        dates = wall_clock_s(numbers["time"].tolist(), options, findings)
        if not np.isnan(dates).all():
            numbers["date"] = dates
            return "date"
    return known[0]


def step_starts(table: Table) -> Flags:
    """True for each row that begins a step, apart from the first."""
    starts = np.zeros(len(table.lines), bool)
    for quantity in ("step_count",) if "step_count" in table.numbers else ("step", "cycle", "step_time"):
        if quantity in table.numbers:
            change = np.diff(filled_forward(table.numbers[quantity]))
            starts[1:] |= change < 0 if quantity == "step_time" else change != 0
    return starts


def filled_forward(column: Floats) -> Floats:
    """Each gap filled with the value before it, and a gap at the start with the first value."""
    known = ~np.isnan(column)
    return column[np.maximum.accumulate(np.where(known, np.arange(len(column)), known.argmax()))]


def _join_date_and_clock(table: Table) -> None:
    """A column of days goes with a column that gives the time of day, and is of no use otherwise."""
    days = table.numbers.get("date")
    if days is None or len(days) < 2 or np.nansum(days % 900):
        return
    if np.count_nonzero(np.diff(days) == 0) > len(days) / 2:
        if "time" in table.clocked and not table.vendor.signatures:
            table.numbers["date"] = days + table.numbers.pop("time")
        else:
            del table.numbers["date"]


def _accumulated(table: Table, step_time_s: Floats) -> Floats:
    """Step times added up. Dates, if there are any, fill in the time that passed unlogged between steps."""
    table.numbers["step_time"] = step_time_s
    starts = np.flatnonzero(step_starts(table))
    before, after = step_time_s[starts - 1], step_time_s[starts]
    starts = starts[
        (after <= before) | (before <= _restart_s(step_time_s))
    ]  # Else a cycle changed in a step.
    offsets = np.zeros(len(step_time_s))
    offsets[starts] = step_time_s[starts - 1]
    if (wall_s := table.numbers.get("date")) is not None:
        unlogged_s = wall_s[starts] - wall_s[starts - 1] - step_time_s[starts]
        resolution_s = 1 if np.nansum(wall_s % 60) else 60
        is_gap = (unlogged_s > 2 * resolution_s) & (_clock_changes_s(unlogged_s) == 0)
        offsets[starts] += np.where(is_gap, unlogged_s, 0.0)
    return step_time_s + np.cumsum(offsets)


def _clock_changes_s(slips_s: Floats) -> Floats:
    """The slips of the wall clock that are the hour of daylight saving, and zero for the others."""
    return np.where(np.abs(np.abs(slips_s) - _HOUR_S) <= 60, np.sign(slips_s) * _HOUR_S, 0.0)


def _restart_s(time_s: Floats) -> float:
    """The latest that a step's first sample can plausibly come."""
    periods = np.diff(time_s)
    return 2 * float(np.percentile(periods[periods > 0], 95)) if (periods > 0).any() else 0.0


def _mend_order(table: Table, source: str, findings: Findings) -> None:
    time_s = table.numbers["time"]
    changes = np.diff(time_s)
    falls = np.flatnonzero(changes < 0) + 1
    if not len(falls):
        return
    stray = _stray_rows(time_s)
    if not (changes > 0).any() and len(falls) > 1:
        findings.warn("time runs backwards throughout, so the rows are read from last to first")
        table.keep(slice(None, None, -1))
    elif source in table.clocked and (np.abs(changes[falls - 1] + _DAY_S) < _HOUR_S).all():
        findings.warn("time passes 24 hours and starts again; a day is added", table.lines[falls])
        time_s[1:] += _DAY_S * np.cumsum(changes < 0)
    elif (np.diff(time_s[~stray]) >= 0).all() and stray.sum() <= max(1, _MAX_STRAY_SHARE * len(time_s)):
        findings.warn("time runs backwards at single rows, which are left out", table.lines[stray])
        table.keep(~stray)
    elif source == "time" and _may_be_step_time(table) and (time_s[falls] <= _restart_s(time_s)).all():
        findings.warn(
            "time runs backwards to zero, so it is read as step time and added up", table.lines[falls]
        )
        table.numbers["time"] = _accumulated(table, time_s)


def _check_order(table: Table, source: str, findings: Findings) -> None:
    time_s = table.numbers["time"]
    falls = np.flatnonzero(np.diff(time_s) < 0) + 1
    if len(falls):
        advice = (
            "If the clocks changed, pass --timezone"
            if source == "date"
            else "If it restarts with each step, name it with --column step_time=HEADER; "
            "if the file holds several tests, split it"
        )
        before_s, after_s = time_s[falls[0] - 1 : falls[0] + 1]
        cause = f"time runs backwards, from {before_s:.10g} s to {after_s:.10g} s"
        raise findings.error(f"{cause}. {advice}", table.lines[falls])
    beyond = np.abs(time_s) > _CENTURY_S
    if beyond.any():
        raise findings.error("the time is more than a century: check its unit", table.lines[beyond])


def _stray_rows(time_s: Floats) -> Flags:
    """Rows out of order with neighbours that are in order with each other."""
    padded = np.concatenate([[-np.inf], time_s, [np.inf]])
    before, after = padded[:-2], padded[2:]
    dips = (time_s < before) & (before <= after)
    spikes = (time_s > after) & (before <= after) & ~np.roll(dips, -1)
    return np.asarray(dips | spikes)


def _may_be_step_time(table: Table) -> bool:
    is_total = re.match("test|total|cumulative|run|prog", key_of(table.columns["time"].header))
    return not is_total and table.numbers["time"].min() >= 0


def _reconcile_wall_clock(table: Table, source: str, options: ImportOptions, findings: Findings) -> None:
    numbers = table.numbers
    if "date" not in numbers:
        if started := _start_in_preamble(table):
            start_s = wall_clock_s([started], options, findings)[0]
            if not np.isnan(start_s):
                numbers["date"] = start_s + numbers["time"]
        return
    if source == "date" or (table.vendor.verbatim and table.columns[source].unit):
        return
    wall_s = filled_forward(numbers["date"])
    if not table.columns[source].unit and source not in table.clocked and np.ptp(numbers["time"]) > 0:
        ratio = np.ptp(wall_s) / np.ptp(numbers["time"])
        for name, seconds in _OTHER_UNITS.items():
            if abs(ratio / seconds - 1) < 0.1:
                findings.warn(f"{table.columns[source].header} has no unit; the dates show it to be {name}")
                numbers["time"] = numbers["time"] * seconds
    numbers["date"][1:] -= np.cumsum(_clock_changes_s(np.diff(wall_s - numbers["time"])))


def _start_in_preamble(table: Table) -> str | None:
    for row in table.preamble if table.vendor.started else ():
        if match := re.search(rf"(?i){table.vendor.started}\s*:\s*(.+)", " ".join(map(text_of, row))):
            return match[1].strip()
    return None
