"""What the pages' scripts ask for: stretches of charts, and controls."""

from typing import Literal

from fastapi import APIRouter, Request
from fastapi.responses import JSONResponse
from starlette.exceptions import HTTPException

from bench.pages.chart import Palette
from bench.pages.history import overlay_chart, run_chart
from bench.pages.model import stored_model, voltage_fit
from bench.web.site import ChosenRuns, ThisComparison, ThisRun, ThisSite, ThisWindow
from db.errors import DataError

router = APIRouter(prefix="/api")


@router.get("/runs/{number}/chart")
def chart(site: ThisSite, run: ThisRun, comparison: ThisComparison, window: ThisWindow) -> JSONResponse:
    return JSONResponse(run_chart(site.store, run, comparison, window, Palette()).to_json())


@router.get("/runs/{number}/fit")
def fit(site: ThisSite, run: ThisRun, comparison: ThisComparison, window: ThisWindow) -> JSONResponse:
    model = stored_model(comparison)
    if not (comparison and model and (found := voltage_fit(site.store, run, comparison, model, window))):
        raise HTTPException(404, f"Run {run.number} has no model, or no reference SOC to run it on.")
    return JSONResponse(found.chart.to_json())


@router.get("/overlay")
def overlay(site: ThisSite, runs: ChosenRuns, window: ThisWindow) -> JSONResponse:
    return JSONResponse(overlay_chart(site.store, runs, window).to_json())


@router.post("/runs/{number}/{action}")
def control(
    request: Request, site: ThisSite, run: ThisRun, action: Literal["pause", "continue", "stop"]
) -> JSONResponse:
    if action == "continue" and not run.status.get("paused"):
        raise HTTPException(409, f"Run {run.number} is not paused.")
    try:
        site.store.request(run, action, f"the web view at {request.client.host if request.client else '?'}")
    except DataError as error:
        raise HTTPException(409, str(error)) from None
    return JSONResponse({"requested": action}, 202)
