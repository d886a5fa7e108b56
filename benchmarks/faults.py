"""Injects seeded faults into real sequences on the simulator, and judges each run from the simulator's side.

python benchmarks/faults.py [--runs 2000] [--first-seed 0]
"""

import argparse
import functools
import json
import random
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path
from unittest.mock import patch

import numpy as np

from bench.cell import Cell
from bench.control import recorder, rescue
from bench.control.ending import UNCONFIRMED
from bench.errors import BenchError
from bench.planning import Order, example_cell, plan
from bench.running import Report, execute
from db.errors import StoreError
from db.records import RunBatch, Samples
from db.store import Store
from instruments.drivers.registry import DRIVERS, named_driver
from instruments.errors import InstrumentError
from instruments.sim.bench import SimulatedBench
from instruments.sim.cell import SimulatedCellSpec
from instruments.sim.faults import LINK_FAULTS, Fault
from instruments.sim.layouts import bench_config
from scripted import ScriptedClock, stage

REACTION_S = 5.0
REACTION_WITH_BAD_LINK_S = 20.0
READING_AGE_S = 3.0
"""A reading is true if the cell was like that at some moment this recent."""
TEMPERATURE_AGE_S = 12.0
TOLERANCES = {"voltage_v": 0.03, "current_a": 0.05, "temperature_c": 0.5}
MAX_COUNT_ERROR_AH = 0.005

_TESTS: list[tuple[str | list[str], float, float, dict[str, str]]] = [
    # The sequence, the cell's SOC, about how long it takes, and its parameters.
    ("cccv", 0.95, 500, {"taper": "C/10", "period": "1 s", "charge_rate": "0.4C"}),
    ("capacity", 0.08, 250, {"rate": "0.4C", "rest": "20 s"}),
    ("hppc", 0.09, 250, {"rest": "20 s", "pulse_period": "1 s", "pulse": "0.4C", "rate": "0.4C"}),
    ("dst", 0.06, 300, {"peak": "0.75C", "max_time": "6 min"}),
    ("bbdst", 0.99, 300, {"peak": "0.4C", "max_time": "5 min"}),
    # These have no end voltage, so only a limit stops them.
    (["Discharge at 0.4C for 10 min"], 0.035, 250, {}),
    (["Charge at 0.4C for 10 min"], 0.95, 250, {}),
]
_SENSOR_FAULTS = {
    "chamber": (Fault.ALARM,),
    "thermometer": (Fault.STUCK, Fault.OVERFLOW, Fault.LOST_SENSE),
}
_SOURCE_FAULTS = (Fault.STUCK, Fault.OVERFLOW, Fault.LOST_SENSE, Fault.PANEL_OFF)


@dataclass
class Verdict:
    seed: int
    story: list[str] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)
    outcome: str = "refused"
    reaction_s: float = 0.0
    violations: list[str] = field(default_factory=list)


class _FailingStore(Store):
    is_full = False

    def append(self, batches: Sequence[RunBatch]) -> None:
        if self.is_full:
            raise StoreError("the disk is full")
        super().append(batches)


class Trial:
    """One seeded run."""

    def __init__(self, seed: int, store: _FailingStore) -> None:
        self.verdict = Verdict(seed)
        self._random = random.Random(seed)
        self._store = store
        self._unreachable: list[tuple[float, float]] = []
        self._frozen_from_s: dict[str, float] = {}
        self._has_bad_link = False
        self._is_mild = True

    def run(self) -> Verdict:
        name, soc, duration_s, parameters = self._random.choice(_TESTS)
        drivers = self._choose_drivers()
        limits = example_cell().limits.model_copy(
            update={"max_charge_temperature_c": 30, "max_discharge_temperature_c": 30}
        )
        cell = example_cell().model_copy(update={"limits": limits})
        order = Order(
            sequence=name,
            bench=bench_config(drivers),
            cell=cell,
            temperatures_c=[25],
            initial_soc=soc,
            prepare=False,
            parameters=parameters,
        )
        planned, clock, simulator = stage(plan(order), SimulatedCellSpec(soc=soc), self.verdict.seed)
        self._is_mild = isinstance(name, str)
        self.verdict.story.append(f"{name} on {', '.join(drivers)}")
        for _ in range(self._random.choice((1, 1, 2, 3, 5))):
            self._add_fault(clock, simulator, self._random.uniform(0, duration_s))
        history = simulator.cells["main"].record()
        epoch = clock.unix_time()
        try:
            report = execute(planned, self._store)
        except (BenchError, InstrumentError) as error:  # A fault before the start.
            report = Report([], [str(error)])
        simulator.advance()
        truth = dict(zip(("time_s", *TOLERANCES), np.array(history).T, strict=True))
        self.verdict.violations += self._judge_ending(simulator, report)
        self.verdict.violations += self._judge_limits(truth, cell)
        for result in report.results:
            self.verdict.outcome = result.outcome
            self.verdict.story.append(result.reason)
            self._store.is_full = False
            rescue.restore(self._store, result.run)
            samples = self._store.samples(result.run)
            self.verdict.violations += self._judge_samples(truth, samples, samples.unix_time_s - epoch)
        return self.verdict

    def _choose_drivers(self) -> list[str]:
        roles = [("load", "supply"), ("load", "supply"), ("bidirectional",)]
        wanted = (*self._random.choice(roles), "chamber", "meter")
        return [self._random.choice(_drivers_for(role)) for role in wanted]

    def _add_fault(self, clock: ScriptedClock, simulator: SimulatedBench, at_s: float) -> None:
        kind = self._random.choices(("link", "sensor", "heat", "store"), (12, 5, 2, 1))[0]
        name = self._random.choice(list(simulator.instruments))
        if kind == "heat":
            power_w = self._random.uniform(3, 30)
            clock.at(at_s, lambda: simulator.cells["main"].heat(power_w))
            name, label, duration_s = "cell", "HEAT", None
        elif kind == "store":
            clock.at(at_s, self._fill_disk)
            name, label, duration_s = "store", "FULL", None
        else:
            faults = LINK_FAULTS if kind == "link" else _SENSOR_FAULTS.get(name, _SOURCE_FAULTS)
            fault = self._random.choice(faults)
            duration_s = self._random.choice((None, None, 3.0, 10.0, 1000.0)) if kind == "link" else None
            clock.at(at_s, functools.partial(simulator.instruments[name].inject, fault, duration_s))
            label = fault.name
            if duration_s and fault in (Fault.DISCONNECT, Fault.DROPPED) and name not in _SENSOR_FAULTS:
                self._unreachable.append((at_s, at_s + duration_s))
            if fault is Fault.STUCK and name == "thermometer":
                self._frozen_from_s["temperature_c"] = min(
                    at_s, self._frozen_from_s.get("temperature_c", at_s)
                )
        self._has_bad_link |= kind == "link"
        self._is_mild &= kind == "link" and duration_s is None and at_s > 30
        self.verdict.faults.append(label)
        self.verdict.story.append(
            f"{label} of {name} at {at_s:.1f} s" + f" for {duration_s} s" * bool(duration_s)
        )

    def _fill_disk(self) -> None:
        self._store.is_full = True
        time.sleep(3 * recorder.COMMIT_GAP_S)  # The recorder lives in real time.

    def _judge_ending(self, simulator: SimulatedBench, report: Report) -> Iterator[str]:
        if simulator.cells["main"].overlapped:
            yield "load and supply were on together"
        for output in simulator.outputs_on():
            if simulator.instruments[output.partition(":")[0]].reachable:
                yield f"{output} was left on"
            elif not any(UNCONFIRMED in trouble for trouble in report.troubles):
                yield f"{output} was left on, out of reach, and nothing said so"
        for result in report.results:
            if result.cause == "error" or (self._is_mild and result.outcome != "completed"):
                yield f"the run should have survived: {result.reason}"
            checkpoint = self._store.checkpoint(result.run)
            if result.outcome == "completed" and checkpoint and not self._store.is_full:
                error_ah = checkpoint["counter"]["charge_ah"] - simulator.cells["main"].charge_ah
                if abs(error_ah) > MAX_COUNT_ERROR_AH:
                    yield f"the charge count is {error_ah * 1000:.1f} mAh out"

    def _judge_limits(self, truth: dict[str, np.ndarray], cell: Cell) -> Iterator[str]:
        """The time for which current flowed beyond a limit, while the controller could see and reach it."""
        limits, time_s, current_a = cell.limits, truth["time_s"], truth["current_a"]
        can_see_heat = time_s < self._frozen_from_s.get("temperature_c", np.inf)
        beyond = {
            "voltage": (truth["voltage_v"] > limits.max_voltage_v)
            | (truth["voltage_v"] < limits.min_voltage_v),
            "current": (current_a > limits.max_charge_current_a)
            | (-current_a > limits.max_discharge_current_a),
            "temperature": (truth["temperature_c"] > limits.max_discharge_temperature_c) & can_see_heat,
        }
        counts = np.abs(current_a) > 0.01
        for start_s, end_s in self._unreachable:
            counts &= (time_s < start_s) | (time_s > end_s)
        allowed_s = REACTION_WITH_BAD_LINK_S if self._has_bad_link else REACTION_S
        for quantity, mask in beyond.items():
            reaction_s = float(np.diff(time_s)[(mask & counts)[:-1]].sum())
            self.verdict.reaction_s = max(self.verdict.reaction_s, reaction_s)
            if reaction_s > allowed_s:
                yield f"current flowed for {reaction_s:.1f} s beyond the {quantity} limit"

    def _judge_samples(
        self, truth: dict[str, np.ndarray], samples: Samples, times_s: np.ndarray
    ) -> Iterator[str]:
        for quantity, tolerance in TOLERANCES.items():
            age_s = TEMPERATURE_AGE_S if quantity == "temperature_c" else READING_AGE_S
            starts = np.searchsorted(truth["time_s"], times_s - age_s).clip(1) - 1
            stops = np.searchsorted(truth["time_s"], times_s, side="right") + 1
            for time_s, value, start, stop in zip(
                times_s, getattr(samples, quantity), starts, stops, strict=True
            ):
                real = truth[quantity][start:stop]
                is_false = value < real.min() - tolerance or value > real.max() + tolerance
                if is_false and time_s < self._frozen_from_s.get(quantity, np.inf):
                    yield f"{quantity} = {value:g} was stored at {time_s:.1f} s, when it was {real[-1]:g}"
                    break


@functools.cache
def _drivers_for(role: str) -> list[str]:
    return [name for name in DRIVERS if named_driver(name).role == role]


def try_seed(seed: int) -> Verdict:
    with (
        tempfile.TemporaryDirectory() as folder,
        _FailingStore(Path(folder) / "faults.db", create=True) as store,
        patch.multiple(recorder, COMMIT_GAP_S=0.05, PATIENCE_S=0.0, LAST_CHANCE_S=0.0),
    ):
        return Trial(seed, store).run()


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=2000)
    parser.add_argument("--first-seed", type=int, default=0)
    options = parser.parse_args()
    verdicts = []
    with ProcessPoolExecutor() as pool:
        for verdict in pool.map(
            try_seed, range(options.first_seed, options.first_seed + options.runs), chunksize=5
        ):
            verdicts.append(verdict)
            if verdict.violations:
                print(
                    f"seed {verdict.seed}: {'; '.join(verdict.violations)}",
                    *verdict.story,
                    sep="\n    ",
                    flush=True,
                )
    summary = {
        "simulated": True,
        "runs": len(verdicts),
        "violations": sum(len(each.violations) for each in verdicts),
        "longest_reaction_s": round(max(each.reaction_s for each in verdicts), 1),
        "outcomes": Counter(each.outcome for each in verdicts),
        "faults": Counter(fault for each in verdicts for fault in each.faults),
    }
    print(json.dumps(summary))
    return 1 if summary["violations"] else 0


if __name__ == "__main__":
    sys.exit(main())
