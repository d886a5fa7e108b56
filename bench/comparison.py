"""Replaying a stored run through estimators, a chunk at a time, and scoring them."""

import math
from collections.abc import Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass
from typing import Any

import numpy as np

from bench.conditions import Conditions, FaultySensors
from bench.contender import Contender
from bench.health import history, previous_capacity_ah
from bench.lineup import Lineup
from bench.logs import CHUNK_SAMPLES, Scale, Temperatures, chunks, fingerprint, no_reference, scale_of
from db.records import ComparisonRecord, EstimateSeries, NewComparison, RunRecord, RunRef, TrackRecord
from db.store import Store
from estimators.base import Estimates, Estimator
from estimators.registry import DEFAULT_METHOD, Spec
from estimators.scores import Scorer, Scores

LIKE_CAPACITY = 0.05


@dataclass(frozen=True)
class Carried:
    """What `robust` had learnt of a cell by the end of an earlier run."""

    run: RunRecord
    parameters: Mapping[str, float]


@dataclass(frozen=True)
class Comparison:
    run: RunRecord
    record: ComparisonRecord
    """The conditions, and a track for each estimator with its scores, warnings or failure."""
    start_s: float
    start_reference: float | None
    estimators_capacity_ah: float
    carried: Carried | None
    warnings: Sequence[str]

    def to_json(self) -> dict[str, Any]:
        record = self.record
        return {
            "run": self.run.number,
            "name": self.run.name,
            "simulated": self.run.simulated,
            "comparison": record.id,
            "anchor": self.run.anchor,
            "capacity_ah": record.capacity_ah,
            "capacity_basis": record.capacity_basis,
            "estimators_capacity_ah": self.estimators_capacity_ah,
            "start_index": record.start_index,
            "start_s": self.start_s,
            "start_soc_reference": self.start_reference,
            "initial_soc": record.initial_soc,
            "initial_error": record.initial_error,
            "faults": record.faults,
            "carried_from_run": self.carried and self.carried.run.number,
            "warnings": list(self.warnings),
            "estimators": [track_json(track) for track in record.tracks],
        }


def track_json(track: TrackRecord) -> dict[str, Any]:
    return {
        "estimator": track.label,
        "method": track.method,
        **{name: track.scores.get(name) for name in Scores.__dataclass_fields__},
        "trained_on": track.trained_on,
        "failure": track.failure,
        "warnings": list(track.warnings),
        "settings": track.settings,
        "final_parameters": track.final_parameters,
    }


def carried_into(store: Store, run: RunRecord, lineup: Lineup) -> Carried | None:
    """From the latest earlier run of the same named cell that `robust` finished with sound sensors."""
    if run.cell is None or all(spec.method != DEFAULT_METHOD for spec in lineup.specs):
        return None
    runs = history(store, run)
    for earlier in reversed(runs[: [each.number for each in runs].index(run.number)]):
        if fingerprint(earlier) == fingerprint(run) or earlier.capacity_ah != run.capacity_ah:
            continue
        for comparison in reversed(store.comparisons(earlier)):
            for track in () if comparison.faults else comparison.tracks:
                if track.method == DEFAULT_METHOD and not track.failure and track.final_parameters:
                    return Carried(earlier, track.final_parameters)
    return None


def score_track(store: Store, comparison: ComparisonRecord, track: TrackRecord) -> Scores:
    """Scores stored estimates, in the pieces that a replay uses, so that the two agree to the last bit."""
    scorer = Scorer()
    for first in range(comparison.start_index, store.run(comparison.run).sample_count, CHUNK_SAMPLES):
        series = store.estimates(track, first, first + CHUNK_SAMPLES)
        span = series.first_index, series.first_index + len(series)
        samples = store.samples(comparison.run, *span)
        estimates = Estimates(series.soc, series.soc_std, series.voltage_v)
        scorer.add(samples.time_s, store.reference(comparison, *span), estimates, samples.voltage_v)
    return scorer.scores()


class Replay:
    """A comparison that has been checked and is ready to run."""

    def __init__(self, store: Store, run: RunRef, lineup: Lineup, conditions: Conditions) -> None:
        self._store, self._lineup, self._conditions = store, lineup, conditions
        self._run = run = store.run(run)
        self._start = self._start_index()
        self._scale = scale_of(
            store, run, conditions.capacity, lineup.model.capacity_ah if lineup.model else None
        )
        self._previous_ah = previous_capacity_ah(store, run)
        self._capacity_ah = self._capacity_for_estimators()
        self._first = store.samples(run, self._start, self._start + 1)
        self._start_reference = float(self._scale.reference(self._first)[0])

    def _start_index(self) -> int:
        """By default, where the live estimators started, so that a replay gives their numbers."""
        store, run, conditions = self._store, self._run, self._conditions
        start = conditions.start_index(store, run)
        if conditions.from_step is not None or conditions.from_time_s is not None:
            return start
        start = next((each.start_index for each in store.comparisons(run) if each.kind == "live"), start)
        if run.anchor and (self._lineup.model is None or conditions.initial_error):
            # Both need a reference to start from, which a test that charges first has only afterwards.
            for samples in chunks(store, run, start):
                if (known := np.isfinite(samples.soc_reference)).any():
                    return int(samples.sample_index[known.argmax()])
        return start

    def _capacity_for_estimators(self) -> float:
        """A run's own measured capacity is known only at its end, so no estimator is told it."""
        if self._scale.basis != "measured":
            return self._scale.capacity_ah
        return self._previous_ah or scale_of(self._store, self._run).capacity_ah

    def compare(self) -> Comparison:
        run, lineup, conditions = self._run, self._lineup, self._conditions
        carried = carried_into(self._store, run, lineup) if conditions.carry else None
        first_c = Temperatures(run.temperature_c).of(self._first)[0]
        initial_soc = lineup.starting_soc(
            self._start_reference, conditions.initial_error, self._first.voltage_v[0], first_c
        )
        history = {"carried": carried and carried.parameters, "previous_capacity_ah": self._previous_ah}
        new = NewComparison(
            lineup=lineup.to_json() | history,
            start_index=self._start,
            initial_soc=initial_soc,
            initial_error=conditions.initial_error,
            faults=conditions.faults,
            capacity_ah=self._scale.capacity_ah,
            capacity_basis=self._scale.basis,
            tracks=lineup.tracks(run),
        )

        def make(spec: Spec) -> Estimator:
            parameters = carried.parameters if carried else None
            return lineup.create(
                spec,
                initial_soc,
                self._capacity_ah,
                carried=parameters,
                previous_capacity_ah=self._previous_ah,
            )

        with ExitStack() as stack:
            contenders = [stack.enter_context(closing(Contender(spec, make))) for spec in lineup.specs]
            record = self._replay(new, contenders)
        reference = None if math.isnan(self._start_reference) else self._start_reference
        start_s = float(self._first.time_s[0])
        return Comparison(run, record, start_s, reference, self._capacity_ah, carried, self._warnings())

    def _replay(self, new: NewComparison, contenders: Sequence[Contender]) -> ComparisonRecord:
        sensors, temperatures = FaultySensors(self._conditions), Temperatures(self._run.temperature_c)
        rescaled = self._scale.stretch != 1
        with self._store.adding_comparison(self._run, new, own_reference=rescaled) as pending:
            for samples in chunks(self._store, self._run, self._start):
                readings = *sensors.read(samples.current_a, samples.voltage_v), temperatures.of(samples)
                reference = self._scale.reference(samples)
                for contender in contenders:
                    if (estimates := contender.run(samples.time_s, *readings)) is not None:
                        contender.scorer.add(samples.time_s, reference, estimates, samples.voltage_v)
                        series = EstimateSeries(int(samples.sample_index[0]), **vars(estimates))
                        pending.append(contender.label, series, reference if rescaled else None)
            for contender in contenders:
                pending.finish(contender.label, **contender.outcome())
        return pending.record

    def _warnings(self) -> list[str]:
        run, model = self._run, self._lineup.model
        warnings = [] if run.anchor else [f"{no_reference(run)}. Only the voltage is scored"]
        if model and not _alike(model.capacity_ah, run.capacity_ah or model.capacity_ah, self._scale):
            warnings.append(
                f"the model is of a {model.capacity_ah:g} Ah cell, but run {run.label} is rated "
                f"{run.capacity_ah:g} Ah"
            )
        if run.outcome == "running":
            warnings.append(
                f"run {run.label} is still running; its first {run.sample_count} samples are scored"
            )
        return warnings


def _alike(model_ah: float, rated_ah: float, scale: Scale) -> bool:
    return any(math.isclose(model_ah, each, rel_tol=LIKE_CAPACITY) for each in (rated_ah, scale.capacity_ah))


def compare(store: Store, run: RunRef, lineup: Lineup, conditions: Conditions | None = None) -> Comparison:
    """Replays a run through the lineup, and stores the estimates and the scores."""
    return Replay(store, run, lineup, conditions or Conditions()).compare()
