"""Simulated models, by the name of their driver."""

from pkgutil import resolve_name

from instruments.errors import BenchFileError
from instruments.sim.instrument import SimulatedInstrument

MODELS = {
    "siglent-sdl1000x": "siglent_sdl1000x:Sdl1020x",
    "rigol-dp800": "rigol_dp800:Dp800",
    "watlow-f4t": "watlow_f4t:F4t",
    "keysight-34465a": "keysight_34465a:Keysight34465a",
    "rigol-dl3000": "rigol_dl3000:Dl3021",
    "bk-8600": "bk_8600:Bk8600",
    "itech-it8500": "itech_it8500:It8512",
    "korad-kel103": "korad_kel103:Kel103",
    "siglent-spd": "siglent_spd:Spd",
    "keysight-e36300": "keysight_e36300:E36313a",
    "korad-ka3005p": "korad_ka3005p:Ka3005p",
    "keithley-2450": "keithley_2450:SourceMeter",
    "ea-psb": "ea_psb:Psb",
    "itech-it6000c": "itech_it6000c:It6000c",
    "espec": "espec:Espec",
    "keysight-34970a": "keysight_34970a:Keysight34970a",
    "keithley-dmm6500": "keithley_dmm6500:Dmm6500",
}


def model_class(driver: str) -> type[SimulatedInstrument]:
    if driver.lower() not in MODELS:
        raise BenchFileError(f"there is no simulator for {driver!r}; there are {', '.join(sorted(MODELS))}")
    model: type[SimulatedInstrument] = resolve_name(f"instruments.sim.models.{MODELS[driver.lower()]}")
    return model
