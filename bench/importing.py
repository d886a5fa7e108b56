"""Storing cyclers' files as runs, with their reference SOC, steps and health."""

import glob
import math
import re
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from importlib.metadata import version
from itertools import count
from pathlib import Path

import numpy as np

from bench import health
from bench.errors import InputError
from db.importing import ImportOptions, Measurements, read_table
from db.records import EventRecord, NewRun, RunRecord, Samples, StepRecord
from db.store import Store
from estimators.reference import Reference, counted_charge_ah, reference_soc

_PLAUSIBLE_SOC = (-0.5, 1.5)
_LOWEST_PLAUSIBLE_C_RATE = 0.005
_STEADY_AMBIENT_K = 5.0
_MAX_STEM_LENGTH = 150


@dataclass(frozen=True)
class RunDetails:
    """What the user knows about a test that its file does not say."""

    name: str | None = None
    campaign: str | None = None
    cell: str | None = None
    tags: Sequence[str] = ()
    capacity_ah: float | None = None
    temperature_c: float | None = None
    initial_soc: float | None = None

    def __post_init__(self) -> None:
        for flag, value, low, high, meaning in (
            ("--capacity", self.capacity_ah, 1e-9, 1e5, "above 0 and at most 100000 Ah"),
            ("--temperature", self.temperature_c, -100, 400, "from -100 to 400 °C"),
            ("--initial-soc", self.initial_soc, 0, 1, "a fraction from 0 to 1"),
        ):
            if value is not None and not low <= value <= high:
                raise InputError(f"{flag} must be {meaning}, not {value:g}")


@dataclass(frozen=True)
class Imported:
    """`run` is the earlier run if the file was `repeated`. `reference` is its anchor, or why it has none."""

    file: str
    run: RunRecord
    format: str
    columns: dict[str, str]
    reference: str
    warnings: Sequence[str]
    repeated: bool = False


@dataclass
class _Draft:
    file: str
    measurements: Measurements
    fingerprint: str
    reference: Reference
    capacity_ah: float | None
    warnings: list[str] = field(default_factory=list)


def import_files(
    database: str | Path,
    files: Sequence[str | Path],
    details: RunDetails | None = None,
    options: ImportOptions | None = None,
    *,
    again: bool = False,
) -> list[Imported]:
    """Stores every file as a run, in order, or none if one is refused.

    Data that is already stored is passed over unless `again`. It is an error if that leaves nothing.
    """
    details, options = details or RunDetails(), options or ImportOptions()
    drafts = [_read(file, details, options) for file in _expanded(files)]
    with Store(database, create=True) as store:
        stored = store.runs()
        known = {} if again else {run.fingerprint: run for run in reversed(stored)}
        fresh = drafts if again else _first_of_each([d for d in drafts if d.fingerprint not in known])
        if not fresh:
            raise InputError(_repeat_notice(drafts[0], known[drafts[0].fingerprint]))
        names = _names(fresh, details.name, {run.name for run in stored})
        runs = store.add_runs(
            [
                (_new_run(d, replace(details, name=name), options), _samples(d), _steps(d), _events(d))
                for d, name in zip(fresh, names, strict=True)
            ]
        )
        for run in runs:
            health.assess(store, run)
        added = {id(draft): store.run(run) for draft, run in zip(fresh, runs, strict=True)}
    known |= {run.fingerprint: run for run in added.values()}
    return [_result(d, added.get(id(d), known[d.fingerprint]), id(d) not in added) for d in drafts]


def _expanded(files: Sequence[str | Path]) -> list[str]:
    """Windows shells leave wildcards to the program."""
    if not files:
        raise InputError("there is no file to import")
    names = []
    for file in map(str, files):
        names += [file] if Path(file).exists() else sorted(glob.glob(file)) or [file]  # noqa: PTH207
    return names


def _read(file: str, details: RunDetails, options: ImportOptions) -> _Draft:
    measurements = read_table(file, options)
    reference, capacity_ah = _reference(measurements, details)
    draft = _Draft(file, measurements, measurements.fingerprint, reference, capacity_ah)
    draft.warnings += measurements.warnings
    if capacity_ah is not None and (doubt := _doubt(measurements, reference, capacity_ah)):
        draft.warnings.append(f"{file}: {doubt}: check --capacity, which is in Ah, and the current's unit")
    return draft


def _reference(data: Measurements, details: RunDetails) -> tuple[Reference, float | None]:
    """The reference and its capacity. One that the file brings is kept unless the details contradict it."""
    capacity_ah = details.capacity_ah
    if data.soc_reference is not None and details.initial_soc is None:
        implied_ah = _implied_capacity_ah(data)
        if capacity_ah is None or implied_ah is None or math.isclose(capacity_ah, implied_ah, rel_tol=1e-4):
            return Reference(data.soc_reference, "file's own SOC column"), capacity_ah or implied_ah
    if capacity_ah is None:
        return Reference(
            None, "no reference: SOC needs the cell's capacity. Give it with --capacity AH"
        ), None
    return reference_soc(
        data.time_s, data.current_a, data.voltage_v, data.charge_ah, capacity_ah, details.initial_soc
    ), capacity_ah


def _implied_capacity_ah(data: Measurements) -> float | None:
    """Charge per unit of the file's reference SOC. The median is blind to jumps at full charges."""
    if data.soc_reference is None:
        return None
    moved_ah = np.diff(counted_charge_ah(data.time_s, data.current_a, data.charge_ah))
    moved_soc = np.diff(data.soc_reference)
    clear = np.abs(moved_soc) > 1e-7
    ratio = float(np.median(moved_ah[clear] / moved_soc[clear])) if clear.any() else 0.0
    return float(f"{ratio:.7g}") if ratio > 0 else None


def _doubt(data: Measurements, reference: Reference, capacity_ah: float) -> str | None:
    peak_a = float(np.nanmax(np.abs(data.current_a)))
    if 0 < peak_a < _LOWEST_PLAUSIBLE_C_RATE * capacity_ah:
        return f"the current never exceeds C/{capacity_ah / peak_a:.0f}"
    if reference.soc is not None:
        low, high = np.nanmin(reference.soc), np.nanmax(reference.soc)
        if low < _PLAUSIBLE_SOC[0] or high > _PLAUSIBLE_SOC[1]:
            return f"the reference SOC runs from {low:.2f} to {high:.2f}"
    return None


def _first_of_each(drafts: list[_Draft]) -> list[_Draft]:
    firsts: dict[str, _Draft] = {}
    for draft in drafts:
        firsts.setdefault(draft.fingerprint, draft)
    return list(firsts.values())


def _repeat_notice(draft: _Draft, run: RunRecord) -> str:
    return f"{draft.file}: already imported as run {run.number_and_name}; --again stores it once more"


def _names(drafts: list[_Draft], given: str | None, taken: set[str | None]) -> list[str]:
    if given is not None and len(drafts) == 1:
        return [given]
    names = []
    for draft in drafts:
        stem = _stem(draft.file) if given is None else given
        numbered = (stem if n == 1 and given is None else f"{stem}-{n}" for n in count(1))
        names.append(next(name for name in numbered if name not in taken))
        taken.add(names[-1])
    return names


def _stem(file: str) -> str:
    stem = re.sub(r"(?i)(\.bdf)?(\.\w{1,7})?(\.gz)?$", "", Path(file).name, count=1)
    stem = "".join(filter(str.isprintable, stem))[:_MAX_STEM_LENGTH].strip()
    return f"run-{stem}" if stem.isdecimal() else stem or "run"


def _new_run(draft: _Draft, details: RunDetails, options: ImportOptions) -> NewRun:
    data = draft.measurements
    return NewRun(
        name=details.name,
        campaign=details.campaign,
        cell=details.cell,
        tags=details.tags,
        temperature_c=_steady_ambient_c(data) if details.temperature_c is None else details.temperature_c,
        capacity_ah=draft.capacity_ah,
        source="import",
        simulated=data.simulated,
        anchor=None if draft.reference.soc is None else draft.reference.anchor,
        fingerprint=draft.fingerprint,
        provenance={
            "file": Path(draft.file).name,
            "format": data.format,
            "columns": data.columns,
            "options": asdict(options) | {"initial_soc": details.initial_soc},
            "version": version("cellbench"),
        },
    )


def _steady_ambient_c(data: Measurements) -> float | None:
    if data.ambient_c is None or np.isnan(data.ambient_c).all():
        return None
    low, middle, high = np.nanpercentile(data.ambient_c, [10, 50, 90])
    return float(round(middle)) if high - low < _STEADY_AMBIENT_K else None


def _samples(draft: _Draft) -> Samples:
    data = draft.measurements
    return Samples.of(
        data.time_s,
        unix_time_s=data.unix_time_s,
        step_count=data.step_count,
        current_a=data.current_a,
        voltage_v=data.voltage_v,
        temperature_c=data.temperature_c,
        ambient_c=data.ambient_c,
        charge_ah=data.charge_ah,
        energy_wh=data.energy_wh,
        soc_reference=draft.reference.soc,
    )


def _steps(draft: _Draft) -> list[StepRecord]:
    data = draft.measurements
    counts = np.ones(len(data), np.int64) if data.step_count is None else data.step_count
    firsts = np.append(0, np.flatnonzero(np.diff(counts)) + 1)
    lasts = np.append(firsts[1:], len(data)) - 1
    flowing_a = 0.002 * np.nanmax(np.abs(data.current_a))
    charges = np.fmax.reduceat(data.current_a, firsts) > flowing_a
    discharges = np.fmin.reduceat(data.current_a, firsts) < -flowing_a
    texts = np.array(["Rest", "Charge", "Discharge", "Charge and discharge"])[charges + 2 * discharges]
    return [
        StepRecord(
            step_count=int(counts[first]),
            step_id=None if data.step_id is None else int(data.step_id[first]),
            cycle_count=None if data.cycle_count is None else int(data.cycle_count[first]),
            kind=None if data.step_type is None else data.step_type[first] or None,
            text=str(text),
            start_s=float(data.time_s[max(first - 1, 0)]),
            end_s=float(data.time_s[last]),
        )
        for first, last, text in zip(firsts, lasts, texts, strict=True)
    ]


def _events(draft: _Draft) -> list[EventRecord]:
    start_s = float(draft.measurements.time_s[0])
    return [EventRecord(start_s, None, "warning", "import", warning) for warning in draft.warnings]


def _result(draft: _Draft, run: RunRecord, repeated: bool) -> Imported:
    data = draft.measurements
    warnings = [_repeat_notice(draft, run)] if repeated else draft.warnings
    return Imported(draft.file, run, data.format, data.columns, draft.reference.anchor, warnings, repeated)
