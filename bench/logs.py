"""Stored runs as estimators, fits and training see them."""

import dataclasses
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from bench.errors import InputError
from bench.health import measured_capacity
from db.records import RunRecord, RunRef, Samples
from db.store import Store
from estimators.base import Floats, Log
from estimators.reference import counted_charge_ah, hold_last

CHUNK_SAMPLES = 50_000
ASSUMED_TEMPERATURE_C = 25.0

Capacity = Literal["rated", "measured"] | float
"""What the reference SOC is counted over. A number is in Ah."""


def parse_capacity(text: str) -> Capacity:
    word = text.strip().lower()
    if word == "rated":
        return "rated"
    if word == "measured":
        return "measured"
    try:
        capacity_ah = float(word.removesuffix("ah"))
    except ValueError:
        capacity_ah = math.nan
    if not 1e-6 <= capacity_ah <= 1e6:
        raise InputError(f"--capacity must be rated, measured or a number of Ah above 0, not {text!r}")
    return capacity_ah


def fingerprint(run: RunRecord) -> str:
    """What a model or network remembers of a run that it was made from."""
    return run.fingerprint or run.uuid


class Temperatures:
    """The latest cell temperature; until there is one the latest ambient, or else the nominal one."""

    def __init__(self, nominal_c: float | None) -> None:
        self._cell_c = math.nan
        self._ambient_c = ASSUMED_TEMPERATURE_C if nominal_c is None else nominal_c

    def of(self, samples: Samples) -> Floats:
        """Takes a run's samples in order, in pieces of any size."""
        cell_c = hold_last(samples.temperature_c, self._cell_c)
        ambient_c = hold_last(samples.ambient_c, self._ambient_c)
        if len(samples):
            self._cell_c, self._ambient_c = cell_c[-1], ambient_c[-1]
        return np.where(np.isnan(cell_c), ambient_c, cell_c)


def chunks(store: Store, run: RunRecord, start: int = 0) -> Iterator[Samples]:
    """Up to the last sample that the record counts, even if the run is still growing."""
    for first in range(start, run.sample_count, CHUNK_SAMPLES):
        yield store.samples(run, first, min(first + CHUNK_SAMPLES, run.sample_count))


@dataclass(frozen=True)
class Scale:
    """The capacity that a run's reference is counted over. The anchors stay where they are."""

    capacity_ah: float
    basis: Literal["rated", "measured", "stated"]
    stretch: float = 1.0
    """The run's rated capacity over this one."""
    stated_soc: float = 1.0
    stated_until: int = 0
    """The index at which a full charge takes over from a stated initial SOC."""

    def reference(self, samples: Samples) -> Floats:
        if self.stretch == 1:
            return samples.soc_reference
        anchor = np.where(samples.sample_index < self.stated_until, self.stated_soc, 1.0)
        return anchor + (samples.soc_reference - anchor) * self.stretch


def scale_of(
    store: Store, run: RunRecord, capacity: Capacity = "rated", model_ah: float | None = None
) -> Scale:
    """`model_ah` stands in for the rating of a run that was imported without one."""
    if capacity == "rated":
        if (rated_ah := run.capacity_ah or model_ah) is None:
            raise InputError(f"run {run.label} has no rated capacity: import it with --again --capacity AH")
        return Scale(rated_ah, "rated")
    if capacity == "measured":
        scale = Scale(measured_capacity(store, run), "measured")
    else:
        scale = Scale(float(capacity), "stated")
    scale = dataclasses.replace(scale, stretch=(run.capacity_ah or scale.capacity_ah) / scale.capacity_ah)
    if not (run.anchor or "").startswith("stated") or not run.sample_count:
        return scale
    stated_soc = float(store.samples(run, 0, 1).soc_reference[0])
    return dataclasses.replace(scale, stated_soc=stated_soc, stated_until=_first_full(store, run))


def _first_full(store: Store, run: RunRecord) -> int:
    for samples in chunks(store, run):
        if len(full := np.flatnonzero(np.abs(samples.soc_reference - 1) < 1e-9)):
            return int(samples.sample_index[full[0]])
    return run.sample_count


def no_reference(run: RunRecord) -> str:
    if run.capacity_ah is None:
        return f"run {run.label} has no reference SOC: import it with --again --capacity AH"
    remedy = "import it --again" if run.source == "import" else "start with a full charge, or run it"
    return (
        f"run {run.label} has no reference SOC, because it holds no full charge: "
        f"{remedy} with --initial-soc (1 if the cell was full at the start)"
    )


def load_log(store: Store, run: RunRef, capacity: Capacity = "rated") -> Log:
    """A whole run with its reference, to fit or train on."""
    record = store.run(run)
    scale = scale_of(store, record, capacity)
    samples = store.samples(record)
    soc = scale.reference(samples).copy()
    if not np.isfinite(soc).any():
        raise InputError(no_reference(record))
    if anchored := int(np.isfinite(soc).argmax()):  # A live run has none until its first full charge.
        counted = counted_charge_ah(samples.time_s, samples.current_a, samples.charge_ah) / scale.capacity_ah
        soc[:anchored] = soc[anchored] + counted[:anchored] - counted[anchored]
    return Log(
        name=record.label,
        time_s=samples.time_s,
        current_a=samples.current_a,
        voltage_v=samples.voltage_v,
        temperature_c=Temperatures(record.temperature_c).of(samples),
        soc=soc,
        capacity_ah=scale.capacity_ah,
        fingerprint=fingerprint(record),
    )
