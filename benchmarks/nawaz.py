"""Nawaz et al. 2025: the linear, extended and unscented filters on bursts of -4.2 and +3.2 A from full.

Simulated, at 20 °C. The paper gives no lengths for its bursts, so those here are ours.
"""

from typing import Any

import numpy as np

import papers
from bench.cli.common import print_table
from datasets import LAB, Run
from estimators.model import CellModel

BURSTS = ["Discharge at 4.2 A for 60 s", "Rest for 40 s", "Charge at 3.2 A for 20 s, clip at 4.2 V"]
SEQUENCE = [{"repeat": 38, "steps": [*BURSTS, "Rest for 60 s"]}]
SETTLING_S = 300
METHODS: dict[str, tuple[str, dict[str, Any]]] = {
    "kf": ("kf", {}),
    "ekf": ("ekf", {}),
    "ukf": ("ukf", {}),
    "ukf, tracking R0": ("ukf", {"track_r0": True}),
}


def errors_points(method: str, settings: dict[str, Any], model: CellModel, run: Run) -> dict[str, float]:
    estimates, _ = papers.replay(method, settings, model, run, LAB)
    time_s, soc = run.log.time_s[LAB.start(run) :], run.log.soc[LAB.start(run) :]
    error = 100 * np.abs(estimates.soc - soc)
    largest = error[time_s >= time_s[0] + SETTLING_S].max()
    return {"rmse": round(float(np.sqrt(np.mean(error**2))), 2), "largest": round(float(largest), 2)}


def experiment() -> dict[str, Any]:
    cell = papers.simulated_cell()
    model = papers.fitted_on_hppc(cell, [20])
    run = papers.simulate(SEQUENCE, cell, 20)
    figures = {}
    for truth, scored in {"simulated cell": run, "the model itself": papers.on_the_model(model, run)}.items():
        figures[truth] = {label: errors_points(*method, model, scored) for label, method in METHODS.items()}
        rows = [[label, *(f"{each:.2f}" for each in row.values())] for label, row in figures[truth].items()]
        print_table(
            ["Method", "RMSE", f"Largest after {SETTLING_S} s"], rows, f"\nSimulated, on {truth}; in points"
        )
    return {"simulated": True, "error_points": figures}


if __name__ == "__main__":
    papers.main(__doc__, experiment)
