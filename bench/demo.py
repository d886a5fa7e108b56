"""The whole job on the simulator: characterise a cell, fit a model, and race estimators on drive cycles."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from bench.cell import Cell
from bench.documents import write_document
from bench.errors import BenchError
from bench.fitting import fit_runs
from bench.planning import example_cell
from bench.report.page import write_report
from bench.running import RunResult, run
from bench.training import train_on_runs
from db.store import Store
from estimators.networks.network import Kind
from estimators.networks.training import TrainingOptions

TEMPERATURES_C = (25.0, 10.0)
INITIAL_ERROR = -0.2
FILTERS = "coulomb,ekf,robust"
_FILE_ENDINGS = ("-model.json", "-network.json", ".html")

# Shorter rests and faster cycles than a real test would have, to finish within a minute.
_PREPARATION = {"charge_rate": "1C", "taper": "C/10", "charge_soak": "1 min", "soak": "10 min"}
_HPPC = _PREPARATION | {"rest": "15 min", "pulse_period": "1 s", "period": "5 s"}
_DST = _PREPARATION | {"peak": "4.5C"}
_BBDST = _PREPARATION | {"peak": "3C"}


@dataclass(frozen=True)
class Demo:
    campaign: str
    model: Path
    network: Path
    report: Path
    drives: list[RunResult]


def run_demo(db: str, tell: Callable[[str], None]) -> Demo:
    """Adds a campaign to the database, and writes its files in the current folder."""
    with Store(db, create=True) as store:
        campaign = _free_name(store)
        model, network, report = (Path(f"cellbench-{campaign}{end}") for end in _FILE_ENDINGS)
        cell = _power_cell(f"{campaign}-power-cell")

        def test(sequence: str, parameters: dict[str, str], **estimation: Any) -> list[RunResult]:
            results = []
            for celsius in TEMPERATURES_C:  # Each on a new cell, which saves charging it from empty.
                name = f"{campaign}-{sequence}-{celsius:g}C"
                results += run(
                    sequence,
                    bench="sim",
                    cell=cell,
                    db=db,
                    name=name,
                    campaign=campaign,
                    temperature_c=celsius,
                    parameters=parameters,
                    **estimation,
                )
                if results[-1].outcome != "completed":
                    raise BenchError(f"run {name}: {results[-1].reason}")
                tell(f"      {name}: {results[-1].run.sample_count} samples")
            return results

        tell("[1/5] HPPC on the simulated bench")
        pulses = [result.run.number for result in test("hppc", _HPPC)]
        tell("[2/5] Fitting a model")
        fitted = fit_runs(store, pulses).result
        write_document(fitted.model.to_json(), model)
        tell(f"      {model}: voltage RMSE {fitted.voltage_rmse_v * 1000:.1f} mV")

        tell("[3/5] DST, with live estimators started 20 points low")
        live = {"model": fitted.model, "initial_error": INITIAL_ERROR}
        drives = test("dst", _DST, estimators=FILTERS, **live)
        kind: Kind = "dffnn" if find_spec("sklearn") else "narx"
        tell(f"[4/5] Training a network ({kind}) on the runs so far")
        seen = pulses + [result.run.number for result in drives]
        trained = train_on_runs(store, kind, seen, TrainingOptions(epochs=10, repeats=1)).result.network
        write_document(trained.to_json(), network)
        tell("[5/5] BBDST, with the network too")
        drives += test("bbdst", _BBDST, estimators=f"{FILTERS},{kind}-astsekf", networks=[trained], **live)

        write_report(store, [result.run for result in drives], report, "Cellbench demo (simulated)")
    return Demo(campaign, model, network, report, drives)


def _power_cell(name: str) -> Cell:
    cell = example_cell()
    limits = cell.limits.model_copy(update={"max_charge_current_a": 9.0, "max_discharge_current_a": 18.0})
    return cell.model_copy(update={"name": name, "limits": limits})


def _free_name(store: Store) -> str:
    """A second demo overwrites nothing."""
    runs = store.runs()
    taken = {each.campaign for each in runs} | {(each.name or "").partition("-")[0] for each in runs}
    names = itertools.chain(["demo"], (f"demo{number}" for number in itertools.count(2)))
    return next(
        name
        for name in names
        if name not in taken and not any(Path(f"cellbench-{name}{end}").exists() for end in _FILE_ENDINGS)
    )
