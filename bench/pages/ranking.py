"""Estimators in order of their error: from stored scores, or scored here while a test has none yet."""

import math
import threading
import time
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from statistics import fmean

import numpy as np

from bench.pages.chart import Chart, Line, Palette, Panel
from bench.pages.wording import faults_text
from db.records import ComparisonRecord, RunRecord, TrackRecord
from db.store import Store
from estimators.base import Estimates
from estimators.scores import Scorer

_CHUNK_SAMPLES = 10_000
_REMEMBERED_COMPARISONS = 256
_ERROR_TITLES = {
    "rmse_points": "RMSE (points of SOC)",
    "mae_points": "Mean absolute error (points)",
    "max_error_points": "Maximum error (points)",
}


@dataclass(frozen=True)
class Standing:
    track: TrackRecord
    scores: Mapping[str, float | None]

    @property
    def rmse_points(self) -> float:
        rmse_points = self.scores.get("rmse_points")
        return math.inf if rmse_points is None or self.track.failure else rmse_points

    @property
    def is_scored(self) -> bool:
        return self.rmse_points < math.inf


@dataclass(frozen=True)
class Ranking:
    run: RunRecord
    comparison: ComparisonRecord
    standings: Sequence[Standing]
    """The best first."""
    share_scored: float = 1.0


@dataclass
class _Progress:
    scorers: dict[int, Scorer] = field(default_factory=lambda: defaultdict(Scorer))
    next_indices: dict[int, int] = field(default_factory=dict)


class Ranker:
    """Remembers how far it has scored, so that following a test reads each estimate once."""

    def __init__(self, store: Store, patience_s: float = math.inf) -> None:
        self._store = store
        self._patience_s = patience_s
        self._progress: dict[str, _Progress] = {}
        self._lock = threading.Lock()

    def rank(self, run: RunRecord, comparison: ComparisonRecord) -> Ranking:
        tracks, share = comparison.tracks, 1.0
        unfinished = run.outcome in ("running", "interrupted") or not any(track.scores for track in tracks)
        if comparison.kind == "live" and unfinished:
            with self._lock:
                progress = self._recall(comparison)
                share = self._catch_up(run, comparison, progress)
                standings = [
                    Standing(track, progress.scorers[track.id].scores().to_json()) for track in tracks
                ]
        else:
            standings = [Standing(track, track.scores) for track in tracks]
        return Ranking(run, comparison, sorted(standings, key=lambda standing: standing.rmse_points), share)

    def _recall(self, comparison: ComparisonRecord) -> _Progress:
        progress = self._progress.pop(comparison.uuid, None) or _Progress(
            next_indices={track.id: comparison.start_index for track in comparison.tracks}
        )
        self._progress[comparison.uuid] = progress
        if len(self._progress) > _REMEMBERED_COMPARISONS:
            del self._progress[next(iter(self._progress))]
        return progress

    def _catch_up(self, run: RunRecord, comparison: ComparisonRecord, progress: _Progress) -> float:
        """Returns the share of the samples scored when patience ran out."""
        deadline, done = time.monotonic() + self._patience_s, progress.next_indices
        while behind := [track for track in comparison.tracks if done[track.id] < track.next_index]:
            start = min(done[track.id] for track in behind)
            if time.monotonic() > deadline:
                return start / max(track.next_index for track in behind)
            samples = self._store.samples(run, start, start + _CHUNK_SAMPLES)
            for track in behind:
                stop = min(track.next_index, start + _CHUNK_SAMPLES)
                if len(series := self._store.estimates(track, done[track.id], stop)):
                    at = series.sample_index - start
                    estimates = Estimates(series.soc, series.soc_std, series.voltage_v)
                    scorer = progress.scorers[track.id]
                    scorer.add(
                        samples.time_s[at], samples.soc_reference[at], estimates, samples.voltage_v[at]
                    )
                done[track.id] = max(done[track.id], stop)
        return 1.0


def error_charts(rankings: Sequence[Ranking], palette: Palette) -> dict[str, Chart]:
    """Mean errors by estimator and temperature, by title. Unlike conditions are never averaged together."""
    groups: dict[str, list[Ranking]] = defaultdict(list)
    for ranking in rankings:
        kind = "Simulated runs" if ranking.run.simulated else "Measured runs"
        faults = faults_text(ranking.comparison)
        groups[f"{kind} with {faults}" if faults else kind].append(ranking)
    charts = {title: _error_chart(group, palette) for title, group in groups.items()}
    return {title: chart for title, chart in charts.items() if chart}


def _error_chart(rankings: Sequence[Ranking], palette: Palette) -> Chart:
    fair: dict[str, dict[float, list[Standing]]] = defaultdict(lambda: defaultdict(list))
    for ranking in rankings:
        temperature_c = math.inf if ranking.run.temperature_c is None else round(ranking.run.temperature_c)
        for standing in ranking.standings:
            if standing.is_scored and not standing.track.trained_on:
                fair[standing.track.label][temperature_c].append(standing)
    temperatures_c = sorted({temperature_c for groups in fair.values() for temperature_c in groups})
    names = ["Not stated" if value == math.inf else f"{value} °C" for value in temperatures_c]

    def bars(label: str, score: str) -> Line:
        values = [[each.scores.get(score) for each in fair[label].get(at, ())] for at in temperatures_c]
        means = [fmean([value for value in group if value is not None] or [math.nan]) for group in values]
        return Line(label, names, np.array(means), palette[label], "bars")

    panels = [
        Panel(title, [bars(label, score) for label in fair], tall=score == "rmse_points", compressed=True)
        for score, title in _ERROR_TITLES.items()
    ]
    return Chart(panels, x_title="Test temperature")
