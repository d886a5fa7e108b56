"""Drivers by name. Each is imported only when a bench uses it."""

import difflib
import inspect
from importlib.metadata import EntryPoint, entry_points
from pkgutil import resolve_name

from instruments.config import InstrumentConfig
from instruments.drivers.base import Driver
from instruments.errors import BenchFileError

ENTRY_POINT_GROUP = "cellbench.drivers"

DRIVERS = {
    "siglent-sdl1000x": "siglent_sdl1000x:SiglentSdl1000x",
    "rigol-dp800": "rigol_dp800:RigolDp800",
    "watlow-f4t": "watlow_f4t:WatlowF4t",
    "keysight-34465a": "keysight_34465a:Keysight34465a",
    "rigol-dl3000": "rigol_dl3000:RigolDl3000",
    "bk-8600": "bk_8600:Bk8600",
    "itech-it8500": "itech_it8500:ItechIt8500",
    "korad-kel103": "korad_kel103:KoradKel103",
    "siglent-spd": "siglent_spd:SiglentSpd",
    "keysight-e36300": "keysight_e36300:KeysightE36300",
    "korad-ka3005p": "korad_ka3005p:KoradKa3005p",
    "keithley-2450": "keithley_2450:Keithley2450",
    "ea-psb": "ea_psb:EaPsb",
    "itech-it6000c": "itech_it6000c:ItechIt6000c",
    "espec": "espec:Espec",
    "keysight-34970a": "keysight_34970a:Keysight34970a",
    "keithley-dmm6500": "keithley_dmm6500:KeithleyDmm6500",
}


def driver_class(config: InstrumentConfig) -> type[Driver]:
    if config.description is not None:
        from instruments.drivers.described import described_driver

        return described_driver(config.description, config.driver)
    return named_driver(config.driver)


def named_driver(name: str) -> type[Driver]:
    if name.lower() in DRIVERS:
        driver: type[Driver] = resolve_name(f"instruments.drivers.{DRIVERS[name.lower()]}")
        return driver
    installed = entry_points(group=ENTRY_POINT_GROUP)
    if name in installed.names:
        return _load(installed[name])
    known = sorted({*DRIVERS, *installed.names})
    close = difflib.get_close_matches(name.lower(), known, n=1)
    hint = (
        f"did you mean {close[0]}?" if close else f"there are {', '.join(known)}, or a .toml file of commands"
    )
    raise BenchFileError(f"there is no driver {name!r}; {hint}")


def _load(entry_point: EntryPoint) -> type[Driver]:
    try:
        driver = entry_point.load()
    except Exception as error:
        raise BenchFileError(f"the driver {entry_point.name} cannot be loaded: {error}") from error
    if not (isinstance(driver, type) and issubclass(driver, Driver) and hasattr(driver, "role")):
        raise BenchFileError(f"{entry_point.value} does not extend one of the driver base classes")
    if inspect.isabstract(driver) or not hasattr(driver, "wire"):
        raise BenchFileError(
            f"{entry_point.value} lacks its wire, or one of its base class's abstract methods"
        )
    return driver
