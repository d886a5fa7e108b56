"""The winner, chosen on some runs, and the ranking on the others."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

from bench.sweep.candidates import Candidate
from bench.sweep.ledger import Score

ScoresByRun = Mapping[str, Sequence[Score]]
"""For each run's label, a score for each set of conditions."""


@dataclass(frozen=True)
class Summary:
    """Over some runs and all conditions. One failure makes the mean and the worst infinite."""

    rmse_points: float
    worst_rmse_points: float
    by_run: Mapping[str, float]
    failure: str | None

    @classmethod
    def of(cls, scores: ScoresByRun) -> Self:
        by_run = {run: _mean([score.rmse_points for score in each]) for run, each in scores.items()}
        flat = [(run, score) for run, each in scores.items() for score in each]
        failure = next((f"on run {run}, {score.failure}" for run, score in flat if score.failure), None)
        return cls(_mean(list(by_run.values())), max(score.rmse_points for _, score in flat), by_run, failure)

    def to_json(self) -> dict[str, Any]:
        return {
            "rmse_points": self.rmse_points,
            "worst_rmse_points": self.worst_rmse_points,
            "runs": [{"run": run, "rmse_points": points} for run, points in self.by_run.items()],
        }


@dataclass(frozen=True, eq=False)
class Standing:
    candidate: Candidate
    choosing: Summary
    held_out: Summary

    @property
    def failure(self) -> str | None:
        return self.choosing.failure or self.held_out.failure


def choose(standings: Sequence[Standing]) -> Standing | None:
    """By the choosing runs alone. A tie goes to the first in the grid."""
    best = min(standings, key=lambda standing: standing.choosing.rmse_points)
    return None if best.choosing.failure else best


def rank(standings: Sequence[Standing]) -> list[Standing]:
    """By the held-out runs, and those that failed anywhere last."""
    return sorted(standings, key=lambda each: (each.failure is not None, each.held_out.rmse_points))


def _mean(values: Sequence[float]) -> float:
    return math.fsum(values) / len(values)
