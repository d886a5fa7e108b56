"""SOC error on NASA's cell B0005 as it ages, by the same calls as `import`, `fit`, `train` and `compare`.

The reference is counted over each discharge's measured capacity, which no estimator is told: they get the
previous discharge's. Ends with one line of JSON.
"""

import argparse
import json
from collections.abc import Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from bench.cli.common import number, print_table, say
from bench.comparison import Comparison, compare
from bench.conditions import Conditions
from bench.fitting import fit_runs
from bench.health import measured_capacity
from bench.importing import RunDetails, import_files
from bench.lineup import Lineup
from bench.training import train_on_runs
from db.records import RunRecord
from db.store import Store
from estimators.networks.training import DESIGNS, TrainingOptions

NEW_CAPACITY_AH = 1.86
HEALTHS = (1.0, 0.85, 0.7)
CONDITIONS = Conditions(initial_error=-0.2, capacity="measured")


def nearest(store: Store, runs: Sequence[RunRecord], health: float) -> RunRecord:
    return min(runs, key=lambda run: abs(measured_capacity(store, run) / NEW_CAPACITY_AH - health))


def score(store: Store) -> list[Comparison]:
    """The model is of the new cell. The networks learn from every discharge but the scored ones."""
    first, *later = runs = sorted(store.runs(), key=lambda run: run.number)
    scored = [nearest(store, later, health) for health in HEALTHS]
    others = [run for run in runs if run not in scored]
    model = fit_runs(store, [first.number]).result.model
    options = TrainingOptions(capacity_input=True)
    networks = [train_on_runs(store, kind, others, options).result.network for kind in DESIGNS]
    everything, robust = Lineup.of("all", model, networks), Lineup.of("robust", model)
    # `robust` goes through every discharge, since it carries what it learns from one to the next.
    results = [compare(store, run, everything if run in scored else robust, CONDITIONS) for run in later]
    return [result for result in results if result.run in scored]


def summary(result: Comparison) -> dict[str, Any]:
    capacity_ah = result.record.capacity_ah
    return {
        "run": result.run.name,
        "capacity_ah": capacity_ah,
        "state_of_health": capacity_ah and capacity_ah / NEW_CAPACITY_AH,
        "previous_capacity_ah": result.estimators_capacity_ah,
        "rmse_points": {track.label: track.scores.get("rmse_points") for track in result.record.tracks},
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=Path("../shared/data"), help="the public measurements")
    files = parser.parse_args().data / "nasa" / "B0005_discharge_*.csv"
    details = RunDetails(cell="B0005", capacity_ah=NEW_CAPACITY_AH, temperature_c=24, initial_soc=1)
    with TemporaryDirectory() as folder:
        database = Path(folder) / "ageing.db"
        import_files(database, [files], details)
        with Store(database) as store:
            levels = [summary(result) for result in score(store)]
    print_table(
        ["Estimator", *(f"{level['state_of_health']:.1%} ({level['run']})" for level in levels)],
        [
            [name, *(number(level["rmse_points"][name]) for level in levels)]
            for name in levels[0]["rmse_points"]
        ],
        "RMSE in points of SOC by state of health, from a start 20 points low",
    )
    say(json.dumps({"levels": levels}))


if __name__ == "__main__":
    main()
