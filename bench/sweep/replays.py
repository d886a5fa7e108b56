"""A run set up as `compare` sets it up, for workers to score."""

from collections.abc import Sequence
from dataclasses import asdict

from bench.comparison import Replay
from bench.conditions import Conditions
from bench.logs import Temperatures, chunks
from bench.sweep.identity import code_digest, digest
from bench.sweep.scoring import Batch, Chunk, Outcome, RunData
from db.records import NewComparison, NewTrack


class SweptRun(Replay):
    @property
    def sample_count(self) -> int:
        return self._run.sample_count - self._start

    @property
    def warnings(self) -> list[str]:
        return self._warnings()

    def key(self, conditions: Conditions, lineup_key: str) -> str:
        """Covers all that a score depends on but the candidate. Stored samples never change."""
        run = self._run
        samples = run.uuid, self._start, run.sample_count, run.temperature_c
        capacities = asdict(self._scale), self._capacity_ah, self._previous_ah
        return digest(lineup_key, samples, capacities, conditions.initial_error, conditions.faults)

    def initial_soc(self, conditions: Conditions) -> float:
        first_c = Temperatures(self._run.temperature_c).of(self._first)[0]
        return self._lineup.starting_soc(
            self._start_reference, conditions.initial_error, self._first.voltage_v[0], first_c
        )

    def read(self) -> RunData:
        temperatures = Temperatures(self._run.temperature_c)
        pieces = [
            Chunk(
                each.time_s,
                each.current_a,
                each.voltage_v,
                temperatures.of(each),
                self._scale.reference(each),
            )
            for each in chunks(self._store, self._run, self._start)
        ]
        return RunData(pieces, self._lineup, self._capacity_ah, self._previous_ah, code_digest())

    def comparison(self, batch: Batch, outcomes: Sequence[Outcome]) -> NewComparison:
        tracks = [
            NewTrack(
                label=candidate.name,
                method=candidate.spec.method,
                settings=candidate.spec.settings,
                trained_on=self._lineup.trained_on(candidate.spec, self._run),
                **outcome,
            )
            for candidate, outcome in zip(batch.candidates, outcomes, strict=True)
        ]
        return NewComparison(
            kind="sweep",
            start_index=self._start,
            initial_soc=batch.initial_soc,
            initial_error=batch.conditions.initial_error,
            faults=batch.conditions.faults,
            capacity_ah=self._scale.capacity_ah,
            capacity_basis=self._scale.basis,
            tracks=tracks,
        )
