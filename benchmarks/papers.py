"""What the papers' experiments share: the simulated bench, and scoring a method on a run."""

import argparse
import dataclasses
import json
import sys
import tempfile
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

import bench
from bench.cell import Cell
from bench.cli.common import say
from bench.logs import load_log
from bench.planning import example_cell
from datasets import Condition, Run
from db.errors import DataError
from db.store import Store
from estimators import circuit, registry
from estimators.base import Estimates, Log
from estimators.fitting import fit
from estimators.model import CellModel
from estimators.reference import hold_last
from estimators.scores import Scores

TRUE_START = Condition("true start", 0.0, 0.0, 0.0)


def replay(
    method: str, settings: Mapping[str, Any], model: CellModel, run: Run, condition: Condition
) -> tuple[Estimates, Scores]:
    spec, soc = registry.Spec(method, method, settings), condition.initial_soc(run)
    estimator = registry.create(spec, initial_soc=soc, capacity_ah=run.log.capacity_ah, model=model)
    return condition.replay(run, estimator)


def rmse_points(
    method: str, settings: Mapping[str, Any], model: CellModel, run: Run, condition: Condition
) -> float:
    points = replay(method, settings, model, run, condition)[1].rmse_points
    assert points is not None
    return points


def simulated_cell(capacity_ah: float = 2.5) -> Cell:
    """The papers charge in pulses at any temperature, and Nawaz at more than 1C."""
    cell = example_cell()
    limits = cell.limits.model_copy(update={"min_charge_temperature_c": -25.0, "max_charge_current_a": 5.0})
    return cell.model_copy(update={"capacity_ah": capacity_ah, "limits": limits})


def simulate(
    sequence: str | list[Any], cell: Cell, chamber_c: float, soc: float = 1.0, **parameters: str
) -> Run:
    """A test on the simulated bench, from a rested cell."""
    name = sequence if isinstance(sequence, str) else "pulses"
    print(f"Simulating {name} at {chamber_c:g} °C", file=sys.stderr)
    with tempfile.TemporaryDirectory() as folder:
        db = Path(folder, "papers.db")
        (result,) = bench.run(
            sequence,
            bench="sim",
            cell=cell,
            db=db,
            name=name,
            temperature_c=chamber_c,
            initial_soc=soc,
            prepare=False,
            parameters=parameters,
        )
        if result.outcome != "completed":
            raise SystemExit(f"{name} at {chamber_c:g} °C did not complete: {result.reason}")
        with Store(db) as store:
            log = load_log(store, result.run)
    return Run(log, chamber_c, max(int((abs(log.current_a) > 0.05).argmax()) - 1, 0))


def fitted_on_hppc(cell: Cell, chambers_c: Sequence[float]) -> CellModel:
    """From the EV variant of HPPC, which no experiment scores."""
    logs: list[Log] = [
        simulate("hppc", cell, celsius, variant="ev", rate="1C", rest="20 min").log for celsius in chambers_c
    ]
    return fit(logs).model


def on_the_model(model: CellModel, run: Run) -> Run:
    """The same current through the filters' own circuit, as in a paper that simulates both with one model."""
    log = run.log
    current_a = hold_last(log.current_a)
    interval_s = np.diff(log.time_s, prepend=log.time_s[0])
    soc = log.soc[0] + np.cumsum(current_a * interval_s) / (3600 * log.capacity_ah)
    voltage_v = circuit.terminal_voltage(model.table, interval_s, current_a, log.temperature_c, soc)
    return run._replace(log=dataclasses.replace(log, current_a=current_a, voltage_v=voltage_v, soc=soc))


def main(description: str | None, experiment: Callable[..., Any], *, measured: bool = False) -> None:
    """Runs an experiment, which prints its tables, and ends with its figures as one line of JSON."""
    parser = argparse.ArgumentParser(description=description)
    if measured:
        parser.add_argument("data", type=Path, help="the folder of public measurements")
    try:
        say(json.dumps(experiment(**vars(parser.parse_args()))))
    except DataError as error:
        parser.error(str(error))
