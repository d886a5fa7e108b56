"""From a cycler's file to checked measurements."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from db.importing.counters import net_counter
from db.importing.dates import time_zone
from db.importing.direction import signed_current
from db.importing.headers import Heading, find_heading
from db.importing.layout import parse_mapping
from db.importing.limits import MAX_BYTES
from db.importing.measurements import Findings, Floats, ImportOptions, Integers, Measurements
from db.importing.sheets import Sheet, open_sheets
from db.importing.table import Table, read_rows
from db.importing.timeline import filled_forward, settle_time, step_starts
from db.importing.values import is_number, text_of
from db.text import read_bytes

_NEEDS = (("time", "step_time", "date"), ("current",), ("voltage",))
_MAX_VOLTAGE_V = 1500.0
_MAX_UNLABELLED_CURRENT_A = 400.0
_TEMPERATURE_RANGE_C = (-100.0, 1500.0)
_ROOM_RANGE_K = (220.0, 380.0)
_MAX_CHILL_K = 5.0


def read_table(path: str | Path, options: ImportOptions | None = None) -> Measurements:
    """The measurements in a cycler's file. Raises DataError rather than misread one."""
    options = options or ImportOptions()
    mapping = parse_mapping(options.columns)
    if options.timezone:
        time_zone(options.timezone)
    findings = Findings(str(path))
    sheets = _chosen(open_sheets(read_bytes(path, MAX_BYTES), str(path)), options.sheet, findings)
    table = _main_table(sheets, mapping, findings)
    settle_time(table, options, findings)
    _check_electrical(table, findings)
    _check_temperatures(table, findings)
    return _measurements(table, options, findings)


def _chosen(sheets: list[Sheet], name: str | None, findings: Findings) -> list[Sheet]:
    if sheets and sheets[0].kind != "text":
        findings.row_word = "row"
    chosen = [sheet for sheet in sheets if name is None or sheet.name.lower() == name.lower()]
    if name is not None and not chosen:
        names = ", ".join(sheet.name for sheet in sheets if sheet.name)
        raise findings.error(f"there is no sheet {name!r}" + (f", only {names}" if names else ""))
    if not chosen:
        raise findings.error("the file holds no table: expected vectors of time, current and voltage")
    return chosen


def _main_table(sheets: list[Sheet], mapping: Mapping[str, str], findings: Findings) -> Table:
    """The longest table, joined with the sheets that continue it. Others are summaries."""
    found: list[tuple[Sheet, Table, list[str]]] = []
    misses = []
    for sheet in sheets:
        heading = find_heading(sheet, _NEEDS, mapping)
        own = Findings(findings.source, findings.row_word)
        if heading.missing:
            misses.append(heading)
        elif table := read_rows(sheet, heading, own):
            found.append((sheet, table, own.warnings))
    if not found:
        if len(misses) < len(sheets):
            raise findings.error("there are no samples below the header")
        raise findings.error(_describe_miss(min(misses, key=lambda miss: len(miss.missing)), mapping))
    longest = max((table for _, table, _ in found), key=lambda table: len(table.lines))
    parts = [part for part in found if part[1].columns == longest.columns]
    findings.warnings += [warning for _, _, warnings in parts for warning in warnings]
    whole = parts[0][1]
    for _, part, _ in parts[1:]:
        if "time" in whole.numbers and part.numbers["time"][0] < whole.numbers["time"][-1]:
            names = ", ".join(sheet.name for sheet, _, _ in parts)
            raise findings.error(f"the sheets {names} hold separate tests; choose one with --sheet")
        whole.extend(part)
    return whole


def _describe_miss(heading: Heading, mapping: Mapping[str, str]) -> str:
    wanted = [f"{name} ({mapping[name]!r})" if name in mapping else name for name in heading.missing]
    headers = ", ".join(header[:40] for header in heading.headers[:30] if header)
    example = f'--column {heading.missing[0]}="HEADER:UNIT"'
    return (
        f"found no column for {', '.join(wanted)}"
        + (f" among: {headers}" if headers else "")
        + f". Name each by its header or its number, as in {example}"
    )


def _check_electrical(table: Table, findings: Findings) -> None:
    for quantity, largest, unit in (
        ("voltage", _MAX_VOLTAGE_V, "V"),
        ("current", np.inf if table.columns["current"].unit else _MAX_UNLABELLED_CURRENT_A, "A"),
    ):
        header = table.columns[quantity].header
        if quantity not in table.numbers:
            raise findings.error(f"{header} holds no numbers", table.lines[:1])
        sizes = np.abs(table.numbers[quantity])
        typical = float(np.nanpercentile(sizes, 90))
        if typical > largest:
            raise findings.error(
                f"{header} reaches {typical:.0f} {unit}, which no cell does. State its unit, "
                f'as in --column {quantity}="{header}:m{unit}"'
            )
        wild = sizes > max(largest, 1e5) if quantity == "current" else sizes > max(10 * typical, 10.0)
        if wild.any() and not table.vendor.verbatim:
            findings.warn(f"{header} is far out of range, and counts as missing", table.lines[wild])
            table.numbers[quantity][wild] = np.nan
        if np.isnan(sizes).any():
            findings.warn(f"the {quantity} is missing", table.lines[np.isnan(sizes)])
    if np.nanmedian(table.numbers["voltage"]) < 0.02:
        findings.warn("the voltage is near zero or negative: check its unit, and that a cell was connected")


def _check_temperatures(table: Table, findings: Findings) -> None:
    numbers = table.numbers
    for quantity in sorted({"temperature", "ambient"} & set(numbers)):
        column, readings = table.columns[quantity], numbers[quantity]
        if not column.unit and _ROOM_RANGE_K[0] < np.nanmedian(readings) < _ROOM_RANGE_K[1]:
            findings.warn(f"{column.header} has no unit, and is read as kelvin")
            readings -= 273.15
        wild = (readings < _TEMPERATURE_RANGE_C[0]) | (readings > _TEMPERATURE_RANGE_C[1])
        if wild.any():
            findings.warn(f"{column.header} is far out of range, and counts as missing", table.lines[wild])
            readings[wild] = np.nan
    comparable = "temperature" in numbers and "ambient" in numbers and not table.vendor.verbatim
    if comparable and _is_too_warm(numbers["ambient"], numbers["temperature"]):
        header = table.columns["ambient"].header
        findings.warn(f"{header} is not used: the cell cannot be so much colder than its surroundings")
        del numbers["ambient"]


def _is_too_warm(ambient_c: Floats, cell_c: Floats) -> bool:
    """Whether the cell stays well below the ambient without warming up to it, or cools to well below it."""
    ambient_c, cell_c = filled_forward(ambient_c), filled_forward(cell_c)
    chill_k = ambient_c - cell_c
    stays = np.median(chill_k) > _MAX_CHILL_K and chill_k[-1] > chill_k[0] / 2
    return bool(stays or np.percentile(cell_c, 0.1) < min(ambient_c.min(), cell_c[0]) - _MAX_CHILL_K)


def _measurements(table: Table, options: ImportOptions, findings: Findings) -> Measurements:
    numbers, starts = table.numbers, step_starts(table)
    modes = None
    if "mode" in table.texts:
        names = {cell: "" if is_number(cell) else text_of(cell) for cell in set(table.texts["mode"])}
        modes = np.array([names[cell] for cell in table.texts["mode"]], object)
    voltage_v = numbers["voltage"]
    current_a = signed_current(numbers["current"], voltage_v, modes, starts, options.sign, findings)
    step_count = _whole(numbers.get("step_count"))
    if step_count is None or (np.diff(step_count) < 0).any():
        step_count = 1 + np.cumsum(starts) if starts.any() or "step" in numbers else None
    charge_ah = net_counter(table, "charge", current_a, starts, findings)
    return Measurements(
        format=table.kind if table.kind == "MATLAB" else f"{table.vendor.name} {table.kind}",
        time_s=numbers["time"],
        current_a=current_a,
        voltage_v=voltage_v,
        temperature_c=numbers.get("temperature"),
        ambient_c=numbers.get("ambient"),
        charge_ah=charge_ah,
        energy_wh=net_counter(table, "energy", current_a * voltage_v, starts, findings),
        unix_time_s=numbers.get("date"),
        soc_reference=numbers.get("soc_reference"),
        step_id=_whole(numbers.get("step", None if "step" in table.columns else numbers.get("step_count"))),
        step_count=step_count,
        cycle_count=_whole(numbers.get("cycle")),
        step_type=modes,
        simulated="simulated" in numbers and bool((numbers["simulated"] == 1).any()),
        columns={name: column.header for name, column in table.columns.items() if name != "power"},
        warnings=tuple(findings.warnings),
    )


def _whole(column: Floats | None) -> Integers | None:
    return (
        None
        if column is None or np.nanmax(np.abs(column)) >= 2**31
        else filled_forward(column).astype(np.int64)
    )
