"""Which estimator was best at each temperature, from stored scores, comparing like with like."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby
from statistics import fmean
from typing import Any

import sqlalchemy as sa

from db import schema
from db.errors import DataError
from db.records import Document, RunRecord
from db.rows import among
from db.store import Store

Score = sa.Row[Any]


@dataclass(frozen=True)
class Standing:
    estimator: str
    rank: int | None
    """None when the estimator could not be ranked; `remark` says why."""
    mean: float | None = None
    """Infinite for `converge_s` when the estimator never converged on some run."""
    worst: float | None = None
    remark: str | None = None


@dataclass(frozen=True)
class Ranking:
    """The estimators that met the same runs under the same conditions, best first."""

    temperature_c: float | None
    simulated: bool
    initial_error: float | None
    faults: Document
    capacity_basis: str
    runs: Sequence[int]
    standings: Sequence[Standing]

    @property
    def best(self) -> Standing | None:
        return next((each for each in self.standings if each.rank == 1 and each.mean != math.inf), None)


def rank(store: Store, runs: Sequence[RunRecord], score: str = "rmse_points") -> list[Ranking]:
    """By each estimator's latest score on each run. Sweeps, and runs it was made from, do not count."""
    if score not in schema.SCORES:
        raise DataError(f"there is no score {score!r}; choose from {', '.join(schema.SCORES)}")
    by_number = {run.number: run for run in runs}
    groups: dict[tuple[Any, ...], list[Score]] = defaultdict(list)
    for row in _newest_first(store, list(by_number), score):
        run = by_number[row.run]
        temperature_c = None if run.temperature_c is None else float(round(run.temperature_c))
        initial_error = None if row.initial_error is None else round(row.initial_error, 3)
        faults = tuple(sorted((name, size) for name, size in row.faults.items() if size))
        groups[temperature_c, run.simulated, initial_error, faults, row.capacity_basis].append(row)
    rankings = [
        Ranking(temperature_c, simulated, error, dict(faults), basis, *_standings(scores))
        for (temperature_c, simulated, error, faults, basis), scores in groups.items()
    ]
    return sorted(rankings, key=_order)


def _order(ranking: Ranking) -> tuple[Any, ...]:
    temperature_c = math.inf if ranking.temperature_c is None else ranking.temperature_c
    return ranking.simulated, temperature_c, str(ranking.faults), abs(ranking.initial_error or 0.0)


def _newest_first(store: Store, runs: list[int], score: str) -> list[Score]:
    comparison, track = schema.comparisons.c, schema.tracks.c
    value = sa.func.coalesce(track[score], math.inf) if score == "converge_s" else track[score]
    scored = track["rmse_points" if score == "converge_s" else score].is_not(None)
    query = (
        sa.select(*comparison["run", "start_index", "initial_error", "faults", "capacity_basis"])
        .add_columns(track.label, track.trained_on, track.failure, value.label("value"))
        .select_from(schema.comparisons.join(schema.tracks))
        .where(among(comparison.run, runs))
        .where(~comparison.pending, comparison.kind != "sweep", scored | track.failure.is_not(None))
        .order_by(comparison.run, comparison.created_at.desc(), comparison.id.desc())
    )
    with store.database.reading() as connection:
        return list(connection.execute(query).all())


def _standings(scores: list[Score]) -> tuple[list[int], list[Standing]]:
    fair: dict[str, dict[int, Score]] = defaultdict(dict)
    for run, of_run in groupby((row for row in scores if not row.trained_on), key=lambda row: row.run):
        start_index = None
        for row in of_run:
            start_index = row.start_index if start_index is None else start_index
            if row.start_index == start_index:  # Scores over different parts of a run are not alike.
                fair[row.label].setdefault(run, row)

    shared: set[int] = set()
    remarks = {}
    for label in sorted(fair, key=lambda label: (-len(fair[label]), label)):
        if in_common := (shared & fair[label].keys() if shared else set(fair[label])):
            shared = in_common
        else:
            remarks[label] = "not scored on these runs"
    for row in scores:
        if row.label not in fair:
            why = "scored on a run it was made from" if row.trained_on else "scored from another start"
            remarks.setdefault(row.label, why)

    results = []
    for label in fair.keys() - remarks.keys():
        rows = [fair[label][run] for run in sorted(shared)]
        if failed := next((row for row in rows if row.failure is not None), None):
            remarks[label] = f"failed on run {failed.run}"
        else:
            results.append((fmean(row.value for row in rows), max(row.value for row in rows), label))
    ranked = [
        Standing(label, place, mean, worst) for place, (mean, worst, label) in enumerate(sorted(results), 1)
    ]
    return sorted(shared), ranked + [
        Standing(label, None, remark=remarks[label]) for label in sorted(remarks)
    ]
