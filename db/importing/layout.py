"""Which column of a table holds which quantity, in which unit."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache

from db.errors import DataError
from db.importing.quantities import QUANTITIES, UNIT_NAMES, key_of
from db.importing.vendors import Vendor, recognise

_NUMBERED = ("temperature", "ambient")  # Sensors come numbered: T1, Aux_Temperature_2.


@dataclass(frozen=True)
class Column:
    index: int
    header: str
    unit: str


@dataclass(frozen=True)
class Layout:
    vendor: Vendor
    columns: dict[str, Column]


def parse_mapping(items: Iterable[str]) -> dict[str, str]:
    """The user's QUANTITY=HEADER[:UNIT] items, by quantity."""
    mapping = {}
    for item in items:
        quantity, _, column = item.partition("=")
        quantity = quantity.strip().lower().replace("-", "_")
        if quantity not in QUANTITIES or not column.strip():
            raise DataError(
                f"--column {item}: expected QUANTITY=HEADER[:UNIT], with one of {', '.join(QUANTITIES)}"
            )
        if quantity in mapping:
            raise DataError(f"--column {item}: {quantity} is given twice")
        mapping[quantity] = column.strip()
    return mapping


def find_layout(headers: Sequence[str], mapping: Mapping[str, str]) -> Layout:
    """The mapped columns that are there, and for each other quantity the column with the best name."""
    keys = [key_of(header) for header in headers]
    vendor = recognise(headers)
    columns = {
        quantity: column for quantity, text in mapping.items() if (column := _mapped(quantity, text, headers))
    }
    taken = {column.index for column in columns.values()}
    spellings = _spellings(vendor)
    matches = []
    for index, key in enumerate(keys):
        match = spellings.get(key)
        if match is None:
            match = spellings.get("#" + re.sub(r"\d+", "", key))
        if match and index not in taken:
            matches.append((*match, index))
    for _, quantity, unit, index in sorted(matches, key=lambda match: (match[0], match[3])):
        if quantity not in mapping:
            columns.setdefault(quantity, Column(index, headers[index], unit))
    return Layout(vendor, columns)


@cache
def _spellings(vendor: Vendor) -> dict[str, tuple[int, str, str]]:
    """Rank, quantity and unit by key. A key that starts with # stands for a header with a number in it."""
    spellings: dict[str, tuple[int, str, str]] = {}
    common = [(quantity, description.names) for quantity, description in QUANTITIES.items()]
    named = [
        (quantity, name) for quantity, names in [*vendor.names.items(), *common] for name in names.split()
    ]
    for rank, (quantity, name) in enumerate(named):
        stem = name.rstrip("+")
        for unit in QUANTITIES[quantity].units:
            if not unit and stem != name:
                continue
            for key in (stem + unit, f"{stem}in{unit}") if stem and unit else (stem + unit,):
                spellings.setdefault(key, (rank, quantity, unit))
                if quantity in _NUMBERED:
                    spellings.setdefault("#" + key, (rank, quantity, unit))
    return spellings


def _mapped(quantity: str, text: str, headers: Sequence[str]) -> Column | None:
    units = QUANTITIES[quantity].units
    name, colon, unit = text.rpartition(":")
    if not colon or key_of(unit) not in units:
        name, unit = text, ""
    index = _index_of(name.strip(), headers)
    if index is None:
        return None
    header = headers[index] or f"column {index + 1}"
    stated = stated_unit(header) or key_of(header)
    return Column(index, header, key_of(unit) or (stated if stated in units else ""))


def _index_of(name: str, headers: Sequence[str]) -> int | None:
    if name in headers:
        return headers.index(name)
    if name.isdecimal():
        return int(name) - 1 if len(name) < 6 and 1 <= int(name) <= len(headers) else None
    key = key_of(name)
    for keys in ([key_of(h) for h in headers], [key_of(re.split(r"[(\[/]", h)[0]) for h in headers]):
        if key and key in keys:
            return keys.index(key)
    return None


def stated_unit(header: str) -> str:
    """The key of the unit that a header ends in, if it ends in one."""
    *name, last = re.split(r"[(\[/_ ]", header.strip())
    return key_of(last) if name and key_of(last) in UNIT_NAMES else ""
