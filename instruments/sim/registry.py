"""Simulated models, by the name of their driver."""

from pkgutil import resolve_name

from instruments.errors import BenchFileError
from instruments.sim.instrument import SimulatedInstrument

MODELS = {
    "siglent-sdl1000x": "siglent_sdl1000x:Sdl1020x",
    "rigol-dp800": "rigol_dp800:Dp800",
    "watlow-f4t": "watlow_f4t:F4t",
    "keysight-34465a": "keysight_34465a:Keysight34465a",
}


def model_class(driver: str) -> type[SimulatedInstrument]:
    if driver.lower() not in MODELS:
        raise BenchFileError(f"there is no simulator for {driver!r}; there are {', '.join(sorted(MODELS))}")
    model: type[SimulatedInstrument] = resolve_name(f"instruments.sim.models.{MODELS[driver.lower()]}")
    return model
