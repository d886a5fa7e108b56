"""Examples drawn from training runs, with stretches of time held out."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from estimators.base import Floats, Log, as_samples
from estimators.errors import EstimatorError
from estimators.networks.network import DELAYS, Input, Signal, scale, to_output
from estimators.networks.signals import TIME_TOLERANCE_S, Cleaner, Readings, TrailingSums, select, signals_of

Indices = NDArray[np.intp]

MIN_SAMPLES = 50
STRETCH_S = 360.0
MIN_STRETCHES = 20
HELD_OUT_EVERY = 5
IDLE_C_RATE = 0.01
IDLE_AFTER_S = 60.0
IDLE_WEIGHT = 0.1
"""Hours of rest would otherwise outweigh the minutes of driving."""
COLD_SHARE = 0.2
GAP_S = 300.0


class Rows(NamedTuple):
    inputs: Floats
    targets: Floats


class Trials(NamedTuple):
    number: int
    ticks: int
    start_error: float
    """The furthest from the reference SOC that one starts."""
    grace_ticks: int
    """Errors before this do not count."""


class Episodes(NamedTuple):
    """Closed-loop trials side by side. Arrays are indexed by tick, then by trial."""

    inputs: Floats
    """With their delays."""
    targets: Floats
    counted: NDArray[np.bool_]
    """False from where a trial reaches the end of its stretch, or a gap."""
    starts: Floats


@dataclass(frozen=True)
class Recording:
    """The usable samples of one run."""

    readings: Readings
    sums: Floats
    soc: Floats
    capacity_ah: float
    window_s: float
    weights: Floats
    """How likely each sample is to be drawn."""
    stretch: Indices

    @classmethod
    def of(cls, log: Log, window_s: float) -> "Recording":
        readings = Cleaner().clean(as_samples(log.time_s, log.current_a, log.voltage_v, log.temperature_c))
        usable = readings.complete & np.isfinite(log.soc)
        readings = select(readings, usable)
        if usable.sum() < MIN_SAMPLES or np.ptp(readings.clock_s) < MIN_SAMPLES:
            raise EstimatorError(
                f"{log.name} is too short to train on: it needs {MIN_SAMPLES} samples with current, voltage "
                f"and reference SOC, over {MIN_SAMPLES} s or more"
            )
        clock_s = readings.clock_s
        busy = np.abs(readings.current_a) > IDLE_C_RATE * log.capacity_ah
        idle = clock_s - np.maximum.accumulate(np.where(busy, clock_s, -np.inf)) > IDLE_AFTER_S
        # Samples faster than 1 Hz share a second's weight. Slower ones get no more: they show less.
        weights = np.minimum(np.diff(clock_s, prepend=-np.inf), 1.0) * np.where(idle, IDLE_WEIGHT, 1.0)
        progress = np.cumsum(weights)
        stretch = (progress / min(STRETCH_S, progress[-1] / MIN_STRETCHES)).astype(np.intp)
        sums = TrailingSums().advance(readings, window_s)
        return cls(readings, sums, log.soc[usable], log.capacity_ah, window_s, weights, stretch)

    def signals(self, rows: Indices | None = None, since: Indices | None = None) -> dict[Signal, Floats]:
        """At `rows`, as an estimator would see them if it had started at `since`."""
        rows = np.arange(len(self.soc)) if rows is None else rows
        since = np.zeros_like(rows) if since is None else since
        clock_s = self.readings.clock_s
        unseen = self.sums[since] * np.exp((clock_s[since] - clock_s[rows]) / self.window_s)[:, None]
        return signals_of(select(self.readings, rows), self.sums[rows] - unseen, self.capacity_ah)


@dataclass(frozen=True)
class Examples:
    """Either the held-out stretches of some runs, or the rest."""

    recordings: Sequence[Recording]
    inputs: Sequence[Input]
    tick_s: float
    held_out: bool

    def weights(self) -> list[Floats]:
        # Each run holds out other stretches, so that no range of SOC is missing from all of them.
        return [
            each.weights * (((each.stretch + 2 * number) % HELD_OUT_EVERY == 2) == self.held_out)
            for number, each in enumerate(self.recordings)
        ]

    def _draw(self, count: int, random: np.random.Generator) -> list[tuple[Recording, Indices]]:
        """Samples spread evenly by weight, which covers the runs better than independent draws do."""
        weights = self.weights()
        progress = np.cumsum(np.concatenate(weights))
        if progress[-1] == 0:
            raise EstimatorError("the runs have too few samples at distinct times to hold some out")
        drawn = np.searchsorted(
            progress, (np.arange(count) + 1 - random.random(count)) / count * progress[-1]
        )
        firsts = np.cumsum([0, *map(len, weights)])
        parts = np.split(drawn, np.searchsorted(drawn, firsts[1:-1]))
        return [
            (each, part - first) for each, part, first in zip(self.recordings, parts, firsts, strict=False)
        ]

    def rows(self, count: int, random: np.random.Generator) -> Rows:
        """For a feed-forward network. Some have the short history of an estimator started in mid-drive."""
        inputs, targets = [], []
        for recording, rows in self._draw(count, random):
            clock_s = recording.readings.clock_s
            age_s = random.uniform(size=len(rows)) ** 2 * 2 * recording.window_s
            cold = random.random(len(rows)) < COLD_SHARE
            since = np.where(cold, np.searchsorted(clock_s, clock_s[rows] - age_s), 0)
            inputs.append(scale(self.inputs, recording.signals(rows, since)))
            targets.append(to_output(recording.soc[rows]))
        return Rows(np.concatenate(inputs), np.concatenate(targets))

    def episodes(self, trials: Trials, random: np.random.Generator) -> Episodes:
        """For NARX."""
        parts = [self._follow(each, rows, trials.ticks) for each, rows in self._draw(trials.number, random)]
        inputs, soc, counted = (np.concatenate(arrays, axis=1) for arrays in zip(*parts, strict=True))
        counted[: trials.grace_ticks] = False
        starts = soc[0] + random.uniform(-trials.start_error, trials.start_error, trials.number)
        return Episodes(inputs, to_output(soc), counted, to_output(starts))

    def _follow(
        self, recording: Recording, firsts: Indices, ticks: int
    ) -> tuple[Floats, Floats, NDArray[np.bool_]]:
        clock_s = recording.readings.clock_s
        times_s = clock_s[firsts] + self.tick_s * np.arange(ticks)[:, None]
        rows = np.clip(np.searchsorted(clock_s, times_s - TIME_TOLERANCE_S), firsts, len(clock_s) - 1)
        counted = np.logical_and.accumulate(
            (recording.stretch[rows] == recording.stretch[firsts])
            & (times_s <= clock_s[-1])
            & (clock_s[rows] - times_s < GAP_S)
        )
        inputs = scale(self.inputs, recording.signals(rows.ravel())).reshape(*rows.shape, len(self.inputs))
        delayed = [inputs[np.maximum(np.arange(ticks) - delay, 0)] for delay in range(DELAYS)]
        return np.concatenate(delayed, axis=2), recording.soc[rows], counted


class Split(NamedTuple):
    training: Examples
    held_out: Examples
