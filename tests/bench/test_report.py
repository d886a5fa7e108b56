import json
import re

import pytest

from db.records import NewRun
from db.store import Store
from tests.bench.stored_runs import MARKUP, LiveRun, add_scored_run, discharge


@pytest.fixture
def store(tmp_path):
    with Store(tmp_path / "cellbench.db", create=True) as store:
        yield store


@pytest.fixture
def report(cellbench, tmp_path):
    """The page without its two programs, and its charts' panels by title."""

    def write(*arguments):
        assert cellbench("report", *arguments, "-o", "r.html", "--json").json["output"] == "r.html"
        page, _, scripts = (tmp_path / "r.html").read_text(encoding="utf-8").partition("</main>")
        assert "plotly.js v" in scripts
        panels = {}
        for chart in re.findall(r'<script type="application/json">(.*?)</script>', page):
            for panel in json.loads(chart)["panels"]:
                panels.setdefault(panel["title"], []).append({line["name"]: line for line in panel["lines"]})
        return page, panels

    return write


def test_a_campaign_has_the_figures_scores_and_provenance(store, report):
    provenance = {"version": "9.9", "identities": {"load": "Siglent,SDL1020X"}, "profile": [0.0] * 9999}
    for temperature_c, points in ((25, 1), (25, 2), (-10, 4)):
        errors = {"coulomb": 20, "ekf": points}
        add_scored_run(store, errors, campaign="c", temperature_c=temperature_c, provenance=provenance)
    add_scored_run(store, {"other": 1})
    page, panels = report("--campaign", "c")
    (errors,) = panels["RMSE (points of SOC)"]
    assert (errors["ekf"]["x"], errors["ekf"]["y"]) == (["-10 °C", "25 °C"], [4, 1.5])
    assert [set(lines) for lines in panels["State of charge (%)"]] == [
        {"coulomb", "ekf", "Reference SOC"}
    ] * 3
    assert panels["Error (points of SOC)"][2]["ekf"]["y"] == pytest.approx([4] * 600)
    (ocv,), (r0,), (tau,) = (panels[title] for title in ("Open-circuit voltage (V)", "R0 (mΩ)", "τ1 (s)"))
    assert (ocv["25 °C"]["x"], ocv["25 °C"]["y"]) == ([0, 100], [3, 4])
    assert (r0["25 °C"]["y"], tau["25 °C"]["y"]) == ([50, 50], [10, 10])
    assert page.count("RMSE 7.0 mV") == 3
    assert re.findall(r'best">([\d.]+)', page) == ["1.00", "2.00", "4.00"]
    for fact in ("Siglent,SDL1020X", "9.9", store.run(1).uuid, "9991 more"):
        assert fact in page
    assert "imulated" not in page.partition("<body>")[2]
    assert not re.search(r'(src|href)="[^#]', page)


def test_simulated_and_fitted_runs_do_not_flatter_the_means(store, report):
    add_scored_run(store, {"ekf": 3})
    add_scored_run(store, {"ekf": 0.1}, trained_on=["ekf"])
    add_scored_run(store, {"ekf": 0.2}, simulated=True)
    page, panels = report(1, 2, 3)
    assert [lines["ekf"]["y"] for lines in panels["RMSE (points of SOC)"]] == [[3], [0.2]]
    assert "Some of these runs are simulated" in page
    assert "fitted to this run</span>" in page


def test_names_stay_text(store, report):
    add_scored_run(store, {MARKUP: 1}, name=MARKUP, cell=MARKUP, provenance={"file": MARKUP})
    page, panels = report(1, "--title", MARKUP)
    assert "<img" not in page
    assert MARKUP in panels["Error (points of SOC)"][0]


def test_runs_without_estimators_or_stored_scores(store, report):
    store.add_run(NewRun(), discharge())
    assert "No estimator has run" in report(1)[0]
    LiveRun(store).advance(50)
    assert report(2)[1]["RMSE (points of SOC)"][0]["coulomb"]["y"] == [3]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["-o", "r.html"], "either"),
        (["1", "--campaign", "c", "-o", "r.html"], "either"),
        (["--campaign", "d", "-o", "r.html"], "it has c"),
        (["1", "9", "-o", "r.html"], "no run '9'"),
        (["1", "-o", "cellbench.db"], ".html"),
        (["1", "-o", "missing/r.html"], "missing"),
    ],
)
def test_bad_input_overwrites_nothing(store, cellbench, tmp_path, arguments, cause):
    store.add_run(NewRun(campaign="c"), discharge(2))
    (tmp_path / "r.html").write_text("kept")
    outcome = cellbench("report", *arguments)
    assert outcome.status == 2
    assert cause in outcome.err
    assert (tmp_path / "r.html").read_text() == "kept"
