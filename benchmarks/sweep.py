"""A sweep on two cores against one: the whole command, from start to exit, on synthetic runs.

Ends with one line of JSON. It needs a quiet machine.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
import psutil

from bench.cli.common import print_table, say
from bench.documents import write_document
from db.records import NewRun, Samples
from db.store import Store
from speed import MODEL, readings

RUNS = 6
SAMPLES = 20_000
TARGET = 1.7
ESTIMATORS = "ekf:r=1e-4,1e-3,1e-2,ukf:r=1e-4,1e-3,1e-2:q=1e-10,1e-8,robust"
CONDITIONS = ("--initial-error", "-0.2,0.2", "--current-bias", "0,0.05", "--voltage-noise", "0.002")


def prepare(folder: Path) -> None:
    write_document(MODEL.to_json(), folder / "model.json")
    with Store(folder / "cellbench.db", create=True) as store:
        for extra in range(RUNS):
            time_s, current_a, voltage_v, _ = readings(SAMPLES + extra)
            soc = 0.7 + (np.cumsum(current_a) - current_a[0]) / (3600 * MODEL.capacity_ah)
            new = NewRun(campaign="synthetic", capacity_ah=MODEL.capacity_ah, simulated=True, anchor="stated")
            store.add_run(
                new, Samples.of(time_s, current_a=current_a, voltage_v=voltage_v, soc_reference=soc), []
            )


def sweep(folder: Path, cores: list[int], *flags: str) -> tuple[float, float, dict[str, Any]]:
    """Elapsed and CPU seconds, and the result. Children inherit the cores; Windows hides their CPU time."""
    process = psutil.Process()
    process.cpu_affinity(cores)
    command = [sys.executable, "-m", "bench", "sweep", "--campaign", "synthetic", "--model", "model.json"]
    command += ["--estimators", ESTIMATORS, "--workers", str(len(cores)), "--json", *flags]
    before, began_s = process.cpu_times(), time.perf_counter()
    done = subprocess.run(command, cwd=folder, stdout=subprocess.PIPE, check=True)
    elapsed_s, after = time.perf_counter() - began_s, process.cpu_times()
    cpu_s = after.children_user + after.children_system - before.children_user - before.children_system
    return elapsed_s, cpu_s, json.loads(done.stdout)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=12, help="seeds of the noise, which multiply the work")
    seeds = parser.parse_args().seeds
    if not 1 <= seeds <= 250:
        parser.error("--seeds must be from 1 to 250")
    if not hasattr(psutil.Process, "cpu_affinity") or len(cores := psutil.Process().cpu_affinity()) < 2:
        parser.error("this needs two cores, on Linux or Windows")
    flags = (*CONDITIONS, "--seed", ",".join(map(str, range(seeds))))
    with tempfile.TemporaryDirectory() as name:
        prepare(folder := Path(name))
        sweep(folder, cores[:1], "--initial-error", "0.1", "--from-time", str(SAMPLES - 100))  # Compiles.
        one_s, one_cpu_s, one = sweep(folder, cores[:1], *flags, "--name", "one")
        two_s, two_cpu_s, two = sweep(folder, cores[:2], *flags, "--name", "two")
    if one["ranking"] != two["ranking"] or one["reused_score_count"] or two["reused_score_count"]:
        raise SystemExit("the two sweeps did not do the same work")
    rows = [[1, f"{one_s:.1f}", f"{one_cpu_s:.1f}"], [2, f"{two_s:.1f}", f"{two_cpu_s:.1f}"]]
    print_table(
        ["Cores", "Elapsed s", "CPU s"], rows, f"{one['score_count']:,} scores of {SAMPLES:,} samples"
    )
    figures = {"one_core_s": one_s, "two_cores_s": two_s, "speed_up": one_s / two_s, "target": TARGET}
    say(json.dumps({"scores": one["score_count"]} | {key: round(value, 2) for key, value in figures.items()}))


if __name__ == "__main__":
    main()
