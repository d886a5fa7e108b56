import asyncio
import csv
import re
import socket

import httpx
import numpy as np
import pytest

from bench.pages.ranking import Ranker
from bench.web.access import Access
from bench.web.app import create_app
from db.records import NewRun
from db.store import Store
from db.sync import sync
from tests.bench.stored_runs import MARKUP, MODEL, LiveRun, add_scored_run, discharge
from tests.postgres import postgres_server, postgres_url  # noqa: F401

TOKEN = "a-token-for-tests"
BEARER = {"Authorization": f"Bearer {TOKEN}"}
ORIGIN = "http://127.0.0.1:8050"
PAGES = ["/", "/runs", "/campaigns", "/runs/1", "/runs/1/model", "/overlay?run=1", "/report?run=1"]


class Visitor:
    """Calls the application in this process, and keeps cookies."""

    def __init__(self, store, loopback=True):
        transport = httpx.ASGITransport(create_app(store, Access(TOKEN, loopback)))
        self._client = httpx.AsyncClient(transport=transport, base_url=ORIGIN)

    def get(self, path, **options):
        return asyncio.run(self._client.get(path, **options))

    def post(self, path, **options):
        return asyncio.run(self._client.post(path, **options))

    def text(self, path):
        response = self.get(path)
        assert response.status_code == 200, response.text
        return " ".join(re.sub(r"<[^>]*>", " ", response.text).split())

    def line(self, path, panel, name):
        (found,) = (item for item in self.get(path).json()["panels"] if item["title"].startswith(panel))
        return next(line for line in found["lines"] if line["name"] == name and line["style"] != "band")


@pytest.fixture
def store(tmp_path):
    with Store(tmp_path / "web.db", create=True) as store:
        yield store


@pytest.fixture
def visitor(store):
    return Visitor(store)


def test_every_page_shows_names_as_text(store, visitor):
    names = dict.fromkeys(("name", "campaign", "cell", "sequence", "channel"), MARKUP)
    add_scored_run(store, {MARKUP: 1}, tags=["<img>"], provenance={MARKUP: {MARKUP: MARKUP}}, **names)
    LiveRun(store, **names | {"name": None}).advance(3)
    for path in [*PAGES[:-1], "/runs/2"]:
        response = visitor.get(path)
        assert "&lt;/script&gt;&lt;img" in response.text, path
        assert "<img" not in response.text, path
        assert "script-src 'self';" in response.headers["content-security-policy"]


def test_simulated_runs_are_labelled_everywhere(store, visitor):
    add_scored_run(store, {"ekf": 1}, simulated=True, campaign="c")
    for path in PAGES[:-1]:
        assert "simulated" in visitor.text(path), path


def test_an_empty_database_and_a_run_without_samples_have_pages(store, visitor):
    assert "No test is running" in visitor.text("/")
    assert "No campaigns" in visitor.text("/campaigns")
    store.start_run(NewRun())
    LiveRun(store)
    for number in (1, 2):
        for path in ("/", f"/runs/{number}", f"/overlay?run={number}", f"/report?run={number}"):
            assert visitor.get(path).status_code == 200, path
        assert visitor.get(f"/api/runs/{number}/chart").json()["panels"] == []


def test_thinning_keeps_a_peak_and_zoom_gives_every_sample(store, visitor):
    samples = discharge(6000)
    samples.voltage_v[3333] = 4.9
    add_scored_run(store, {"ekf": 2}, samples)
    whole = visitor.line("/api/runs/1/chart", "Voltage", "Voltage")
    assert len(whole["y"]) <= 2000
    assert whole["x"][np.argmax(whole["y"])] == 3333
    zoom = "/api/runs/1/chart?from_s=3000&to_s=3500"
    assert visitor.line(zoom, "Voltage", "Voltage")["y"] == pytest.approx(
        samples.voltage_v[3000:3501], abs=1e-5
    )
    assert visitor.line(zoom, "Error", "ekf")["y"] == pytest.approx([2.0] * 501)


def test_a_running_test_is_ranked_as_it_goes(store, visitor):
    live = LiveRun(store)
    live.advance(73)
    text = visitor.text("/runs/1")
    assert "Discharge at 1 A 0:01:12 in · 0:01:30 left" in text
    assert "ekf 88.0 ± 3.0 -1.00 1.00 coulomb 92.0 ± 3.0 3.00 3.00" in text
    live.advance(72)
    assert "ekf 87.0 ± 3.0 -1.00 1.00" in visitor.text("/api/runs/1/live")


def test_each_estimate_is_scored_once_and_a_partial_score_says_so(store):
    live, ranker = LiveRun(store), Ranker(store)
    for count in (10, 20, 30):
        live.advance(10)
        ranking = ranker.rank(store.run(1), store.latest_comparison(1))
        assert [standing.scores["sample_count"] for standing in ranking.standings] == [count, count]
    assert Ranker(store, patience_s=-1).rank(store.run(1), store.latest_comparison(1)).share_scored == 0


def test_all_channels_show_with_one_that_hit_a_limit(store, visitor):
    store.finish_run(LiveRun(store, channel="old").number, "completed")
    runs = [LiveRun(store, channel=name) for name in ("ch10", "ch2", "ch1")]
    store.finish_run(runs[1].number, "limit", "too hot")
    page = visitor.get("/").text
    assert re.findall(r"<h2><a [^>]*>(\w+)", page) == ["ch1", "ch2", "ch10"]
    assert "Too hot" in page


@pytest.mark.parametrize(
    ("query", "numbers"),
    [
        ("campaign=&temperature_c=&since=", [3, 2, 1]),
        ("campaign=a%26b", [2, 1]),
        ("campaign=a%26b&temperature_c=0", [2]),
        ("tag=good", [3]),
        ("search=COLD", [2]),
        ("until=2001-01-01", []),
        ("since=2001-01-01&until=9999-12-31", [3, 2, 1]),
        ("page=2", []),
    ],
)
def test_filters(store, visitor, query, numbers):
    for description in (
        {"campaign": "a&b"},
        {"campaign": "a&b", "temperature_c": 0, "name": "cold"},
        {"tags": ["good"]},
    ):
        store.add_run(NewRun(**description), discharge(2))
    response = visitor.get(f"/runs?{query}")
    assert response.status_code == 200
    assert re.findall(r'name="run" value="(\d+)"', response.text) == [str(number) for number in numbers]


def test_the_model_its_fit_and_the_downloads(store, visitor):
    add_scored_run(store, {"ekf": 1})
    assert "RMSE 7.0 mV; it was not fitted to this run" in visitor.text("/runs/1/model")
    assert visitor.line("/api/runs/1/fit?to_s=9", "Model minus", "Error")["y"] == pytest.approx([7.0] * 10)
    assert visitor.get("/runs/1/model.json").json() == MODEL.to_json()
    rows = list(csv.DictReader(visitor.get("/runs/1/data.bdf.csv").text.splitlines()))
    assert (len(rows), float(rows[0]["SOC ekf / 1"])) == (600, pytest.approx(0.91))


def test_bad_addresses_are_explained(store, visitor):
    store.add_run(NewRun(), discharge(2))
    missing = ["/runs/7", "/runs/-1", "/runs/" + "9" * 30, "/runs/1?comparison=9", "/runs/1/model", "/docs"]
    missing += ["/static/..%2Fapp.py", "/api/runs/1/fit", "/overlay?run=7"]
    bad = [
        "/runs/x",
        "/runs?page=0",
        "/runs?since=x",
        "/runs?temperature_c=nan",
        "/runs?cell=%00",
        "/overlay",
    ]
    bad += ["/report", "/report?campaign=x", "/api/runs/1/chart?from_s=nan", "/overlay?" + "run=1&" * 17]
    statuses = {path: visitor.get(path).status_code for path in missing + bad}
    assert statuses == dict.fromkeys(missing, 404) | dict.fromkeys(bad, 400)


def test_controls_need_the_token_and_this_origin(store, visitor):
    LiveRun(store).advance(1)
    stop = "/api/runs/1/stop"
    for headers in ({}, {"Origin": ORIGIN}, {"Authorization": "Bearer no"}, BEARER | {"Origin": "null"}):
        assert visitor.post(stop, headers=headers).status_code == 403
    assert visitor.get("/?token=wrong-é").status_code == 401
    unlocking = visitor.get(f"/runs?cell=a&token={TOKEN}")
    assert unlocking.headers["location"] == "/runs?cell=a"
    assert "HttpOnly" in unlocking.headers["set-cookie"]
    for headers in ({}, {"Origin": "http://127.0.0.1:9"}, {"Origin": "http://other.example"}):
        assert visitor.post(stop, headers=headers).status_code == 403
    assert visitor.get(stop).status_code == 405
    assert store.take_requests([1]) == []
    assert visitor.post("/api/runs/1/pause", headers={"Origin": ORIGIN}).status_code == 202
    assert Visitor(store).post(stop, headers=BEARER).status_code == 202
    assert [request for _, request, _ in store.take_requests([1])] == ["pause", "stop"]


def test_only_a_paused_run_continues_and_only_a_running_one_stops(store, visitor):
    live = LiveRun(store)
    assert visitor.post("/api/runs/1/continue", headers=BEARER).status_code == 409
    assert visitor.post("/api/runs/1/skip", headers=BEARER).status_code == 400
    live.advance(1, paused=True)
    assert visitor.post("/api/runs/1/continue", headers=BEARER).status_code == 202
    store.finish_run(1, "completed")
    assert visitor.post("/api/runs/1/stop", headers=BEARER).status_code == 409


@pytest.mark.parametrize(
    ("loopback", "headers"),
    [
        (False, {}),
        (True, {"Host": "rebound.example:8050"}),
        (True, {"Host": "127.0.0.1.rebound.example"}),
        (True, {"X-Forwarded-For": "192.0.2.1"}),
    ],
)
def test_all_but_a_local_browser_need_the_token_for_everything(store, loopback, headers):
    add_scored_run(store, {"ekf": 1}, campaign="confidential")
    visitor = Visitor(store, loopback)
    for path in [*PAGES[:4], "/api/runs/1/chart", "/runs/1/data.bdf.csv", "/static/live.js"]:
        refusal = visitor.get(path, headers=headers)
        assert refusal.status_code == 401
        assert not re.search(r"confidential|web\.db", refusal.text)
        assert visitor.get(path, headers=headers | BEARER).status_code == 200


def test_unlocking_never_leads_to_another_site(visitor):
    assert visitor.get(f"{ORIGIN}//other.example/?token={TOKEN}").headers["location"] == "/other.example/"


@pytest.mark.full
def test_every_page_works_on_postgresql(store, postgres_url):  # noqa: F811
    add_scored_run(store, {"ekf": 1}, campaign="c")
    LiveRun(store).advance(5)
    with Store(postgres_url, create=True) as central:
        sync(store, central)
        visitor = Visitor(central)
        for path in [*PAGES, "/runs?campaign=c&since=2001-01-01", "/runs/1/data.bdf.csv"]:
            assert visitor.get(path).status_code == 200, path
        assert visitor.get("/api/runs/1/chart").json() == Visitor(store).get("/api/runs/1/chart").json()
        assert "Control it on" in visitor.text("/runs/2")
        assert visitor.post("/api/runs/2/stop", headers=BEARER).status_code == 409


def test_serve_says_why_it_cannot_start(store, cellbench, tmp_path):
    assert cellbench("serve").status == 2
    assert not (tmp_path / "cellbench.db").exists()
    assert "characters" in cellbench("serve", "--db", "web.db", "--token", "short").err
    assert cellbench("serve", "--db", "web.db", "--host", "").status == 2
    with socket.create_server(("127.0.0.1", 0)) as taken:
        outcome = cellbench("serve", "--db", "web.db", "--port", taken.getsockname()[1])
    assert outcome.status == 1
    assert "--port" in outcome.err
