"""The bench's own charge and energy counters, and the reference SOC that rests on them."""

from dataclasses import dataclass


@dataclass
class Counter:
    """Integrates over measured times, and knows that current jumps when the setpoint changes."""

    capacity_ah: float
    empty_at_ah: float | None = None
    """The value of `charge_ah` at which the reference is zero. None until there is an anchor."""
    charge_ah: float = 0.0
    energy_wh: float = 0.0
    lowest_ah: float = 0.0
    highest_ah: float = 0.0
    time_s: float = 0.0
    current_a: float | None = None
    """What has flowed since `time_s`. None after a change, until a sample tells."""
    voltage_v: float = 0.0

    @property
    def soc(self) -> float | None:
        return None if self.empty_at_ah is None else (self.charge_ah - self.empty_at_ah) / self.capacity_ah

    def anchor(self, soc: float) -> None:
        self.empty_at_ah = self.charge_ah - soc * self.capacity_ah

    def add_sample(self, time_s: float, current_a: float, voltage_v: float | None) -> None:
        voltage_v = self.voltage_v if voltage_v is None else voltage_v
        if self.current_a is None:
            self._flow(time_s, current_a, voltage_v)
        else:
            self._flow(time_s, (self.current_a + current_a) / 2, (self.voltage_v + voltage_v) / 2)
        self.current_a, self.voltage_v = current_a, voltage_v

    def add_change(self, old_a: float, old_until_s: float, new_from_s: float) -> None:
        """Nothing flows between the two times. `old_a` counts only if no sample has measured it."""
        self._flow(old_until_s, old_a if self.current_a is None else self.current_a, self.voltage_v)
        self.time_s = max(self.time_s, new_from_s)
        self.current_a = None

    def _flow(self, until_s: float, current_a: float, voltage_v: float) -> None:
        if until_s <= self.time_s:
            return
        moved_ah = current_a * (until_s - self.time_s) / 3600
        self.charge_ah += moved_ah
        self.energy_wh += moved_ah * voltage_v
        self.lowest_ah = min(self.lowest_ah, self.charge_ah)
        self.highest_ah = max(self.highest_ah, self.charge_ah)
        self.time_s = until_s
