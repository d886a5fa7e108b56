"""Takyi-Aninakwa et al. 2022: `staf-ekf` against `ekf`, from 25 to -10 °C.

The paper's three tests run on the simulated bench, which takes a few minutes. The Panasonic drive cycles are
real. The paper does not say where its filters start, so they start both at the truth and 20 points low.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import papers
from bench.cli.common import print_table
from datasets import LAB, PANASONIC, Condition, Run
from estimators.filters.settings import Kalman
from estimators.fitting import fit
from estimators.model import CellModel

CHAMBERS_C = (25, 15, 0, -10)
TESTS: dict[str, tuple[Sequence[float], dict[str, str]]] = {
    "hppc": ((25, -10), {"rest": "40 min"}),
    "bbdst": ((25, -10), {}),
    "dst-paper": (CHAMBERS_C, {}),
}
UNDAMPED = Kalman().model_dump() | {"alpha": 1.0, "beta": 1.0}
"""Strong tracking at full strength, on the noise of `ekf`."""
COLUMNS: dict[str, tuple[str, dict[str, float], Condition]] = {
    "staf-ekf": ("staf-ekf", {}, papers.TRUE_START),
    "ekf": ("ekf", {}, papers.TRUE_START),
    "staf-ekf, 20 low": ("staf-ekf", {}, LAB),
    "ekf, 20 low": ("ekf", {}, LAB),
    "undamped, 20 low": ("staf-ekf", UNDAMPED, LAB),
}


def table(title: str, model: CellModel, runs: Sequence[Run]) -> dict[str, dict[str, float]]:
    figures = {
        f"{run.log.name.rpartition('_')[2]} at {run.chamber_c:g} °C": {
            column: round(papers.rmse_points(method, settings, model, run, condition), 2)
            for column, (method, settings, condition) in COLUMNS.items()
        }
        for run in runs
    }
    rows = [[name, *(f"{each:.2f}" for each in row.values())] for name, row in figures.items()]
    print_table(["Run", *COLUMNS], rows, f"\n{title}. RMSE in points")
    return figures


def experiment(data: Path) -> dict[str, Any]:
    model = fit([run.log for run in PANASONIC.fitting_runs(data)]).model
    measured = table("Panasonic 18650PF", model, PANASONIC.scoring_runs(data))
    cell = papers.simulated_cell()
    runs = [
        papers.simulate(test, cell, celsius, 1.0, **parameters)
        for test, (chambers_c, parameters) in TESTS.items()
        for celsius in chambers_c
    ]
    simulated = table("Simulated", papers.fitted_on_hppc(cell, CHAMBERS_C), runs)
    return {"rmse_points": {"panasonic": measured, "simulated": simulated}}


if __name__ == "__main__":
    papers.main(__doc__, experiment, measured=True)
