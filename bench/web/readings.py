"""The latest state of running tests."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

from db.records import ComparisonRecord, RunRecord, Sample
from db.store import Store

_TROUBLE = ("limit", "failed", "interrupted")
_TROUBLE_IS_NEWS_FOR = timedelta(days=1)


@dataclass(frozen=True)
class LatestEstimate:
    soc: float
    soc_std: float
    error: float


def last_sample(store: Store, run: RunRecord) -> Sample | None:
    samples = store.samples(run, run.sample_count - 1, run.sample_count)
    return Sample(*(getattr(samples, name).item() for name in Sample._fields)) if len(samples) else None


def latest_estimates(store: Store, comparison: ComparisonRecord) -> dict[str, LatestEstimate]:
    found = {}
    for track in comparison.tracks:
        last = (track.next_index - 1, track.next_index)
        if not track.failure and len(series := store.estimates(track, *last)):
            error = series.soc - store.reference(comparison, *last)
            found[track.label] = LatestEstimate(series.soc.item(), series.soc_std.item(), error.item())
    return found


def current_runs(runs: Sequence[RunRecord]) -> list[RunRecord]:
    """Running tests, and what an operator must not miss: channels that ended meanwhile, or in trouble."""
    running = [run for run in runs if run.outcome == "running"]
    now = datetime.now(UTC)
    since = min((run.started_at for run in running), default=now)
    latest_ended = {_place(run): run for run in runs if run.source == "bench" and run.outcome != "running"}
    for run in running:
        latest_ended.pop(_place(run), None)
    news = [
        run
        for run in latest_ended.values()
        if run.updated_at > (now - _TROUBLE_IS_NEWS_FOR if run.outcome in _TROUBLE else since)
    ]
    return sorted([*running, *news], key=lambda run: [_naturally(name) for name in _place(run)])


def _place(run: RunRecord) -> tuple[str, str]:
    return run.origin or "", run.channel or ""


def _naturally(name: str) -> str:
    """Sorts ch2 before ch10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(10), name)
