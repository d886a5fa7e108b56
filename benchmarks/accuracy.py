"""The scoreboard: every method on measured drive cycles that it was neither fitted nor trained on.

Ends with one line of JSON.
"""

import argparse
import json
import sys
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bench.cli.common import complain, number, print_table, say
from datasets import A123, CALCE, CONDITIONS, DATASETS, PANASONIC, Dataset, Run
from db.errors import DataError
from estimators import networks, registry
from estimators.fitting import fit
from estimators.model import CellModel
from networks import trained_networks

CALCE_LOWEST_SOC = 0.1
"""Below it the runs collapse at SOCs that differ from one to the next, which no open-loop model can know."""


class Result(NamedTuple):
    column: str
    condition: str
    method: str
    rmse_points: float
    coverage: float
    band_points: float


class Scoreboard:
    def __init__(self) -> None:
        self.results: list[Result] = []
        self.voltages_mv: dict[str, list[tuple[float, float]]] = defaultdict(list)
        """The RMSE of the extended and the plain circuit on each run, by cell and chamber temperature."""

    def add(self, dataset: Dataset, data: Path, methods: Sequence[str]) -> None:
        logs = [run.log for run in dataset.fitting_runs(data)]
        model = fit(logs).model
        trained = trained_networks(logs) if set(methods) & set(networks.METHODS) else []
        for run in dataset.scoring_runs(data):
            self.voltages_mv[_cell_at(dataset, run)].append(_open_loop_mv(dataset, model, run))
            column = "CALCE" if dataset is CALCE else _cell_at(dataset, run)
            for condition in CONDITIONS:
                soc = condition.initial_soc(run)
                for method in methods:
                    estimator = registry.create(
                        method,
                        initial_soc=soc,
                        capacity_ah=dataset.capacity_ah,
                        model=model,
                        networks=trained,
                    )
                    _, scores = condition.replay(run, estimator)
                    figures = np.array([scores.rmse_points, scores.coverage, scores.band_points], dtype=float)
                    self.results.append(Result(column, condition.name, method, *figures.tolist()))

    def summary(self) -> dict[str, Any]:
        """Means over runs, as [condition][method][column], and the open-loop voltage errors."""
        groups = defaultdict(list)
        for result in self.results:
            groups[result.condition, result.method, result.column].append(result)
        summary: dict[str, Any] = {condition.name: defaultdict(dict) for condition in CONDITIONS}
        for (condition, method, column), runs in groups.items():
            figures = {name: np.mean([getattr(run, name) for run in runs]) for name in Result._fields[3:]}
            figures["worst_rmse_points"] = np.max([run.rmse_points for run in runs])
            figures["worst_coverage"] = np.min([run.coverage for run in runs])
            summary[condition][method][column] = {
                name: round(float(value), 4) if np.isfinite(value) else None
                for name, value in figures.items()
            }
        summary["voltage_rmse_mv"] = {
            cell: dict(zip(("extended", "plain"), np.mean(runs, axis=0).round(1).tolist(), strict=True))
            for cell, runs in self.voltages_mv.items()
        }
        return summary


def _cell_at(dataset: Dataset, run: Run) -> str:
    if dataset is A123:
        return "A123"
    return f"{'CALCE' if dataset is CALCE else 'Pan'} {run.chamber_c:g} °C"


def _open_loop_mv(dataset: Dataset, model: CellModel, run: Run) -> tuple[float, float]:
    log = run.log
    scored = np.arange(len(log.soc)) >= run.profile_start
    if dataset is CALCE:
        scored &= log.soc > CALCE_LOWEST_SOC

    def rmse_mv(plain: bool) -> float:
        voltage_v = model.simulate(log.time_s, log.current_a, log.temperature_c, log.soc, plain=plain)
        return 1e3 * float(np.sqrt(np.nanmean((voltage_v - log.voltage_v)[scored] ** 2)))

    return rmse_mv(False), rmse_mv(True)


def folds() -> Iterator[Dataset]:
    """The Panasonic fitting runs alone: each mixed cycle in turn is left out of the fit, and scored."""
    for cycle in ("Cycle1", "Cycle2"):
        left_out = tuple(name for name in PANASONIC.fitting if name.endswith(cycle))
        kept = tuple(name for name in PANASONIC.fitting if name not in left_out)
        yield replace(PANASONIC, fitting=kept, scoring=left_out)


def print_summary(summary: dict[str, Any]) -> None:
    def rmse(column: str, figures: dict[str, float]) -> str | None:
        mean = number(figures["rmse_points"])
        return f"{mean} ({number(figures['worst_rmse_points'])})" if column == "CALCE" else mean

    for condition in CONDITIONS:
        by_method = summary[condition.name]
        rows = [[method, *(rmse(*each) for each in cells.items())] for method, cells in by_method.items()]
        title = f"Mean RMSE in points of SOC (worst run), {condition.name} condition"
        print_table(["Method", *next(iter(by_method.values()))], rows, title)
        say()
        if cells := by_method.get(registry.DEFAULT_METHOD):
            lines = {
                "In band, % of samples": ("coverage", 100.0),
                "In band, worst run": ("worst_coverage", 100.0),
                "Three sigma, points": ("band_points", 1.0),
            }
            rows = [
                [name, *(number(c[key], 1, scale) for c in cells.values())]
                for name, (key, scale) in lines.items()
            ]
            print_table([registry.DEFAULT_METHOD, *cells], rows)
            say()
    voltages = summary["voltage_rmse_mv"]
    rows = [[kind, *(number(each[kind], 1) for each in voltages.values())] for kind in ("extended", "plain")]
    print_table(["Circuit", *voltages], rows, "Open-loop voltage RMSE in mV (CALCE above 10 % SOC)")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of public measurements")
    parser.add_argument(
        "--methods",
        nargs="+",
        choices=registry.METHODS,
        default=registry.METHODS,
        metavar="NAME",
        help="default: all",
    )
    parser.add_argument("--cross-validate", action="store_true", help="use only the Panasonic fitting runs")
    arguments = parser.parse_args()
    scoreboard = Scoreboard()
    try:
        for dataset in folds() if arguments.cross_validate else DATASETS:
            print(f"Fitting and scoring {dataset.folder}", file=sys.stderr, flush=True)
            scoreboard.add(dataset, arguments.data, list(dict.fromkeys(arguments.methods)))
    except DataError as error:
        complain(str(error))
        return 2
    summary = scoreboard.summary()
    print_summary(summary)
    say(json.dumps(summary))
    return 0


if __name__ == "__main__":
    sys.exit(main())
