"""Writing the report."""

import base64
import hashlib
import json
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path

from markupsafe import Markup

from bench.errors import InputError
from bench.pages.chart import Chart, Palette
from bench.pages.history import Window, run_chart
from bench.pages.model import VoltageFit, parameter_charts, stored_model, voltage_fit
from bench.pages.ranking import Ranker, Ranking, error_charts
from bench.pages.rendering import PLOTLY_SCRIPT, STATIC, templates
from db.records import Document, EventRecord, Note, RunRecord, RunRef
from db.store import Store
from db.text import check_replaceable, starts_with, write_atomically
from estimators.model import CellModel

_HEADING = "<!doctype html><!-- A Cellbench report -->"
MAX_RUNS = 500
_POINTS_SHARED_BY_RUNS = 20_000
_FEWEST_POINTS, _MOST_POINTS = 200, 2000


@dataclass(frozen=True)
class _Section:
    run: RunRecord
    ranking: Ranking | None
    chart: Chart
    model: CellModel | None
    fit: VoltageFit | None
    provenance: Document
    notes: Sequence[Note]
    problems: Sequence[EventRecord]


def write_report(store: Store, runs: Sequence[RunRef], path: str | Path, title: str | None = None) -> None:
    """Write one HTML page that needs no network. Each run appears with its latest comparison."""
    check_replaceable(path, "a report", lambda old: starts_with(old, _HEADING))
    page = render_report(store, runs, title)
    with write_atomically(Path(path)) as temporary:
        temporary.write_bytes(page.encode(errors="replace"))


def render_report(store: Store, runs: Sequence[RunRef], title: str | None = None) -> str:
    if not 0 < len(runs) <= MAX_RUNS:
        raise InputError(f"a report takes from 1 to {MAX_RUNS} runs, not {len(runs)}")
    records = list({record.number: record for record in map(store.run, runs)}.values())
    points = min(max(_POINTS_SHARED_BY_RUNS // len(records), _FEWEST_POINTS), _MOST_POINTS)
    palette = Palette()
    sections = [_section(store, run, Window(max_points=points), palette) for run in records]
    rankings = [section.ranking for section in sections if section.ranking]
    scripts = [path.read_text(encoding="utf-8") for path in (PLOTLY_SCRIPT, STATIC / "charts.js")]
    template = templates("bench.report").get_template("report.html")
    return template.render(
        title=title or _default_title(records),
        sections=sections,
        rankings=rankings,
        error_charts=error_charts(rankings, palette),
        models=_distinct_models(sections),
        palette=palette,
        written_at=datetime.now(UTC),
        version=version("cellbench"),
        style=Markup((STATIC / "style.css").read_text(encoding="utf-8")),
        scripts=[Markup(script) for script in scripts],
        script_hashes=[
            base64.b64encode(hashlib.sha256(script.encode()).digest()).decode() for script in scripts
        ],
    )


def _section(store: Store, run: RunRecord, window: Window, palette: Palette) -> _Section:
    comparison = store.latest_comparison(run)
    model = stored_model(comparison)
    return _Section(
        run=run,
        ranking=Ranker(store).rank(run, comparison) if comparison else None,
        chart=run_chart(store, run, comparison, window, palette),
        model=model,
        fit=voltage_fit(store, run, comparison, model, window) if comparison and model else None,
        provenance=store.provenance(run),
        notes=store.notes(run),
        problems=[event for event in store.events(run) if event.level != "info"],
    )


def _default_title(runs: Sequence[RunRecord]) -> str:
    if len(runs) == 1:
        return f"Run {runs[0].label}"
    campaigns = {run.campaign for run in runs}
    return f"{len(runs)} runs" + (
        f" of {runs[0].campaign}" if len(campaigns) == 1 and runs[0].campaign else ""
    )


def _distinct_models(sections: Sequence[_Section]) -> list[tuple[CellModel, list[Chart], list[RunRecord]]]:
    """Each model once, with its charts and the runs that used it."""
    models: dict[str, tuple[CellModel, list[Chart], list[RunRecord]]] = {}
    for section in sections:
        if model := section.model:
            _, _, users = models.setdefault(json.dumps(model.to_json()), (model, parameter_charts(model), []))
            users.append(section.run)
    return list(models.values())
