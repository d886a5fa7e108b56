"""Fitting a model to stored runs."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from bench.errors import InputError
from bench.logs import load_log
from db.records import RunRecord
from db.store import Store
from estimators.base import Log
from estimators.fitting import FitResult, Method, fit


@dataclass(frozen=True)
class FitReport:
    result: FitResult
    runs: Sequence[RunRecord]
    min_voltage_v: float
    max_voltage_v: float
    """The limits at which pulse power is rated."""
    warnings: list[str]

    def to_json(self) -> dict[str, Any]:
        pulses = [
            {
                **asdict(rating),
                "discharge_power_w": rating.discharge_power_w(self.min_voltage_v),
                "charge_power_w": rating.charge_power_w(self.max_voltage_v),
            }
            for rating in self.result.ratings
        ]
        runs = [
            {"run": run.number, **asdict(error), "name": run.name, "simulated": run.simulated}
            for run, error in zip(self.runs, self.result.errors, strict=True)
        ]
        return {
            "simulated": any(run.simulated for run in self.runs),
            "capacity_ah": self.result.model.capacity_ah,
            "pairs": self.result.model.pairs,
            "voltage_rmse_v": self.result.voltage_rmse_v,
            "runs": runs,
            "min_voltage_v": self.min_voltage_v,
            "max_voltage_v": self.max_voltage_v,
            "pulses_measured": self.result.ratings_measured,
            "pulses": pulses,
            "warnings": self.warnings,
        }


def fit_runs(
    store: Store,
    runs: Sequence[str | int],
    *,
    pairs: int = 2,
    method: Method = "least-squares",
    min_voltage_v: float | None = None,
    max_voltage_v: float | None = None,
) -> FitReport:
    """The voltage limits default to the cell file's, or for imported runs to the extremes that they reach."""
    records = list({record.number: record for record in map(store.run, runs)}.values())
    logs = [load_log(store, record) for record in records]
    lowest_v, highest_v = _voltage_limits(store, records, logs)
    lowest_v = lowest_v if min_voltage_v is None else min_voltage_v
    highest_v = highest_v if max_voltage_v is None else max_voltage_v
    if (min_voltage_v, max_voltage_v) != (None, None) and not 0.0 < lowest_v < highest_v < 1e4:
        raise InputError(
            f"--min-voltage ({lowest_v:g} V) must be above 0 and below --max-voltage ({highest_v:g} V), "
            "and that below 10,000 V"
        )
    result = fit(logs, pairs, method)
    warnings = list(result.warnings)
    if len(cells := sorted({record.cell for record in records if record.cell})) > 1:
        warnings.append(f"the runs are of different cells ({', '.join(cells)}), and the model is their blend")
    return FitReport(result, records, lowest_v, highest_v, warnings)


def _voltage_limits(store: Store, records: Sequence[RunRecord], logs: Sequence[Log]) -> tuple[float, float]:
    for record in records:
        match store.provenance(record).get("cell"):
            case {"cutoff_voltage_v": float(lowest_v), "charge_voltage_v": float(highest_v)}:
                return lowest_v, highest_v
    seen_v = np.concatenate([log.voltage_v[np.isfinite(log.voltage_v)] for log in logs])
    if not len(seen_v):
        return math.nan, math.nan
    return round(float(seen_v.min()), 1), round(float(seen_v.max()), 1)
