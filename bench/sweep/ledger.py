"""A sweep's scores, stored as they come so that an interrupted sweep can carry on."""

import math
import time
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple, Self

from bench.sweep.candidates import Candidate
from bench.sweep.identity import digest
from db.records import NewComparison, RunRef, TrackDescription
from db.store import Store

STORE_EVERY_S = 0.5
STORE_EVERY_SCORES = 300
"""Few enough that a running test never waits long for the database."""


class Score(NamedTuple):
    rmse_points: float
    """Infinite for a failure."""
    failure: str | None = None

    @classmethod
    def of(cls, track: TrackDescription) -> Self:
        rmse_points = track.scores.get("rmse_points")
        if track.failure or rmse_points is None or not math.isfinite(rmse_points):
            return cls(math.inf, track.failure or "its error is not a finite number")
        return cls(rmse_points)


class Ledger:
    """A case is a run under one set of conditions, and is known by `SweptRun.key`."""

    def __init__(self, store: Store, name: str) -> None:
        self._store, self._name = store, name
        self._unstored: list[tuple[RunRef, NewComparison]] = []
        self._stored_s = -math.inf
        self._scores = {
            (each.lineup["case"], key): Score.of(track)
            for each in store.sweep_scores(name)
            for key, track in zip(each.lineup["candidates"], each.tracks, strict=True)
        }

    def missing(self, case: str, candidates: Sequence[Candidate]) -> list[Candidate]:
        return [candidate for candidate in candidates if (case, candidate.key) not in self._scores]

    def score(self, case: str, candidate: Candidate) -> Score:
        return self._scores[case, candidate.key]

    def add(self, run: int, case: str, candidates: Sequence[Candidate], new: NewComparison) -> None:
        lasting = {}
        for candidate, track in zip(candidates, new.tracks, strict=True):
            self._scores[case, candidate.key] = Score.of(track)
            # A user's class may have failed for want of time or of a module, so it gets another try.
            if candidate.is_built_in or not track.failure:
                lasting[candidate.key] = track
        if lasting:
            keys = {"case": case, "candidates": list(lasting)}
            new = replace(new, sweep=self._name, key=digest(keys), lineup=keys, tracks=list(lasting.values()))
            self._unstored.append((run, new))
        waiting = sum(len(each.tracks) for _, each in self._unstored)
        if waiting >= STORE_EVERY_SCORES or time.monotonic() - self._stored_s >= STORE_EVERY_S:
            self.flush()

    def flush(self) -> None:
        unstored, self._unstored = self._unstored, []
        self._store.add_scores(unstored)
        self._stored_s = time.monotonic()
