"""Many simulated channels at 1 Hz over TCP in real time, with five estimators each.

The instruments have their usual delays, and run in another process. Ends with one line of JSON.
"""

import argparse
import json
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil

from bench import Observer, RunInfo, Update, run
from bench.planning import example_cell
from db.store import Store
from served import FIVE_ESTIMATORS, served_bench, simulated_cell_model

WARM_UP_S = 5.0


class _Stopwatch(Observer):
    """The processor time of the controller and its guardian, while every channel is running."""

    def __init__(self, seconds: int) -> None:
        self._marks_s = [WARM_UP_S, seconds - WARM_UP_S]
        self._readings: list[tuple[float, float]] = []

    def updated(self, run: RunInfo, update: Update) -> None:
        if self._marks_s and update.time_s >= self._marks_s[0]:
            self._marks_s.pop(0)
            guardians = [
                each for each in psutil.Process().children() if "cellbench-guardian" in each.cmdline()
            ]
            busy_s = time.process_time() + sum(sum(each.cpu_times()[:2]) for each in guardians)
            self._readings.append((time.monotonic(), busy_s))

    @property
    def cpu_cores(self) -> float:
        (start_s, busy_before_s), (end_s, busy_s) = self._readings
        return (busy_s - busy_before_s) / (end_s - start_s)


def measure(folder: Path, channels: int, seconds: int) -> dict[str, object]:
    model, stopwatch, database = simulated_cell_model(folder), _Stopwatch(seconds), folder / "channels.db"
    with served_bench(folder, "--channels", str(channels)) as bench_file:
        results = run(
            [f"Run dst for {seconds} s"],
            bench=bench_file,
            cell=example_cell(),
            db=database,
            initial_soc=0.8,
            model=model,
            estimators=FIVE_ESTIMATORS,
            observers=[stopwatch],
        )
    missed = estimates = 0
    lateness_s = []
    with Store(database) as store:
        for result in results:
            elapsed_s = (time_s := store.samples(result.run).time_s) - time_s[0]
            missed += len(set(range(seconds + 1)) - set(np.round(elapsed_s).astype(int).tolist()))
            lateness_s += np.abs(elapsed_s - np.round(elapsed_s)).tolist()
            estimates += sum(len(store.estimates(track)) for track in result.tracks)
    return {
        "simulated": True,
        "channels": sum(result.outcome == "completed" for result in results),
        "seconds": seconds,
        "missed_samples": missed,
        "estimates": estimates,
        "p99_lateness_s": round(float(np.percentile(lateness_s, 99)), 3),
        "cpu_cores": round(stopwatch.cpu_cores, 3),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--channels", type=int, default=64)
    parser.add_argument("--seconds", type=int, default=90)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        print(json.dumps(measure(Path(folder), options.channels, options.seconds)))


if __name__ == "__main__":
    main()
