"""Tries a bench's drivers at a small current, through the ordinary control loop, and records the wire."""

import dataclasses
import tempfile
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path

import numpy as np

from bench.cell import Cell
from bench.control.job import Job
from bench.control.preflight import Findings
from bench.control.session import Inspection, Plan
from bench.lineup import Lineup
from bench.running import execute
from db.records import RunRecord
from db.store import Store
from db.text import MEGABYTE, check_replaceable, read_bytes
from sequences.loading import from_document

C_RATE = 0.05
PULSE_S = 6
_HEADROOM_V = 0.05
_HEADING = "# cellbench"


@dataclass(frozen=True)
class Trial:
    channel: str
    step: str
    current_a: float | None
    voltage_v: float | None


def check_transcript_path(path: Path) -> None:
    """A transcript may replace an earlier one, and nothing else."""
    check_replaceable(
        path, "a transcript", lambda old: read_bytes(old, 100 * MEGABYTE).startswith(_HEADING.encode())
    )


def exercise(plan: Plan, inspection: Inspection, transcript: Path) -> tuple[list[Trial], list[str]]:
    """What was measured at the end of each step, and what went wrong."""
    jobs = {}
    for findings in inspection.channels:
        cell = plan.cells[findings.channel]
        steps = _steps(cell, findings)
        jobs[findings.channel] = [
            Job(cell, from_document({"steps": steps}, cell.spec(), name="exercise"), Lineup([]))
        ]
    with (
        transcript.open("w", encoding="utf-8") as file,
        tempfile.TemporaryDirectory() as folder,
        Store(Path(folder) / "exercise.db", create=True) as store,
    ):
        print(f"{_HEADING} {version('cellbench')}. Seconds, instrument, > sent or < received.", file=file)
        report = execute(
            dataclasses.replace(plan, jobs=jobs), store, transcript=lambda line: print(line, file=file)
        )
        trials = [trial for result in report.results for trial in _trials(store, result.run)]
    return trials, report.troubles + [each.reason for each in report.results if each.outcome != "completed"]


def _steps(cell: Cell, findings: Findings) -> list[str]:
    limits, voltage_v = cell.limits, findings.voltage_v or 0.0
    current_a = min(
        C_RATE * cell.capacity_ah, limits.max_charge_current_a, limits.max_discharge_current_a, 0.5
    )
    pulse = f"at {current_a:.6g} A for {PULSE_S} s or until"
    steps = ["Rest for 2 s"]
    if findings.can_discharge and voltage_v > cell.cutoff_voltage_v + _HEADROOM_V:
        steps += [f"Discharge {pulse} {cell.cutoff_voltage_v} V", "Rest for 2 s"]
    if findings.can_charge and voltage_v < cell.charge_voltage_v - _HEADROOM_V:
        steps += [f"Charge {pulse} {cell.charge_voltage_v} V", "Rest for 2 s"]
    return steps


def _trials(store: Store, run: RunRecord) -> list[Trial]:
    samples, trials = store.samples(run), []
    for step in store.steps(run):
        if len(rows := np.flatnonzero(samples.step_count == step.step_count)):
            readings = float(samples.current_a[rows[-1]]), float(samples.voltage_v[rows[-1]])
            trials.append(Trial(run.channel or "", step.text or "", *readings))
    return trials
