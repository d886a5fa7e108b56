"""Guo et al. 2023: the cubature filters on the CALCE runs from 80 %, started 20 points low.

The model is a 1RC circuit, fitted to the DST runs, or to the FUDS runs when DST is scored.
"""

from pathlib import Path
from typing import Any

import numpy as np

import papers
from bench.cli.common import print_table
from datasets import CALCE, LAB, Run
from estimators.fitting import fit
from estimators.model import CellModel
from estimators.registry import settings_model

CHOLESKY = ("ckf", "ackf")
UR = ("ur-ckf", "ur-ackf", "ffrls-ackf", "vffls-ckf", "vffls-ackf")
EQUATION_48 = {"p0": 1e-4, "p0_rc": 1e-4, "q": 1e-6, "q_rc": 1e-5, "r": 0.01, "biased_samples": 10}
TRIALS: dict[str, tuple[tuple[str, ...], dict[str, Any]]] = {
    "defaults": (CHOLESKY + UR, {}),
    "(48)": (CHOLESKY + UR, EQUATION_48),
    "(49), indefinite": (UR, EQUATION_48 | {"p0_rc": -1e-4}),
    "(48), R held": (("ackf", "ur-ackf", "vffls-ackf"), EQUATION_48 | {"adapt_r": False}),
}
CHAMBERS_C = (25, 0, 45)


def cases(data: Path) -> list[tuple[CellModel, Run]]:
    def fitted_to(profile: str) -> CellModel:
        return fit([CALCE.load(data, f"{celsius}C_{profile}").log for celsius in CHAMBERS_C], pairs=1).model

    usual = fitted_to("DST_80")
    models = {"BJDST": usual, "DST": fitted_to("FUDS_80"), "FUDS": usual}
    return [
        (model, CALCE.load(data, f"{celsius}C_{profile}_80"))
        for celsius in CHAMBERS_C
        for profile, model in models.items()
    ]


def rmse_points(method: str, settings: dict[str, Any], model: CellModel, run: Run) -> float:
    known = {name: value for name, value in settings.items() if name in settings_model(method).model_fields}
    return papers.rmse_points(method, known, model, run, LAB)


def voltage_errors_mv(model: CellModel, run: Run) -> list[float]:
    """Of the identified model's next voltage, which we take Table 1 to give, and of the filter's."""
    estimates, _ = papers.replay("vffls-ackf", {}, model, run, LAB)
    measured_v = run.log.voltage_v[LAB.start(run) :]
    predictions_v = estimates.parameters["arx_voltage_v"], estimates.voltage_v
    return [round(1000 * float(np.sqrt(np.mean((each - measured_v) ** 2))), 1) for each in predictions_v]


def experiment(data: Path) -> dict[str, Any]:
    scored = cases(data)
    names = [run.log.name.removesuffix("_80") for _, run in scored]
    rmse: dict[str, dict[str, list[float]]] = {}
    for trial, (methods, settings) in TRIALS.items():
        rmse[trial] = {
            method: [round(rmse_points(method, settings, *case), 2) for case in scored] for method in methods
        }
        rows = [[method, *(f"{each:.2f}" for each in row)] for method, row in rmse[trial].items()]
        print_table(["Method", *names], rows, f"\nRMSE in points, settings: {trial}")
    identified, filtered = zip(*(voltage_errors_mv(*case) for case in scored), strict=True)
    voltage = {"identified model": identified, "filter": filtered}
    rows = [[source, *map(str, row)] for source, row in voltage.items()]
    print_table(["Predicted by", *names], rows, "\nVoltage RMSE of vffls-ackf in mV")
    return {"runs": names, "rmse_points": rmse, "voltage_rmse_mv": voltage}


if __name__ == "__main__":
    papers.main(__doc__, experiment, measured=True)
