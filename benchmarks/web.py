"""How long a week-long run takes to open in the web view. Needs Chromium and the dev extra.

Stores a synthetic run with five estimators, serves it from another process, and times Chromium from the
request for the page until the chart is drawn. Ends with one line of JSON; times are medians.
"""

import argparse
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from statistics import median
from urllib.request import urlopen

import numpy as np
from playwright.sync_api import sync_playwright

from db.records import EstimateSeries, NewComparison, NewRun, NewTrack, Samples
from db.store import Store

REPEATS = 5
ESTIMATORS = ("coulomb", "ekf", "ukf", "aekf", "robust")


def store_run(path: Path, count: int) -> None:
    random = np.random.default_rng(0)
    time_s = np.arange(count, dtype=float)
    soc = 0.5 + 0.4 * np.sin(time_s / 5000)
    voltage_v = 3.3 + 0.8 * soc + random.normal(0, 0.005, count)
    samples = Samples.of(
        time_s,
        current_a=np.cos(time_s / 5000) + random.normal(0, 0.1, count),
        voltage_v=voltage_v,
        temperature_c=25 + random.normal(0, 0.05, count),
        soc_reference=soc,
    )
    tracks = [
        NewTrack(
            label=name,
            method=name,
            estimates=EstimateSeries(
                0, soc + random.normal(0, 0.003, count), np.full(count, 0.004), voltage_v
            ),
        )
        for name in ESTIMATORS
    ]
    with Store(path, create=True) as store:
        run = store.add_run(NewRun(simulated=True, capacity_ah=2.5, anchor="stated"), samples)
        store.add_comparison(run, NewComparison(tracks=tracks))


def timed_s(action: Callable[[], object], repeats: int = REPEATS) -> float:
    times_s = []
    for _ in range(repeats):
        began = time.perf_counter()
        action()
        times_s.append(time.perf_counter() - began)
    return round(median(times_s), 3)


def fetch(url: str) -> None:
    with urlopen(url) as response:
        response.read()


def measure(url: str) -> dict[str, float]:
    chart = f"{url}api/runs/1/chart"
    with sync_playwright() as playwright:
        is_root = hasattr(os, "geteuid") and os.geteuid() == 0
        browser = playwright.chromium.launch(
            executable_path=shutil.which("chromium"), chromium_sandbox=not is_root
        )
        page = browser.new_page(viewport={"width": 1400, "height": 1000})

        def open_run() -> None:
            page.goto(f"{url}runs/1")
            page.wait_for_selector(".scatterlayer .js-line", state="attached")

        page.goto(url)
        return {
            "first_open_s": timed_s(open_run, repeats=1),
            "open_s": timed_s(open_run),
            "server_whole_run_s": timed_s(lambda: fetch(chart)),
            "server_12_hours_s": timed_s(lambda: fetch(f"{chart}?from_s=0&to_s=43200")),
            "server_30_minutes_s": timed_s(lambda: fetch(f"{chart}?from_s=0&to_s=1800")),
        }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=604_800, help="one a second")
    parser.add_argument(
        "--db", type=Path, help="keep the run in this file, to measure again without storing it"
    )
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        path = options.db or Path(folder) / "week.db"
        if not path.exists():
            store_run(path, options.samples)
        with Store(path) as store:
            count = store.run(1).sample_count
        command = [sys.executable, "-m", "bench", "serve", "--db", str(path), "--port", "0"]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
            try:
                assert server.stdout
                url = (
                    next(line for line in server.stdout if line.startswith("Open ")).split()[1].split("?")[0]
                )
                print(json.dumps({"samples": count, "estimators": len(ESTIMATORS), **measure(url)}))
            finally:
                server.terminate()


if __name__ == "__main__":
    main()
