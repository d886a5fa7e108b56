"""A sweep from start to end: what is left to score, and what the scores say."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import asdict, dataclass
from typing import Any

from bench.errors import InputError
from bench.sweep.candidates import Candidate
from bench.sweep.grid import Grid
from bench.sweep.identity import code_digest, digest
from bench.sweep.ledger import Ledger
from bench.sweep.ranking import Standing, Summary, choose, rank
from bench.sweep.replays import SweptRun
from bench.sweep.scoring import Batch, Work, Workers
from bench.sweep.split import Split
from db.records import RunRecord
from db.store import Store

MAX_SCORES = 200_000
MAX_NAME_LENGTH = 100
BATCH_SAMPLES = 500_000
"""Over all of a batch's candidates: enough to dwarf the cost of sending it, and little to lose."""
BATCH_CANDIDATES = 50


@dataclass(frozen=True)
class SweepResult:
    name: str
    grid: Grid
    split: Split
    ranking: Sequence[Standing]
    winner: Standing | None
    """None if every candidate failed on a choosing run."""
    scores: int
    reused: int

    @property
    def simulated(self) -> bool:
        return any(run.simulated for run in self.split.runs)

    def to_json(self) -> dict[str, Any]:
        ranking = [self._standing_json(place, each) for place, each in enumerate(self.ranking, 1)]
        return {
            "sweep": self.name,
            "simulated": self.simulated,
            "score_count": self.scores,
            "reused_score_count": self.reused,
            "runs": [self._run_json(run) for run in self.split.runs],
            "conditions": [
                {"initial_error": c.initial_error, "faults": c.faults} for c in self.grid.conditions
            ],
            "winner": next((each for each in ranking if each["chosen"]), None),
            "ranking": ranking,
        }

    def _run_json(self, run: RunRecord) -> dict[str, Any]:
        return {
            "run": run.number,
            "name": run.name,
            "simulated": run.simulated,
            "held_out": run in self.split.held_out,
            "trained_on": run in self.split.trained_on,
        }

    def _standing_json(self, place: int, standing: Standing) -> dict[str, Any]:
        return {
            "rank": place,
            "candidate": standing.candidate.name,
            "estimator": standing.candidate.spec.label,
            "method": standing.candidate.spec.method,
            "settings": standing.candidate.spec.settings,
            "chosen": standing is self.winner,
            "choosing": standing.choosing.to_json(),
            "held_out": standing.held_out.to_json(),
            "failure": standing.failure,
        }


class Sweep:
    """A sweep that has been checked and is ready to run. By default it is named after what it scores."""

    def __init__(self, store: Store, grid: Grid, split: Split, name: str | None = None) -> None:
        self.grid, self.split = grid, split
        self.scores = len(grid.candidates) * len(grid.conditions) * len(split.runs)
        if self.scores > MAX_SCORES:
            raise InputError(f"{self.size} make {self.scores:,} scores, and the limit is {MAX_SCORES:,}")
        if name is not None and not (name.strip() and name.isprintable() and len(name) <= MAX_NAME_LENGTH):
            raise InputError(f"a sweep's name must be from 1 to {MAX_NAME_LENGTH} printable characters")
        self._runs = {run.number: SweptRun(store, run, grid.lineup, grid.conditions[0]) for run in split.runs}
        lineup_key = digest(code_digest(), grid.lineup.to_json())
        self._cases = {
            (number, conditions): run.key(conditions, lineup_key)
            for number, run in self._runs.items()
            for conditions in grid.conditions
        }
        self.name = name or self._default_name(lineup_key)
        self._ledger = Ledger(store, self.name)
        missing = sum(len(self._ledger.missing(case, grid.candidates)) for case in self._cases.values())
        self.reused = self.scores - missing

    @property
    def size(self) -> str:
        counts = len(self.grid.candidates), len(self.grid.conditions), len(self.split.runs)
        parts = zip(counts, ("candidate", "condition", "run"), strict=True)
        return " × ".join(f"{count:,} {noun}{'s' * (count != 1)}" for count, noun in parts)

    @property
    def warnings(self) -> list[str]:
        found = [*self.split.warnings, *(each for run in self._runs.values() for each in run.warnings)]
        if not any(each.initial_error or each.faults for each in self.grid.conditions):
            found.append(
                "with a true start and sound sensors, whatever ignores the voltage wins. "
                "Add --initial-error or --current-bias"
            )
        return found

    def run(self, workers: Workers, progress: Callable[[int, int], None] = lambda *_: None) -> SweepResult:
        """`progress` is told how many scores are done, and of how many."""
        if self.reused < self.scores:
            try:
                self._score(workers, progress)
            finally:
                self._ledger.flush()
        standings = [
            Standing(each, self._summary(each, self.split.choosing), self._summary(each, self.split.held_out))
            for each in self.grid.candidates
        ]
        return SweepResult(
            self.name, self.grid, self.split, rank(standings), choose(standings), self.scores, self.reused
        )

    def _default_name(self, lineup_key: str) -> str:
        """The same for a repeated command, even if a run has grown since."""
        runs = sorted(run.uuid for run in self.split.runs)
        conditions = [asdict(each) for each in self.grid.conditions]
        return (
            "sweep-" + digest(lineup_key, runs, conditions, [each.key for each in self.grid.candidates])[:8]
        )

    def _score(self, workers: Workers, progress: Callable[[int, int], None]) -> None:
        done = self.reused
        with closing(workers(self._work())) as results:
            for batch, outcomes in results:
                new = self._runs[batch.run].comparison(batch, outcomes)
                self._ledger.add(batch.run, self._cases[batch.run, batch.conditions], batch.candidates, new)
                done += len(outcomes)
                progress(done, self.scores)

    def _work(self) -> Work:
        """A run is read only when its turn has come, and only if it lacks scores."""
        for number, run in self._runs.items():
            data = None
            for conditions in self.grid.conditions:
                missing = self._ledger.missing(self._cases[number, conditions], self.grid.candidates)
                for candidates in _batches(missing, run.sample_count):
                    data = data or run.read()
                    yield data, Batch(number, conditions, run.initial_soc(conditions), candidates)

    def _summary(self, candidate: Candidate, runs: Sequence[RunRecord]) -> Summary:
        score, conditions = self._ledger.score, self.grid.conditions
        return Summary.of(
            {
                run.label: [score(self._cases[run.number, each], candidate) for each in conditions]
                for run in runs
            }
        )


def _batches(candidates: Sequence[Candidate], sample_count: int) -> Iterator[Sequence[Candidate]]:
    """A user's class is slow, so it goes alone."""
    yield from ([each] for each in candidates if not each.is_built_in)
    built_in = [each for each in candidates if each.is_built_in]
    size = min(max(BATCH_SAMPLES // sample_count, 1), BATCH_CANDIDATES)
    yield from (built_in[first : first + size] for first in range(0, len(built_in), size))
