"""Training a network on stored runs."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from bench.logs import ASSUMED_TEMPERATURE_C, Capacity, load_log
from db.extras import require
from db.records import RunRecord, RunRef
from db.store import Store
from estimators.base import Log
from estimators.networks.network import Kind, Network
from estimators.networks.training import Progress, TrainingOptions, TrainingResult, train


@dataclass(frozen=True)
class TrainingReport:
    result: TrainingResult
    runs: Sequence[RunRecord]
    options: TrainingOptions
    capacity: Capacity
    duration_s: float
    warnings: list[str]

    @property
    def simulated(self) -> bool:
        return any(run.simulated for run in self.runs)

    def to_json(self) -> dict[str, Any]:
        network = self.result.network
        return {
            "kind": network.kind,
            "runs": [{"run": run.number, "name": run.name} for run in self.runs],
            "simulated": self.simulated,
            "seed": self.options.seed,
            "fine_tuned": self.options.start_from is not None,
            "capacity_basis": self.capacity if isinstance(self.capacity, str) else "stated",
            "held_out_rmse_points": self.result.held_out_rmse_points,
            "repeats": [repeat._asdict() for repeat in self.result.repeats],
            "ranges": {each.name: [each.low, each.high] for each in network.inputs}
            | {"soc": [network.soc.low, network.soc.high]},
            "duration_s": self.duration_s,
            "warnings": self.warnings,
        }


def train_on_runs(
    store: Store,
    kind: Kind,
    runs: Sequence[RunRef],
    options: TrainingOptions | None = None,
    *,
    capacity: Capacity | None = None,
    progress: Callable[[Progress], None] | None = None,
) -> TrainingReport:
    """SOC is counted over the rated capacity, or over the measured one if the network takes capacity."""
    options = options or TrainingOptions()
    require("threadpoolctl" if kind == "narx" else "sklearn", extra="networks")
    if capacity is None:
        inherited = options.start_from is not None and options.start_from.takes_capacity
        capacity = "measured" if options.capacity_input or inherited else "rated"
    started_s = time.monotonic()
    records = list({record.number: record for record in map(store.run, runs)}.values())
    logs = [load_log(store, record, capacity) for record in records]
    result = train(kind, logs, options, progress)
    warnings = _warnings(result.network, records, logs)
    return TrainingReport(result, records, options, capacity, time.monotonic() - started_s, warnings)


def _warnings(network: Network, runs: Sequence[RunRecord], logs: Sequence[Log]) -> list[str]:
    warnings = [
        f"run {run.label} has no temperature, so {ASSUMED_TEMPERATURE_C:g} °C was assumed"
        for run, log in zip(runs, logs, strict=True)
        if run.temperature_c is None and (log.temperature_c == ASSUMED_TEMPERATURE_C).all()
    ]
    if len(cells := sorted({run.cell for run in runs if run.cell})) > 1:
        warnings.append(f"the runs are of different cells ({', '.join(cells)}); the network learns a blend")
    if network.takes_capacity and network.capacity_ah.low == network.capacity_ah.high:
        warnings.append("the runs all have one capacity, so the network learns nothing from that input")
    if network.soc.high - network.soc.low < 0.5:
        span = f"{network.soc.low:.0%} to {network.soc.high:.0%}"
        warnings.append(f"the runs only cover SOC from {span}, and the network knows no more than that")
    return warnings
