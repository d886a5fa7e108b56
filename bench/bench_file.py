"""Reading a bench file, with the driver files that it names."""

from pathlib import Path
from typing import Any

from bench.errors import InputError
from bench.files import read_toml, validate
from instruments.addresses import IN_PROCESS
from instruments.config import BenchConfig


def read_bench(path: Path) -> BenchConfig:
    document = read_toml(path)
    instruments = _entry(document, "instruments")
    for instrument in instruments.values() if isinstance(instruments, dict) else ():
        driver = _entry(instrument, "driver")
        if isinstance(driver, str) and driver.lower().endswith(".toml"):
            instrument["description"] = read_toml(path.parent / driver)
    return validate(BenchConfig, document, path)


def is_in_process(config: BenchConfig) -> bool:
    simulated = {name for name, each in config.instruments.items() if each.address.lower() == IN_PROCESS}
    if simulated and len(simulated) < len(config.instruments):
        raise InputError(
            f'instrument {min(simulated)} has address = "sim", but a bench is simulated whole or not at all'
        )
    return bool(simulated)


def _entry(table: object, key: str) -> Any:
    items = table.items() if isinstance(table, dict) else ()
    return next((value for name, value in items if name.strip().lower() == key), None)
