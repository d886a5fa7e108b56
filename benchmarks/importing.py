"""Times `cellbench import` and `cellbench export` on a CSV file of a million rows."""

import tempfile
import time
from pathlib import Path

import numpy as np

from bench.importing import RunDetails, import_files
from db.exporting import export_run
from db.store import Store

ROWS = 1_000_000


def write_log(path: Path) -> None:
    time_s = np.arange(ROWS) / 10
    current_a = 2 * np.sign(np.sin(time_s / 50)) + np.random.default_rng(0).normal(0, 1e-3, ROWS)
    columns = np.column_stack([time_s, time_s // 500, current_a, 3.7 + 0.03 * current_a, 25 + current_a**2])
    header = "Time (s),Step,Current (A),Voltage (V),Temperature (C)"
    np.savetxt(path, columns, fmt="%.1f,%d,%.5f,%.5f,%.2f", header=header, comments="")


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_log(folder / "log.csv")
        start = time.perf_counter()
        import_files(folder / "runs.db", [folder / "log.csv"], RunDetails(capacity_ah=2, initial_soc=0.5))
        imported = time.perf_counter()
        with Store(folder / "runs.db") as store:
            export_run(store, "log", folder / "log.bdf.csv")
        print(
            f"{ROWS:,} rows: import {imported - start:.1f} s, export {time.perf_counter() - imported:.1f} s"
        )


if __name__ == "__main__":
    main()
