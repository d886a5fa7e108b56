"""The estimators of a running test. They read stored samples, exactly as a replay does."""

from typing import Any

import numpy as np

from bench.comparison import carried_into, score_track
from bench.contender import Contender
from bench.control.job import Job
from bench.control.journal import Journal
from bench.health import previous_capacity_ah
from bench.logs import Temperatures
from db.records import ComparisonRecord, EstimateSeries, NewComparison, Samples
from db.store import Store
from estimators.base import Estimator
from estimators.registry import Spec


def warm_up(job: Job) -> None:
    """Compiles the estimators, and refuses any that cannot be made, before an output goes on."""
    for spec in job.lineup.specs:
        contender = Contender(spec, lambda spec: job.lineup.create(spec, 0.5, job.cell.capacity_ah))
        contender.close()


class LiveEstimation:
    """A resumed run is replayed from its start, which restores every estimator's state."""

    def __init__(self, store: Store, job: Job, journal: Journal) -> None:
        self._store, self._job, self._journal = store, job, journal
        self._temperatures = Temperatures(journal.run.temperature_c)
        self._contenders: dict[int, Contender] = {}
        self._comparison = next(
            (each for each in store.comparisons(journal.run) if each.kind == "live"), None
        )
        if self._comparison:
            self._create(self._comparison)

    @property
    def labels(self) -> dict[int, str]:
        return {track: contender.label for track, contender in self._contenders.items()}

    def failures(self) -> dict[str, str]:
        return {each.label: each.failure for each in self._contenders.values() if each.failure}

    def estimate(self, samples: Samples) -> dict[int, EstimateSeries]:
        """By track. Takes a run's samples in order; if it raises, the same ones can be given again."""
        self._comparison = self._comparison or self._start(samples)
        first = int(samples.sample_index[0])
        if self._comparison is None or (start := max(first, self._comparison.start_index)) >= first + len(
            samples
        ):
            return {}
        samples = _from(samples, start - first)
        readings = samples.time_s, samples.current_a, samples.voltage_v, self._temperatures.of(samples)
        results = {track: contender.run(*readings) for track, contender in self._contenders.items()}
        return {track: EstimateSeries(start, **vars(each)) for track, each in results.items() if each}

    def finish(self) -> None:
        if self._comparison is None:
            return
        for track in self._comparison.tracks:
            outcome = self._contenders[track.id].outcome()
            if "scores" in outcome:
                outcome["scores"] = score_track(self._store, self._comparison, track).to_json()
            self._store.finish_track(track, **outcome)

    def close(self) -> None:
        for contender in self._contenders.values():
            contender.close()

    def _start(self, samples: Samples) -> ComparisonRecord | None:
        """Starts as soon as there is something to start from."""
        job, run, lineup = self._job, self._journal.run, self._job.lineup
        can_start = np.isfinite(samples.soc_reference)
        if lineup.model is not None and (job.initial_error is None or not job.sequence_anchors):
            can_start |= np.isfinite(samples.voltage_v)
        if job.initial_error is not None:
            main_from = self._journal.main_from_index
            can_start &= main_from is not None and samples.sample_index >= main_from
        if not lineup.specs or not can_start.any():
            return None
        first = _from(samples, int(can_start.argmax()))
        error = job.initial_error or 0.0
        celsius = Temperatures(run.temperature_c).of(first)[0]
        carried = carried_into(self._store, run, lineup) if job.carry else None
        history = {
            "carried": carried and carried.parameters,
            "previous_capacity_ah": previous_capacity_ah(self._store, run),
        }
        new = NewComparison(
            kind="live",
            lineup=lineup.to_json() | history,
            start_index=int(first.sample_index[0]),
            initial_soc=lineup.starting_soc(first.soc_reference[0], error, first.voltage_v[0], celsius),
            initial_error=error,
            capacity_ah=job.cell.capacity_ah,
            tracks=lineup.tracks(run),
        )
        comparison = self._store.start_comparison(run, new)
        self._create(comparison)
        return comparison

    def _create(self, comparison: ComparisonRecord) -> None:
        lineup, capacity_ah, initial_soc = (
            self._job.lineup,
            self._job.cell.capacity_ah,
            comparison.initial_soc,
        )
        history: dict[str, Any] = {key: comparison.lineup[key] for key in ("carried", "previous_capacity_ah")}
        assert initial_soc is not None

        def make(spec: Spec) -> Estimator:
            return lineup.create(spec, initial_soc, capacity_ah, **history)

        specs = {spec.label: spec for spec in lineup.specs}
        self._contenders = {track.id: Contender(specs[track.label], make) for track in comparison.tracks}


def _from(samples: Samples, offset: int) -> Samples:
    return Samples(**{name: column[offset:] for name, column in vars(samples).items()}) if offset else samples
