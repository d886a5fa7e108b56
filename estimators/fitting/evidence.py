"""Logs made ready to fit: cleaned, weighted and thinned."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from estimators.base import Floats, Log
from estimators.circuit import ROOM_TEMPERATURE_C
from estimators.errors import EstimatorError
from estimators.extended import LOAD_TAU_S, Term, respond

OVERFLOW = 1e6
MEMORY_S = 200.0
"""Model error is not white: this much time under load counts as one observation."""
LONGEST_SAMPLE_S = 10.0
FULL_LOAD_C_RATE = 0.2
REST_WORTH = 0.03
"""Of a second under load. Hours of rest say little more than their first minutes."""
RESTING_C_RATE = 0.01
OPENING_WORTH = 1.0
HEAVY_C_RATE = 0.5
"""Sustained load above this is rare in a run and decides the nonlinear terms, so it counts for more."""
SAME_CHAMBER_K = 6.0
QUICK_S = 30.0
RESISTANCE_PER_K = -0.02
"""The usual relative change, assumed until runs at several temperatures say otherwise."""


@dataclass(frozen=True)
class Trace:
    """A log in which every sample is complete."""

    name: str
    interval_s: Floats
    current_a: Floats
    voltage_v: Floats
    temperature_c: Floats
    soc: Floats
    capacity_ah: float

    @classmethod
    def of(cls, log: Log) -> "Trace":
        if not np.isfinite(log.soc).any():
            raise EstimatorError(f"{log.name} has no reference SOC, so it cannot identify a model")
        whole = np.isfinite(log.time_s) & np.isfinite(log.soc)
        whole &= (np.abs(log.current_a) < OVERFLOW) & (np.abs(log.voltage_v) < OVERFLOW)
        if whole.sum() < 20:
            raise EstimatorError(f"{log.name} has only {whole.sum()} complete samples, too few to fit")
        time_s, temperature_c = log.time_s[whole], log.temperature_c[whole]
        known = np.flatnonzero((temperature_c > -100.0) & (temperature_c < 200.0))
        if len(known):
            temperature_c = np.interp(np.arange(len(time_s)), known, temperature_c[known])
        else:
            temperature_c = np.full(len(time_s), ROOM_TEMPERATURE_C)
        interval_s = np.maximum(np.diff(time_s, prepend=time_s[0]), 0.0)
        if not interval_s.any():
            raise EstimatorError(f"{log.name} cannot identify a model: its time stands still")
        current_a, voltage_v, soc = (x[whole].astype(float) for x in (log.current_a, log.voltage_v, log.soc))
        return cls(log.name, interval_s, current_a, voltage_v, temperature_c, soc, log.capacity_ah)

    @cached_property
    def time_s(self) -> Floats:
        return np.cumsum(self.interval_s)

    def between_s(self, first: int, last: int) -> float:
        return float(self.time_s[last] - self.time_s[first])

    def responses(self, terms: Floats) -> Floats:
        return respond(terms, self.interval_s, self.current_a, self.soc[0])

    def smoothed(self, values: Floats, tau_s: float) -> Floats:
        return respond(np.array([Term(tau_s)]), self.interval_s, values)[:, 0]

    @cached_property
    def load_a(self) -> Floats:
        return self.smoothed(np.abs(self.current_a), LOAD_TAU_S)

    @cached_property
    def worth(self) -> Floats:
        """How many independent observations each sample amounts to."""
        c_rate = np.maximum(self.load_a, np.abs(self.current_a)) / self.capacity_ah
        busy = np.clip(c_rate / FULL_LOAD_C_RATE, REST_WORTH, 1.0)
        busy *= np.clip(self.load_a / self.capacity_ah / HEAVY_C_RATE, 1.0, 3.0) ** 2
        worth: Floats = np.minimum(self.interval_s, LONGEST_SAMPLE_S) * busy / MEMORY_S
        # In a steady discharge the opening rest, however brief, is all that tells OCV from resistance.
        opening = np.flatnonzero((np.cumsum(c_rate > RESTING_C_RATE) == 0) & (self.interval_s > 0.0))
        worth[opening] += OPENING_WORTH / max(len(opening), 1)
        return worth

    @cached_property
    def typical_temperature_c(self) -> float:
        return float(np.average(self.temperature_c, weights=self.worth + 1e-12))

    @cached_property
    def quick_moments(self) -> tuple[float, float]:
        """Sums of I I and I V over their quick changes. The second over the first is a resistance."""
        changes = (x - x[0] for x in (self.current_a, self.voltage_v))
        current_a, voltage_v = (x - self.smoothed(x, QUICK_S) for x in changes)
        return float(self.worth @ current_a**2), float(self.worth @ (current_a * voltage_v))


def by_chamber(traces: Sequence[Trace]) -> list[list[Trace]]:
    """Groups of traces at about one temperature, coldest first, without those that show no resistance."""
    groups: list[list[Trace]] = []
    for trace in sorted(traces, key=lambda trace: trace.typical_temperature_c):
        if min(trace.quick_moments) <= 0.0:
            continue
        if not groups or trace.typical_temperature_c > groups[-1][0].typical_temperature_c + SAME_CHAMBER_K:
            groups.append([])
        groups[-1].append(trace)
    return groups


def chamber_temperature_c(group: Sequence[Trace]) -> float:
    return float(np.mean([trace.typical_temperature_c for trace in group]))


class Evidence:
    """At most `max_rows` samples of some traces, spread evenly over their worth."""

    def __init__(self, traces: Sequence[Trace], max_rows: int) -> None:
        self.traces = traces
        worth_per_row = sum(trace.worth.sum() for trace in traces) / max_rows
        self._rows, worths = zip(*(_thin(trace.worth, worth_per_row) for trace in traces), strict=True)
        self.worth: Floats = np.concatenate(worths)
        self.soc = self.gather(lambda trace: trace.soc)
        self.temperature_c = self.gather(lambda trace: trace.temperature_c)
        self.voltage_v = self.gather(lambda trace: trace.voltage_v)
        self.load_a = self.gather(lambda trace: trace.load_a)

    def gather(self, compute: Callable[[Trace], Floats]) -> Floats:
        """The chosen rows of something that is computed over each whole trace."""
        return np.concatenate([compute(t)[rows] for t, rows in zip(self.traces, self._rows, strict=True)])

    def features(self, terms: Floats) -> Floats:
        """A column of ones for OCV, then the terms' responses."""
        return np.column_stack([np.ones(len(self.soc)), self.gather(lambda trace: trace.responses(terms))])

    def typical_resistance_ohm(self, temperature_c: Floats) -> Floats:
        """A rough exponential law, which sets the scale of the priors."""
        moments = np.array([trace.quick_moments for trace in self.traces])
        usable = (moments > 0.0).all(axis=1)
        excitation, response = moments[usable].T
        at_c = np.array([trace.typical_temperature_c for trace in self.traces])[usable]
        log_ohm, weight = np.log(response / excitation), np.sqrt(excitation) / np.sqrt(excitation).sum()
        centre_c, prior_spread_k = weight @ at_c, 3.0
        per_k = (weight @ ((at_c - centre_c) * log_ohm) + prior_spread_k**2 * RESISTANCE_PER_K) / (
            weight @ (at_c - centre_c) ** 2 + prior_spread_k**2
        )
        resistance_ohm: Floats = np.exp(weight @ log_ohm + per_k * (temperature_c - centre_c))
        return resistance_ohm

    @cached_property
    def period_s(self) -> float:
        """The usual time between samples when the current changes: nothing faster can be identified."""
        interval_s = self.gather(lambda trace: trace.interval_s)
        change_a = self.gather(lambda trace: np.abs(np.diff(trace.current_a, prepend=trace.current_a[0])))
        return float(np.exp(np.average(np.log(interval_s), weights=change_a**2 + 1e-30)))


def _thin(worth: Floats, worth_per_row: float) -> tuple[NDArray[np.intp], Floats]:
    """Systematic sampling, jittered so that it cannot lock onto a periodic profile."""
    total = np.cumsum(worth)
    count = max(int(total[-1] / worth_per_row), 1)
    marks = (np.arange(count) + np.random.default_rng(0).uniform(1e-9, 1.0, count)) * total[-1] / count
    rows, hits = np.unique(np.searchsorted(total, marks), return_counts=True)
    return rows, hits * total[-1] / count
