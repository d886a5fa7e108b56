"""The learned estimators on CALCE: time to train and to run, and what the filter adds to plain counting.

Times are CPU times on one core. Ends with one line of JSON.
"""

import argparse
import json
import time
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from bench.cli.common import number, print_table, say
from datasets import CALCE, LAB, Condition, Run
from estimators import registry
from estimators.base import Log
from estimators.networks import METHODS
from estimators.networks.network import Network
from estimators.networks.training import DESIGNS, TrainingOptions, train
from estimators.registry import Spec

STARTS = (Condition("true start", 0.0, 0.0, 0.0), Condition("true start, offset C/50", 0.0, 0.0, 1 / 50), LAB)
TRUSTING = {"p0": 1e-8, "q": 1e-12}
"""Tells the filter that its start and its current sensor are right."""
SPECS = (
    *(Spec(method, method) for method in ("coulomb", *METHODS)),
    *(Spec(f"{method}, trusting", method, TRUSTING) for method in ("dffnn-astsekf", "narx-astsekf")),
)
REPLAYED_SAMPLES = 100_000


def trained_networks(logs: Sequence[Log]) -> list[Network]:
    """One of each kind, as `cellbench train` makes them by default."""
    return [train(kind, logs).network for kind in DESIGNS]


def mean_rmse_points(spec: Spec, networks: Sequence[Network], runs: Sequence[Run], start: Condition) -> float:
    errors = []
    for run in runs:
        estimator = registry.create(
            spec, initial_soc=start.initial_soc(run), capacity_ah=run.log.capacity_ah, networks=networks
        )
        errors.append(start.replay(run, estimator)[1].rmse_points)
    return float(np.mean(np.array(errors, dtype=float)))


def replay_s(network: Network, run: Run) -> float:
    """Of a drive cycle repeated at 1 Hz, behind the filter if the network has one."""
    method = [method for method, kind in METHODS.items() if kind == network.kind][-1]
    estimator = registry.create(method, initial_soc=0.8, capacity_ah=run.log.capacity_ah, networks=[network])
    readings = run.log.current_a, run.log.voltage_v, run.log.temperature_c
    repeated = [np.resize(each[run.profile_start :], REPLAYED_SAMPLES) for each in readings]
    began = time.process_time()
    estimator.run(np.arange(REPLAYED_SAMPLES), *repeated)
    return time.process_time() - began


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=Path("../shared/data"), help="the public measurements")
    parser.add_argument("--seed", type=int, default=0, help="seeds the training")
    arguments = parser.parse_args()
    logs, runs = [run.log for run in CALCE.fitting_runs(arguments.data)], CALCE.scoring_runs(arguments.data)
    networks, costs = [], {}
    for kind in DESIGNS:
        began = time.process_time()
        networks.append(train(kind, logs, TrainingOptions(seed=arguments.seed)).network)
        costs[kind] = {"training_s": time.process_time() - began, "replay_s": replay_s(networks[-1], runs[0])}
    errors = {
        spec.label: {start.name: mean_rmse_points(spec, networks, runs, start) for start in STARTS}
        for spec in SPECS
    }
    print_table(
        ["Network", "Training s", f"{REPLAYED_SAMPLES:,} samples s"],
        [[kind, *(number(each, 1) for each in cost.values())] for kind, cost in costs.items()],
    )
    print_table(
        ["Estimator", *(start.name for start in STARTS)],
        [[label, *map(number, by_start.values())] for label, by_start in errors.items()],
        f"\nMean RMSE in points of SOC over the {len(runs)} scoring runs",
    )
    say(json.dumps({"seed": arguments.seed, "costs": costs, "rmse_points": errors}))


if __name__ == "__main__":
    main()
