"""The pages and downloads."""

from typing import Annotated

from fastapi import APIRouter, Query, Request
from fastapi.responses import HTMLResponse, JSONResponse, StreamingResponse
from starlette.exceptions import HTTPException

from bench.pages.chart import Palette
from bench.pages.history import Window, voltage_by_charge_chart
from bench.pages.model import parameter_charts, stored_model, voltage_fit
from bench.pages.ranking import error_charts
from bench.report.page import render_report
from bench.web.browsing import RUNS_PER_PAGE, RunFilter, by_campaign, filter_choices
from bench.web.readings import current_runs, last_sample, latest_estimates
from bench.web.site import ChosenRuns, ThisComparison, ThisRun, ThisSite
from db.exporting import bdf_csv_chunks

router = APIRouter()

_LATEST_RUNS = 10


@router.get("/")
@router.get("/api/live")
def live(request: Request, site: ThisSite) -> HTMLResponse:
    runs = site.store.runs()
    channels = [(run, last_sample(site.store, run)) for run in current_runs(runs)]
    return site.page(request, "live.html", channels=channels, runs=runs[::-1][:_LATEST_RUNS])


@router.get("/runs")
def runs(request: Request, site: ThisSite, chosen: Annotated[RunFilter, Query()]) -> HTMLResponse:
    found = chosen.select(site.store)
    first = (chosen.page - 1) * RUNS_PER_PAGE
    return site.page(
        request,
        "runs.html",
        runs=found[first : first + RUNS_PER_PAGE],
        count=len(found),
        has_older=len(found) > first + RUNS_PER_PAGE,
        chosen=chosen,
        choices=filter_choices(site.store.runs()),
    )


@router.get("/campaigns")
def campaigns(request: Request, site: ThisSite) -> HTMLResponse:
    return site.page(request, "campaigns.html", campaigns=by_campaign(site.store.runs()))


@router.get("/runs/{number}")
@router.get("/api/runs/{number}/live")
def one_run(request: Request, site: ThisSite, run: ThisRun, comparison: ThisComparison) -> HTMLResponse:
    store, refreshing = site.store, request.url.path.startswith("/api/")
    return site.page(
        request,
        "run.html",
        run=run,
        comparison=comparison,
        comparisons=[] if refreshing else store.comparisons(run),
        provenance={} if refreshing else store.provenance(run),
        notes=[] if refreshing else store.notes(run),
        sample=last_sample(store, run),
        ranking=comparison and site.ranker.rank(run, comparison),
        latest=latest_estimates(store, comparison) if comparison else {},
        events=store.events(run),
        palette=Palette(track.label for track in (comparison.tracks if comparison else ())),
    )


@router.get("/runs/{number}/model")
def model(request: Request, site: ThisSite, run: ThisRun, comparison: ThisComparison) -> HTMLResponse:
    if not (comparison and (cell_model := stored_model(comparison))):
        raise HTTPException(404, f"No model is stored with run {run.number}.")
    return site.page(
        request,
        "model.html",
        run=run,
        comparison=comparison,
        model=cell_model,
        charts=parameter_charts(cell_model),
        fit=voltage_fit(site.store, run, comparison, cell_model, Window()),
    )


@router.get("/overlay")
def overlay(request: Request, site: ThisSite, runs: ChosenRuns) -> HTMLResponse:
    comparisons = [(run, site.store.latest_comparison(run)) for run in runs]
    rankings = [site.ranker.rank(run, comparison) for run, comparison in comparisons if comparison]
    labels = dict.fromkeys(track.label for ranking in rankings for track in ranking.comparison.tracks)
    scored = [ranking for ranking in rankings if ranking.share_scored == 1]
    return site.page(
        request,
        "overlay.html",
        runs=runs,
        by_charge=voltage_by_charge_chart(site.store, runs),
        error_charts=error_charts(scored, Palette(labels)),
    )


@router.get("/runs/{number}/model.json")
def model_file(run: ThisRun, comparison: ThisComparison) -> JSONResponse:
    if not (cell_model := stored_model(comparison)):
        raise HTTPException(404, f"No model is stored with run {run.number}.")
    return JSONResponse(cell_model.to_json(), headers=_download(f"run-{run.number}-model.json"))


@router.get("/runs/{number}/data.bdf.csv")
def data(site: ThisSite, run: ThisRun) -> StreamingResponse:
    headers = _download(f"run-{run.number}{'-simulated' if run.simulated else ''}.bdf.csv")
    return StreamingResponse(bdf_csv_chunks(site.store, run), headers=headers, media_type="text/csv")


@router.get("/report")
def report(
    site: ThisSite, run: Annotated[list[int] | None, Query()] = None, campaign: str = ""
) -> HTMLResponse:
    runs = run or by_campaign(site.store.runs()).get(campaign, [])[::-1]
    page = render_report(site.store, runs, campaign and f"Campaign {campaign}")
    return HTMLResponse(page.encode(errors="replace"), headers=_download("cellbench-report.html"))


def _download(name: str) -> dict[str, str]:
    return {"Content-Disposition": f'attachment; filename="{name}"'}
