"""Bench files for the simulator."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

from instruments.addresses import IN_PROCESS
from instruments.config import BenchConfig
from instruments.drivers.registry import named_driver
from instruments.errors import BenchFileError
from instruments.wiring import SOURCE_ROLES

DEFAULT_DRIVERS = ("siglent-sdl1000x", "rigol-dp800", "watlow-f4t", "keysight-34465a")

_NAMES = {"bidirectional": "source", "meter": "thermometer"}


def default_config() -> BenchConfig:
    """A `load`, a `supply`, a `chamber` and a `thermometer` around one cell."""
    return bench_config()


def bench_config(drivers: Sequence[str] = DEFAULT_DRIVERS, channels: int = 1) -> BenchConfig:
    """Each channel gets its own instruments and shares the chamber. A second meter is a voltmeter."""
    places = _places(drivers)
    if channels == 1:
        return BenchConfig.model_validate({"instruments": places})
    instruments, layout = {}, {}
    for number in range(1, channels + 1):
        channel: dict[str, Any] = {"source": []}
        for place, instrument in places.items():
            name = place if place == "chamber" else f"{place}{number}"
            instruments[name] = instrument
            if place in ("chamber", "thermometer", "voltmeter"):
                channel[place] = name
            else:
                channel["source"].append(name)
        layout[f"ch{number}"] = channel
    return BenchConfig.model_validate({"instruments": instruments, "channels": layout})


def _places(drivers: Sequence[str]) -> dict[str, dict[str, Any]]:
    places: dict[str, dict[str, Any]] = {}
    for name in drivers:
        driver = named_driver(name)
        place = _NAMES.get(driver.role, driver.role)
        instrument: dict[str, Any] = {"driver": name, "address": IN_PROCESS}
        if driver.role == "meter":
            place = "voltmeter" if place in places else place
            instrument["measures"] = "voltage" if place == "voltmeter" else "temperature"
        elif driver.role in SOURCE_ROLES and getattr(driver, "sense", None):
            instrument["sense"] = True
        if places.setdefault(place, instrument) is not instrument:
            raise BenchFileError(f"{places[place]['driver']} and {name} would both be the cell's {place}")
    if not places.keys() & {"load", "supply", "source"}:
        raise BenchFileError("a bench needs a load, a supply or a bidirectional source")
    if "source" in places and places.keys() & {"load", "supply"}:
        raise BenchFileError("a bidirectional source cannot share a cell with a load or a supply")
    return places


def to_toml(config: BenchConfig) -> str:
    document = config.model_dump(exclude_defaults=True)
    groups = {group: document.pop(group, {}) for group in ("instruments", "channels")}
    blocks = [_pairs(document)] if document else []
    for group, tables in groups.items():
        blocks += [[f"[{group}.{_key(name)}]", *_pairs(table)] for name, table in tables.items()]
    return "\n\n".join(map("\n".join, blocks)) + "\n"


def _pairs(table: Mapping[str, Any]) -> list[str]:
    return [f"{_key(key)} = {_value(value)}" for key, value in table.items()]


def _key(key: str) -> str:
    return key if key.isascii() and key.isidentifier() else _value(key)


def _value(value: Any) -> str:
    if isinstance(value, Mapping):
        return f"{{ {', '.join(_pairs(value))} }}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_value, value))}]"
    return json.dumps(value, ensure_ascii=False)
