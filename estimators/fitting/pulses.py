"""HPPC pulses: finding them in a run, and the resistance and power that they show."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from estimators.fitting.evidence import Trace
from estimators.model import CellModel

REST_C_RATE = 0.02
SMALLEST_PULSE_C_RATE = 0.2
PULSE_S = (4.0, 35.0)
SHORTEST_REST_S = 20.0
SETTLED_S = 240.0
SAME_SET_SOC = 0.003
RATED_PULSE_S = 10.0


@dataclass(frozen=True)
class Pulse:
    """Constant current between two rests. Each index is that of the last sample of its stretch."""

    trace: Trace
    before: int
    end: int
    rest_end: int

    @property
    def current_a(self) -> float:
        return float(np.median(self.trace.current_a[self.before + 1 : self.end + 1]))

    @property
    def duration_s(self) -> float:
        return self.trace.between_s(self.before, self.end)

    @property
    def soc(self) -> float:
        return float(self.trace.soc[self.before])

    @property
    def temperature_c(self) -> float:
        return float(self.trace.temperature_c[self.before])

    @property
    def rest_v(self) -> float:
        """A median, since the last reading of a rest may have been taken after the pulse began."""
        return float(np.median(self.trace.voltage_v[max(self.before - 2, 0) : self.before + 1]))

    @property
    def resistance_ohm(self) -> float:
        """The change of voltage over the whole pulse, per ampere."""
        last_v = self.trace.voltage_v[self.end - 1 : self.end + 1]
        return float(np.max((last_v - self.rest_v) / self.current_a))


PulseSet = list[Pulse]
"""The pulses at one SOC. The first follows a long rest, so its `rest_v` is the OCV."""


def find_pulse_sets(trace: Trace) -> list[PulseSet]:
    sets: list[PulseSet] = []
    for pulse, rested_s in _pulses(trace):
        if sets and abs(pulse.soc - trace.soc[sets[-1][-1].end]) < SAME_SET_SOC:
            sets[-1].append(pulse)
        elif rested_s >= SETTLED_S:
            sets.append([pulse])
    return sets


def _pulses(trace: Trace) -> Iterator[tuple[Pulse, float]]:
    """Each pulse, and the length of the rest before it. A run is taken to begin rested."""
    resting = np.abs(trace.current_a) < REST_C_RATE * trace.capacity_ah
    ends = np.append(np.flatnonzero(np.diff(resting)), len(resting) - 1).tolist()
    for index in range(1 if resting[0] else 2, len(ends) - 1, 2):
        pulse = Pulse(trace, *ends[index - 1 : index + 2])
        rested_s = math.inf if index == 1 else trace.between_s(ends[index - 2], pulse.before)
        if (
            PULSE_S[0] <= pulse.duration_s <= PULSE_S[1]
            and min(rested_s, trace.between_s(pulse.end, pulse.rest_end)) >= SHORTEST_REST_S
            and _is_steady(pulse)
        ):
            yield pulse, rested_s


def _is_steady(pulse: Pulse) -> bool:
    inner_a, size_a = pulse.trace.current_a[pulse.before + 2 : pulse.end], abs(pulse.current_a)
    if len(inner_a) < 2 or size_a < SMALLEST_PULSE_C_RATE * pulse.trace.capacity_ah:
        return False
    return bool(np.quantile(np.abs(inner_a - pulse.current_a), 0.9) < 0.05 * size_a)


def nearest_1c(pulses: Sequence[Pulse], sign: float) -> Pulse | None:
    """Of the pulses in one direction. Resistance depends on current, so one rate stands for a set."""
    return min(
        (pulse for pulse in pulses if pulse.current_a * sign > 0.0),
        key=lambda pulse: abs(math.log(abs(pulse.current_a) / pulse.trace.capacity_ah)),
        default=None,
    )


@dataclass(frozen=True)
class PulseRating:
    """What the cell can do at one SOC. NaN where there was no pulse in that direction."""

    temperature_c: float
    soc: float
    ocv_v: float
    pulse_s: float
    discharge_ohm: float
    charge_ohm: float

    def discharge_power_w(self, min_voltage_v: float) -> float:
        return _power_w(min_voltage_v, self.ocv_v - min_voltage_v, self.discharge_ohm)

    def charge_power_w(self, max_voltage_v: float) -> float:
        return _power_w(max_voltage_v, max_voltage_v - self.ocv_v, self.charge_ohm)


def _power_w(limit_v: float, headroom_v: float, resistance_ohm: float) -> float:
    """At the current that takes the voltage to its limit by the end of the pulse."""
    return limit_v * max(headroom_v, 0.0) / resistance_ohm if resistance_ohm > 0.0 else math.nan


def measured_rating(pulses: PulseSet) -> PulseRating:
    first, discharge, charge = pulses[0], nearest_1c(pulses, -1.0), nearest_1c(pulses, 1.0)
    discharge_ohm, charge_ohm = (pulse.resistance_ohm if pulse else math.nan for pulse in (discharge, charge))
    pulse_s = (discharge or first).duration_s
    return PulseRating(first.temperature_c, first.soc, first.rest_v, pulse_s, discharge_ohm, charge_ohm)


def modelled_rating(model: CellModel, soc: float, temperature_c: float) -> PulseRating:
    """From the model's answer to a 1C pulse."""

    def resistance_ohm(current_a: float) -> float:
        rest_v, end_v = model.simulate([0.0, RATED_PULSE_S], [0.0, current_a], temperature_c, soc)
        return float(end_v - rest_v) / current_a

    discharge_ohm, charge_ohm = resistance_ohm(-model.capacity_ah), resistance_ohm(model.capacity_ah)
    return PulseRating(
        temperature_c, soc, model.ocv(soc, temperature_c), RATED_PULSE_S, discharge_ohm, charge_ohm
    )
