"""Noticing that a network is used outside the range it was trained on."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from estimators.base import Floats
from estimators.networks.network import Input, Network, Range, Signal

MARGIN = 0.05
"""Of an input's span: noise and a slightly deeper pulse are not worth a warning."""
TEMPERATURE_MARGIN_C = 3.0
CAPACITY_MARGIN = 0.05

_WATCHED: dict[Signal, tuple[str, str]] = {
    "voltage_v": ("voltage", "V"),
    "current_a": ("current", "A"),
    "temperature_c": ("temperature", "°C"),
    "mean_current_a": ("mean current", "A"),
}
_OUTSIDE = "outside the range that the network was trained on"


@dataclass
class RangeWatch:
    samples: int = 0
    without_temperature: int = 0
    outside: dict[Signal, int] = field(default_factory=dict)
    furthest: dict[Signal, float] = field(default_factory=dict)

    def observe(self, network: Network, signals: Mapping[Signal, Floats]) -> None:
        self.samples += len(signals["temperature_c"])
        self.without_temperature += int(np.isnan(signals["temperature_c"]).sum())
        for each in network.inputs:
            if each.name in _WATCHED:
                self._observe(each, signals[each.name])

    def _observe(self, trained: Input, values: Floats) -> None:
        middle, half_range = (trained.low + trained.high) / 2, (trained.high - trained.low) / 2
        margin = TEMPERATURE_MARGIN_C if trained.name == "temperature_c" else 2 * MARGIN * trained.half_span
        if strays := values[np.abs(values - middle) > half_range + margin].tolist():
            self.outside[trained.name] = self.outside.get(trained.name, 0) + len(strays)
            candidates = [self.furthest.get(trained.name, middle), *strays]
            self.furthest[trained.name] = max(candidates, key=lambda value: abs(value - middle))

    def warnings(self, network: Network, capacity_ah: float) -> list[str]:
        found = []
        for each in network.inputs:
            if each.name in self.outside:
                quantity, unit = _WATCHED[each.name]
                found.append(
                    f"{quantity} was {_OUTSIDE} ({_span(each)} {unit}) in "
                    f"{self.outside[each.name]} of {self.samples} samples, "
                    f"reaching {self.furthest[each.name]:.3g} {unit}"
                )
            if each.name == "temperature_c" and self.without_temperature:
                found.append(
                    f"{self.without_temperature} of {self.samples} samples have no temperature, "
                    f"so the network took {each.centre:.3g} °C"
                )
        trained = network.capacity_ah
        if not trained.low * (1 - CAPACITY_MARGIN) <= capacity_ah <= trained.high * (1 + CAPACITY_MARGIN):
            found.append(f"a capacity of {capacity_ah:.3g} Ah is {_OUTSIDE} ({_span(trained)} Ah)")
        return found


def _span(trained: Range) -> str:
    return f"{round(trained.low, 6):z.3g} to {round(trained.high, 6):z.3g}"
