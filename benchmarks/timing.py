"""How punctual the loop is at 10 Hz over TCP, and whether its memory grows in a month of virtual time.

Ends with one line of JSON. Everything here is simulated.
"""

import argparse
import asyncio
import json
import tempfile
import time
from concurrent.futures import Future, ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import psutil

from bench import Observer, RunInfo, run
from bench.observers import Controls
from bench.planning import Order, example_cell, plan
from bench.running import execute
from db.store import Store
from estimators.base import Floats
from estimators.model import CellModel
from instruments.sim.cell import SimulatedCellSpec
from scripted import stage
from served import FIVE_ESTIMATORS, served_bench, simulated_cell_model

PERIOD_S = 0.1
DAY_S = 86_400


def bare_lateness_s(count: int) -> list[float]:
    async def tick() -> list[float]:
        start_s, lateness_s = time.monotonic(), []
        for deadline_s in (start_s + PERIOD_S * (index + 1) for index in range(count)):
            await asyncio.sleep(deadline_s - time.monotonic())
            lateness_s.append(time.monotonic() - deadline_s)
        return lateness_s

    return asyncio.run(tick())


class _Baseline(Observer):
    """Starts the bare loop in another process as the test starts, so that both meet the same machine."""

    def __init__(self, pool: ProcessPoolExecutor, count: int) -> None:
        pool.submit(bare_lateness_s, 0).result()
        self._pool, self._count = pool, count
        self.lateness_s: Future[list[float]] = Future()

    def started(self, run: RunInfo, controls: Controls) -> None:
        self.lateness_s = self._pool.submit(bare_lateness_s, self._count)


def punctuality(folder: Path, model: CellModel, seconds: int) -> dict[str, float]:
    """A sample's lateness runs to the arrival of its last reply, so it includes the round trips."""
    count, database = round(seconds / PERIOD_S), folder / "timing.db"
    with served_bench(folder, "--fast") as bench_file, ProcessPoolExecutor(1, get_context("spawn")) as pool:
        baseline = _Baseline(pool, count)
        steps = [f"Run dst for {seconds} s ({PERIOD_S} s period)"]
        run(
            steps,
            bench=bench_file,
            cell=example_cell(),
            db=database,
            initial_soc=0.8,
            observers=[baseline],
            model=model,
            estimators=FIVE_ESTIMATORS,
        )
        bare_ms = 1000 * np.array(baseline.lateness_s.result())
    with Store(database) as store:
        time_s: Floats = store.samples(1).time_s
    elapsed_s = time_s[1:] - time_s[0]
    late_ms = 1000 * np.abs(elapsed_s - PERIOD_S * np.round(elapsed_s / PERIOD_S))  # Early counts too.
    tenth = len(late_ms) // 10
    return {
        "missed_samples": count - len(late_ms),
        "p99_lateness_ms": np.percentile(late_ms, 99),
        "bare_p99_lateness_ms": np.percentile(bare_ms, 99),
        "p99_excess_ms": np.percentile(late_ms, 99) - np.percentile(bare_ms, 99),
        "drift_ms": np.median(late_ms[-tenth:]) - np.median(late_ms[:tenth]),
    }


def memory(folder: Path, model: CellModel, days: int) -> dict[str, float]:
    day = [
        "Run bbdst for 1 hour",
        "Discharge at 1C until 3.3 V (10 s period)",
        "Charge at 1C until 4.2 V (10 s period)",
        "Hold at 4.2 V until C/20 (10 s period)",
        "Rest for 20 hours (10 s period)",
    ]
    steps = [{"repeat": 10 * days, "until": f"{24 * days + 1} hours", "steps": day}]
    order = Order(sequence=steps, initial_soc=0.8, model=model, estimators=FIVE_ESTIMATORS)
    planned, clock, _ = stage(plan(order), SimulatedCellSpec())
    resident_mb: list[float] = []
    for elapsed_days in (3, days):
        clock.at(elapsed_days * DAY_S, lambda: resident_mb.append(psutil.Process().memory_info().rss / 1e6))
    with Store(folder / "month.db", create=True) as store:
        (result,) = execute(planned, store, [Observer()]).results
    return {
        "days": result.run.duration_s / DAY_S,
        "samples": result.run.sample_count,
        "day_3_mb": resident_mb[0],
        "last_day_mb": resident_mb[1],
        "memory_ratio": resident_mb[1] / resident_mb[0],
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=int, default=120, help="of real time; 0 leaves that part out")
    parser.add_argument("--days", type=int, default=30, help="of virtual time; 0 leaves that part out")
    options = parser.parse_args()
    figures: dict[str, float] = {}
    with tempfile.TemporaryDirectory() as name:
        model = simulated_cell_model(Path(name))
        if options.seconds:
            figures |= punctuality(Path(name), model, options.seconds)
        if options.days:
            figures |= memory(Path(name), model, max(options.days, 3))
    print(json.dumps({"simulated": True} | {key: round(value, 3) for key, value in figures.items()}))


if __name__ == "__main__":
    main()
