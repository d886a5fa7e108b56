"""Drive cycles: tables of time and current or power."""

from pathlib import Path
from typing import Literal

import numpy as np

from db.errors import DataError
from db.importing.headers import find_heading
from db.importing.measurements import Findings, Floats, ImportOptions
from db.importing.sheets import open_sheets
from db.importing.table import Table, read_rows
from db.importing.timeline import settle_time
from db.text import MEGABYTE, read_bytes

MAX_PROFILE_BYTES = 50 * MEGABYTE

_NEEDS = (("time", "date"), ("current", "power"))
_BY_POSITION = {"time": "1", "current": "2"}


def read_profile(path: str | Path) -> tuple[Floats, Floats, Literal["current", "power"]]:
    """Seconds, and amperes or watts with charge positive. Two columns without a header are time and current.

    A profile drives a real cell, so whatever an import would warn of and leave out is an error here.
    """
    findings = Findings(str(path))
    table = _find_table(path, findings)
    quantity: Literal["current", "power"] = "current" if "current" in table.numbers else "power"
    time_s, values = table.numbers.get("time"), table.numbers[quantity]
    if findings.warnings:
        raise DataError(findings.warnings[0])
    if time_s is None:
        settle_time(table, ImportOptions(), findings)
        time_s, values = table.numbers["time"], table.numbers.get(quantity, values)
    for name, column in (("time", time_s), (quantity, values)):
        if np.isnan(column).any():
            raise findings.error(f"the {name} is missing", table.lines[np.isnan(column)])
    if (np.diff(time_s) < 0).any():
        raise findings.error("time runs backwards", table.lines[1:][np.diff(time_s) < 0])
    if time_s[-1] == time_s[0]:
        raise findings.error("a profile needs at least two rows, at different times")
    return time_s, values, quantity


def _find_table(path: str | Path, findings: Findings) -> Table:
    for sheet in open_sheets(read_bytes(path, MAX_PROFILE_BYTES), str(path)):
        heading = find_heading(sheet, _NEEDS, {})
        if heading.missing:
            heading = find_heading(sheet, _NEEDS, _BY_POSITION)
            if any(heading.headers) or len(heading.headers) != 2:
                continue
        columns = heading.layout.columns
        for unused in set(columns) - {"time", "date", "current" if "current" in columns else "power"}:
            del columns[unused]
        if table := read_rows(sheet, heading, findings):
            return table
    raise findings.error(
        "expected rows of time and current or power, headed like time_s,current_a or time_s,power_w"
    )
