"""Fills an SQLite store with ten million made-up samples and times what users do with it.

python benchmarks/store.py [--samples N]

Ends with a line of JSON, and exits with 1 if a target is missed.
"""

import argparse
import json
import sqlite3
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from contextlib import closing
from functools import partial
from itertools import count
from multiprocessing import get_context
from pathlib import Path
from statistics import median

import numpy as np

from db.ranking import rank
from db.records import EstimateSeries, NewComparison, NewRun, NewTrack, RunBatch, Sample, Samples
from db.store import Store

RUNS = 200
ESTIMATORS = 20
DRAWN_ESTIMATORS = 5
WEEK_SAMPLES = 604_800
CHANNELS = 64
TARGETS = {"runs_command_s": 1.0, "rank_command_s": 1.0, "read_ratio": 1.5}


def made_up_samples(length: int) -> Samples:
    time_s = np.arange(length, dtype=np.float64)
    readings = dict(zip(Sample._fields[4:], np.random.default_rng(0).random((7, length)), strict=True))
    return Samples.of(time_s, unix_time_s=1.7e9 + time_s, **readings)


def fill(store: Store, total: int) -> None:
    """A week-long run with estimates, then shorter ones at five temperatures. All have scores."""
    week = made_up_samples(min(WEEK_SAMPLES, total // 2))
    short = made_up_samples(-(-(total - len(week)) // (RUNS - 1)))
    estimates = EstimateSeries(0, week.soc_reference, week.charge_ah, week.voltage_v)
    rmse_points = np.random.default_rng(1).random((RUNS, ESTIMATORS))
    for position in range(RUNS):
        new = NewRun(campaign="all", cell=f"cell-{position % 8}", temperature_c=10.0 * (position % 5))
        run = store.add_run(new, short if position else week)
        tracks = [
            NewTrack(
                label=f"estimator-{each}",
                method="ekf",
                scores={"rmse_points": rmse_points[position, each]},
                estimates=estimates if position == 0 and each < DRAWN_ESTIMATORS else None,
            )
            for each in range(ESTIMATORS)
        ]
        store.add_comparison(run, NewComparison(tracks=tracks, initial_error=-0.2))


def seconds(work: Callable[[], object]) -> float:
    started_s = time.perf_counter()
    work()
    return time.perf_counter() - started_s


def typical_seconds(work: Callable[[], object]) -> float:
    return median(seconds(work) for _ in range(5))


def command(path: Path, *arguments: str) -> None:
    subprocess.run([sys.executable, "-m", "bench", *arguments, "--db", path], check=True, capture_output=True)


def time_queries(store: Store, path: Path) -> dict[str, float]:
    def bare_fetch() -> object:
        with closing(sqlite3.connect(path)) as connection:
            columns = ", ".join(Sample._fields)
            return connection.execute(f"SELECT {columns} FROM samples WHERE run = 1 ORDER BY 1").fetchall()

    reads_s = [(seconds(lambda: store.samples(1)), seconds(bare_fetch)) for _ in range(5)]
    drawn = store.comparisons(1)[0].tracks[:DRAWN_ESTIMATORS]
    return {
        "runs_s": typical_seconds(store.runs),
        "rank_s": typical_seconds(lambda: rank(store, store.runs(campaign="all"))),
        "runs_command_s": typical_seconds(partial(command, path, "runs")),
        "rank_command_s": typical_seconds(partial(command, path, "rank", "--campaign", "all")),
        "read_s": median(ours for ours, _ in reads_s),
        "read_ratio": median(ours / bare for ours, bare in reads_s),
        "overview_s": typical_seconds(lambda: store.overview(1, drawn)),
        "cycle_view_s": typical_seconds(
            partial(first_row, store, "SELECT * FROM cycle_summary WHERE run = 2")
        ),
    }


def first_row(store: Store, query: str) -> object:
    with store.query(query) as (_, rows):
        return next(rows)


def import_run(path: Path, length: int) -> None:
    with Store(path) as store:
        store.add_run(NewRun(), made_up_samples(length))


def time_appends(store: Store, path: Path, import_length: int) -> dict[str, float]:
    """One sample for each of many channels: alone, and while another process imports."""
    channels, indices = [store.start_run(NewRun()).number for _ in range(CHANNELS)], count()

    def append() -> None:
        index = next(indices)
        store.append([RunBatch(run, [Sample(index, index, None, 1, -1.0, 3.7)]) for run in channels])

    alone_s, waits_s = typical_seconds(append), []
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        importing = pool.submit(import_run, path, import_length)
        while not importing.done():
            waits_s.append(seconds(append))
            time.sleep(0.1)
        importing.result()
    return {"append_s": alone_s, "longest_append_during_import_s": max(waits_s)}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=10_000_000)
    total = parser.parse_args().samples
    with (
        tempfile.TemporaryDirectory() as folder,
        Store(path := Path(folder, "store.db"), create=True) as store,
    ):
        figures = {"fill_s": seconds(lambda: fill(store, total)), "megabytes": path.stat().st_size / 1e6}
        figures["samples"] = sum(run.sample_count for run in store.runs())
        figures |= time_queries(store, path) | time_appends(store, path, total // 10)
    missed = [name for name, limit in TARGETS.items() if figures[name] > limit]
    print(json.dumps({name: round(value, 3) for name, value in figures.items()} | {"missed": missed}))
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main())
