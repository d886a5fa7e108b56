"""A cell's health: each run's capacity and resistance, kept in the store, and their trend."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from bench.errors import InputError
from bench.health_measures import Health, measure
from db.records import RunRecord, RunRef
from db.store import Store

LIKE_CURRENT = 0.2


@dataclass(frozen=True)
class Trend:
    """Over a cell's full discharges at one temperature and a like current, in order of time."""

    cell: str | None
    simulated: bool
    temperature_c: float | None
    current_a: float
    discharges: int
    first_state_of_health: float
    last_state_of_health: float
    change_per_discharge: float
    """The slope of a straight line through the states of health."""

    def __str__(self) -> str:
        subject = "this run" if self.cell is None else f"cell {self.cell}"
        temperature = "" if self.temperature_c is None else f" and {self.temperature_c:g} °C"
        return (
            f"State of health of {subject}{' (simulated)' if self.simulated else ''}: "
            f"{self.first_state_of_health:.1%} to {self.last_state_of_health:.1%} over {self.discharges} "
            f"discharges at {-self.current_a:.2g} A{temperature}, "
            f"{100 * self.change_per_discharge:+.2f} points each"
        )


def assess(store: Store, run: RunRef) -> Health:
    """Measures a run that has ended, and stores the result."""
    record = store.run(run)
    health = _measure_run(store, record)
    store.set_health(record, health.capacities, health.resistances, health.resistance_ohm)
    return health


def health_of(store: Store, run: RunRecord) -> Health:
    """As stored, or measured on the spot for a run that has not come to an end."""
    if run.outcome in ("running", "interrupted"):
        return _measure_run(store, run)
    return Health(store.capacities(run), store.resistances(run))


def measured_capacity(store: Store, run: RunRef) -> float:
    """In Ah: of the run's last full discharge, or else of the cell's latest before it."""
    record = store.run(run)
    if record.measured_capacity_ah is not None:
        return record.measured_capacity_ah
    if capacities := _measure_run(store, record).capacities:
        return capacities[-1].capacity_ah
    if (previous_ah := previous_capacity_ah(store, record)) is not None:
        return previous_ah
    raise InputError(
        f"run {record.label} has no measured capacity: neither it nor an earlier run of its cell holds a "
        "discharge from full to the cut-off"
    )


def previous_capacity_ah(store: Store, run: RunRecord) -> float | None:
    """Of the cell's latest full discharge in an earlier run. Never the run's own."""
    earlier = [other for other in history(store, run) if _order(other) < _order(run)]
    return next(
        (other.measured_capacity_ah for other in reversed(earlier) if other.measured_capacity_ah), None
    )


def history(store: Store, run: RunRecord) -> list[RunRecord]:
    """The runs of this run's cell, in order of time. A simulated cell is not the real one of its name."""
    of_cell = [run] if run.cell is None else store.runs(cell=run.cell)
    return sorted((other for other in of_cell if other.simulated == run.simulated), key=_order)


def trend(store: Store, runs: Sequence[RunRecord]) -> Trend | None:
    """Takes one cell's runs.

    Cold and high current also lower a capacity, so only the largest set of like discharges is used.
    """
    capacities = store.capacities_by_run(runs)
    found = [
        (run, capacity.current_a, capacity.capacity_ah / run.capacity_ah)
        for run in sorted(runs, key=_order)
        if run.capacity_ah
        for capacity in capacities[run.number]
    ]
    if len(found) < 2:
        return None
    temperature = np.array(
        [np.inf if run.temperature_c is None else run.temperature_c for run, _, _ in found]
    )
    current_a, state_of_health = np.array([discharge[1:] for discharge in found]).T
    conditions = dict.fromkeys(zip(temperature, (float(f"{each:.2g}") for each in current_a), strict=True))
    like = max(
        ((temperature == at_c) & np.isclose(current_a, at_a, rtol=LIKE_CURRENT) for at_c, at_a in conditions),
        key=np.count_nonzero,
    )
    states = state_of_health[like]
    if len(states) < 2:
        return None
    first = found[int(like.argmax())][0]
    slope = np.polyfit(np.arange(len(states)), states, 1)[0]
    figures = map(float, (states[0], states[-1], slope))
    return Trend(
        first.cell, first.simulated, first.temperature_c, float(current_a[like].mean()), len(states), *figures
    )


def _order(run: RunRecord) -> tuple[float, int]:
    return run.started_at.timestamp(), run.number


def _measure_run(store: Store, run: RunRecord) -> Health:
    cell = store.provenance(run).get("cell")
    stated = cell if isinstance(cell, Mapping) else {}
    return measure(
        store.samples(run), run.capacity_ah, stated.get("charge_voltage_v"), stated.get("cutoff_voltage_v")
    )
