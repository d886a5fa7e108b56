"""Drive cycles: tables of time and current or power."""

from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from db.errors import DataError
from db.importing.dates import wall_clock_s
from db.importing.headers import find_heading
from db.importing.measurements import Findings, Floats, ImportOptions
from db.importing.quantities import key_of
from db.importing.reader import read_table
from db.importing.sheets import open_sheets
from db.importing.table import Table, read_rows
from db.importing.timeline import filled_forward
from db.text import MEGABYTE, read_bytes

MAX_PROFILE_BYTES = 50 * MEGABYTE

_NEEDS = (("time", "date", "step_time"), ("current", "power"))
_BY_POSITION = {"time": "1", "current": "2"}


class Recording(NamedTuple):
    """Seconds, and amperes or watts with charge positive. `is_log` tells a measured test from a schedule."""

    time_s: Floats
    values: Floats
    quantity: Literal["current", "power"]
    is_log: bool
    warnings: tuple[str, ...] = ()


def read_profile(path: str | Path) -> Recording:
    """A schedule, or a cycler's log, which has a voltage. Two columns with no header are time and current.

    A profile drives a real cell, so a fault that an import would warn of is an error in a schedule.
    """
    findings = Findings(str(path))
    table = _find_table(path, findings)
    if table is None:
        log = read_table(path)
        current_a = filled_forward(log.current_a[::-1])[::-1]  # A logged value ends at its time.
        return Recording(log.time_s, current_a, "current", is_log=True, warnings=log.warnings)
    if findings.warnings:
        raise DataError(findings.warnings[0])
    quantity: Literal["current", "power"] = "current" if "current" in table.numbers else "power"
    values = table.numbers[quantity]
    time_s = table.numbers.get("time")
    if time_s is None:
        dates = wall_clock_s(table.texts["date"].tolist(), ImportOptions(), findings)
        time_s = dates - dates[0]
    for name, column in (("time", time_s), (quantity, values)):
        if np.isnan(column).any():
            raise findings.error(f"the {name} is missing", table.lines[np.isnan(column)])
    if (np.diff(time_s) < 0).any():
        raise findings.error("time runs backwards", table.lines[1:][np.diff(time_s) < 0])
    if time_s[-1] == time_s[0]:
        raise findings.error("a profile needs at least two rows, at different times")
    return Recording(time_s, values, quantity, is_log="voltage" in table.columns)


def _find_table(path: str | Path, findings: Findings) -> Table | None:
    """None for a log of current and voltage, which is read as for an import."""
    for sheet in open_sheets(read_bytes(path, MAX_PROFILE_BYTES), str(path)):
        heading = find_heading(sheet, _NEEDS, {})
        if heading.missing:
            heading = find_heading(sheet, _NEEDS, _BY_POSITION)
            if any(heading.headers) or len(heading.headers) != 2:
                continue
        columns = heading.layout.columns
        if "current" in columns and "voltage" in columns:
            return None
        header = next(columns[name].header for name in _NEEDS[0] if name in columns)
        if key_of(header).startswith(("step", "tstep", "duration")):
            raise findings.error(f"a profile needs the time since its start, not {header}")
        for unused in set(columns) - {
            "time",
            "date",
            "voltage",
            "current" if "current" in columns else "power",
        }:
            del columns[unused]
        if table := read_rows(sheet, heading, findings):
            return table
    raise findings.error(
        "expected rows of time and current or power, headed like time_s,current_a or time_s,power_w, "
        "or two columns with no header and a number in every cell"
    )
