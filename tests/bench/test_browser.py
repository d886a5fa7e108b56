"""The web view and a report in Chromium."""

import os
import shutil
import threading

import pytest

from bench.report.page import write_report
from bench.web.server import WebServer
from db.store import Store
from tests.bench.brokers import command, eventually
from tests.bench.stored_runs import MARKUP, LiveRun, add_scored_run, discharge

pytestmark = pytest.mark.full

ALL_DRAWN = "[...document.querySelectorAll('.chart')].every((chart) => chart.querySelector('.main-svg'))"
VOLTAGE = "document.querySelector('.plot')?.data?.find((trace) => trace.name === 'Voltage')"


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    is_root = hasattr(os, "geteuid") and os.geteuid() == 0
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(
            executable_path=shutil.which("chromium"), chromium_sandbox=not is_root
        )


@pytest.fixture
def page(browser):
    """Fails its test on any script error, breach of the security policy or request to another address."""
    problems = []
    with browser.new_context(viewport={"width": 1300, "height": 1100}) as context:
        page = context.new_page()
        page.set_default_timeout(60_000)
        page.on("pageerror", lambda error: problems.append(error))
        page.on("console", lambda said: "Content Security" in said.text and problems.append(said.text))
        local = ("http://127.0.0.1:", "file:", "data:", "blob:")
        page.on("request", lambda request: request.url.startswith(local) or problems.append(request.url))
        yield page
    assert problems == []


@pytest.fixture
def store(tmp_path):
    with Store(tmp_path / "cellbench.db", create=True) as store:
        yield store


@pytest.fixture
def server(store):
    server = WebServer(store, "127.0.0.1", 0)
    thread = threading.Thread(target=server.run)
    thread.start()
    yield server
    server.stop()
    thread.join()


def holds(page, expression):
    return eventually(lambda: page.evaluate(expression))


def test_dragging_zooms_to_every_sample_and_back(store, server, page):
    samples = discharge(20_000)
    samples.voltage_v[10_000] = 4.9
    add_scored_run(store, {"ekf": 1, "coulomb": 20}, samples)
    page.goto(f"{server.url}runs/1")
    whole = holds(page, VOLTAGE)
    assert (len(whole["y"]) <= 2000, max(whole["y"])) == (True, 4.9)
    box = page.locator(".nsewdrag").first.bounding_box()
    page.mouse.move(box["x"] + 0.47 * box["width"], box["y"] + 50)
    page.mouse.down()
    page.mouse.move(box["x"] + 0.53 * box["width"], box["y"] + 50, steps=4)
    page.mouse.up()
    holds(page, f"{VOLTAGE}.x[0] > 0")
    seconds = [round(3600 * hours) for hours in page.evaluate(VOLTAGE)["x"]]
    assert seconds == list(range(seconds[0], seconds[-1] + 1))
    assert seconds[0] < 10_000 < seconds[-1]
    page.get_by_role("button", name="Show all").click()
    holds(page, f"{VOLTAGE}.x[0] === 0")
    page.get_by_role("button", name="coulomb").click()
    holds(page, "!document.querySelector('.plot').data.some((trace) => trace.name === 'coulomb')")
    with page.expect_download() as saving:
        page.get_by_role("button", name="Save as PNG").click()
    assert saving.value.path().read_bytes().startswith(b"\x89PNG")


def test_on_a_phone_every_page_fits_and_names_stay_text(store, server, page, tmp_path):
    for number in (1, 2):
        add_scored_run(store, {MARKUP: 1}, name=f"{number}{MARKUP}", campaign=MARKUP, cell="x" * 150)
    LiveRun(store, channel=MARKUP).advance(5)
    write_report(store, [1, 2], tmp_path / "report.html")
    page.set_viewport_size({"width": 375, "height": 700})
    paths = ["", "runs", "campaigns", "runs/3", "runs/1/model", "overlay?run=1&run=2", "runs/1"]
    for url in [*(server.url + path for path in paths), (tmp_path / "report.html").as_uri()]:
        page.goto(url)
        holds(page, ALL_DRAWN)
        assert page.evaluate("document.documentElement.scrollWidth") == 375, url
        assert page.locator("img").count() == 0
    assert page.locator(".legend button").first.inner_text() == MARKUP
    page.locator(".nsewdrag").first.hover(force=True)
    eventually(lambda: MARKUP in page.locator(".hoverlayer").first.text_content())


def test_ticked_runs_are_overlaid(store, server, page):
    for campaign in "aba":
        add_scored_run(store, {"ekf": 1}, campaign=campaign)
    page.goto(f"{server.url}runs")
    page.get_by_label("Campaign").select_option("a")
    page.get_by_role("button", name="Filter").click()
    page.get_by_text("2 found").wait_for()
    for box in page.get_by_role("checkbox").all():
        box.check()
    page.get_by_role("button", name="Overlay").click()
    page.wait_for_url("**/overlay*")
    holds(page, ALL_DRAWN)
    assert page.locator(".legend").first.inner_text().splitlines() == ["#3 25 °C", "#1 25 °C"]


def test_a_page_follows_a_test_and_says_when_it_cannot(store, server, page):
    live = LiveRun(store)
    page.goto(f"{server.url}runs/1")
    page.get_by_text("No samples here yet").wait_for()
    assert page.get_by_role("button", name="Stop").is_disabled()
    live.advance(73)
    page.locator("[data-reading=soc_reference]", has_text="89.0").wait_for()
    holds(page, f"{VOLTAGE}?.x.length === 73")
    server.stop()
    page.get_by_text("This page is out of date").wait_for()


def test_the_buttons_reach_one_channel_of_a_real_test(store, server, page, tmp_path, cellbench):
    def current_a(run):
        record = store.run(run)
        return store.samples(record, record.sample_count - 1).current_a[0]

    cellbench("init", ".")
    (tmp_path / "drain.toml").write_text('steps = ["Discharge at 1 A for 10 minutes"]')
    options = ["--bench", "sim.toml", "--cell", "cell.toml", "--no-prepare", "--initial-soc", "0.8"]
    page.on("dialog", lambda question: question.accept())
    page.goto(f"{server.url}?token={server.access.token}")
    with command(tmp_path, "sim", "--write-bench", "sim.toml", "--channels", 2, "--fast"):
        eventually((tmp_path / "sim.toml").exists)
        with command(tmp_path, "run", "drain.toml", *options) as run:
            first, second = page.locator("#run-1"), page.locator("#run-2")
            first.get_by_text("Discharge at 1 A").wait_for()
            first.get_by_role("button", name="Pause").click()
            first.locator(".badge.paused").wait_for()
            eventually(lambda: abs(current_a(1)) < 0.01 and current_a(2) < -0.9)
            first.get_by_role("button", name="Continue").click()
            eventually(lambda: current_a(1) < -0.9)
            second.get_by_role("button", name="Stop").click()
            second.locator(".badge.stopped").wait_for()

            first.get_by_role("link").click()
            count = len(holds(page, VOLTAGE)["x"])
            holds(page, f"{VOLTAGE}.x.length > {count}")
            page.locator("#ranking").get_by_text("coulomb").wait_for()
            page.get_by_role("button", name="Stop").click()
            page.locator("#heading .badge.stopped").wait_for()
            run.wait(60)
    assert "web view" in store.run(1).reason
