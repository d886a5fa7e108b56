"""What every request handler needs."""

from typing import Annotated

from fastapi import Depends, Query, Request
from fastapi.responses import HTMLResponse
from starlette.exceptions import HTTPException

from bench.pages.history import Window
from bench.pages.ranking import Ranker
from bench.pages.rendering import templates
from bench.web.access import Access
from db.errors import DataError
from db.records import ComparisonRecord, RunRecord
from db.store import Store

MAX_OVERLAID_RUNS = 16
_SCORING_PATIENCE_S = 0.25


class Site:
    def __init__(self, store: Store, access: Access) -> None:
        self.store = store
        self.access = access
        self.ranker = Ranker(store, _SCORING_PATIENCE_S)
        self._templates = templates("bench.web")

    def page(self, request: Request, template: str, status: int = 200, **values: object) -> HTMLResponse:
        shared = {
            "request": request,
            "database": self.store.name,
            "unlocked": self.access.is_unlocked(request),
        }
        html = self._templates.get_template(template).render(shared | values)
        return HTMLResponse(html.encode(errors="replace"), status)


def _site(request: Request) -> Site:
    site: Site = request.app.state.site
    return site


ThisSite = Annotated[Site, Depends(_site)]


def _run(site: ThisSite, number: int) -> RunRecord:
    try:
        return site.store.run(number)
    except DataError:
        raise HTTPException(404, f"There is no run {number}.") from None


ThisRun = Annotated[RunRecord, Depends(_run)]


def _comparison(site: ThisSite, run: ThisRun, comparison: int | None = None) -> ComparisonRecord | None:
    """The one that the address names, or else the one that is going on, or else the latest."""
    if comparison is None and run.outcome != "running":
        return site.store.latest_comparison(run)
    for record in reversed(site.store.comparisons(run)):
        if record.id == comparison or (comparison is None and record.kind == "live"):
            return record
    if comparison is None:
        return None
    raise HTTPException(404, f"Run {run.number} has no comparison {comparison}.")


def _chosen_runs(site: ThisSite, run: Annotated[list[int] | None, Query()] = None) -> list[RunRecord]:
    if not run or len(run) > MAX_OVERLAID_RUNS:
        raise HTTPException(400, f"Choose from 1 to {MAX_OVERLAID_RUNS} runs to overlay.")
    return [_run(site, number) for number in dict.fromkeys(run)]


_Time = Annotated[float | None, Query(allow_inf_nan=False)]


def _window(from_s: _Time = None, to_s: _Time = None) -> Window:
    return Window(from_s, to_s)


ThisComparison = Annotated[ComparisonRecord | None, Depends(_comparison)]
ChosenRuns = Annotated[list[RunRecord], Depends(_chosen_runs)]
ThisWindow = Annotated[Window, Depends(_window)]
