"""What the real-time benchmarks share: a simulator in its own process, and a model for the estimators."""

import contextlib
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path

from bench import run
from bench.fitting import fit_runs
from db.store import Store
from estimators.model import CellModel

FIVE_ESTIMATORS = "coulomb,ekf,ukf,vffls-ackf,robust"


@contextlib.contextmanager
def served_bench(folder: Path, *options: str) -> Iterator[Path]:
    """The bench file of a `cellbench sim` that listens on loopback."""
    bench_file = folder / "bench.toml"
    command = [sys.executable, "-m", "bench", "sim", "--quiet", "--write-bench", str(bench_file), *options]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as simulator:
        try:
            while not bench_file.exists():
                if simulator.poll() is not None:
                    raise RuntimeError("the simulator did not start")
                time.sleep(0.1)
            yield bench_file
        finally:
            simulator.terminate()


def simulated_cell_model(folder: Path) -> CellModel:
    database = folder / "hppc.db"
    quick = {"rest": "10 min", "pulse_period": "1 s", "period": "5 s"}
    run("hppc", bench="sim", db=database, initial_soc=1.0, prepare=False, parameters=quick)
    with Store(database) as store:
        return fit_runs(store, [1]).result.model
