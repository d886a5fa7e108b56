"""What goes into a store and what comes out. A missing reading is NaN in an array and None elsewhere."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, Literal, NamedTuple, Self
from uuid import uuid4

import numpy as np
from numpy.typing import ArrayLike, NDArray

from db.errors import DataError

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Document = Mapping[str, Any]
Outcome = Literal["running", "completed", "stopped", "limit", "failed", "interrupted", "imported"]
Request = Literal["pause", "continue", "skip", "stop"]


def new_uuid() -> str:
    return str(uuid4())


@dataclass(frozen=True, kw_only=True)
class RunDescription:
    name: str | None = None
    """Unique in its database, and not all digits."""
    campaign: str | None = None
    cell: str | None = None
    channel: str | None = None
    sequence: str | None = None
    temperature_c: float | None = None
    """The nominal temperature of the test."""
    capacity_ah: float | None = None
    """The rated capacity, over which the reference SOC is counted."""
    source: Literal["bench", "import"] = "bench"
    simulated: bool = False
    anchor: str | None = None
    """What the reference SOC is anchored at. None when the run has no reference."""
    fingerprint: str | None = None
    tags: Sequence[str] = ()
    uuid: str = field(default_factory=new_uuid)


@dataclass(frozen=True, kw_only=True)
class NewRun(RunDescription):
    started_at: datetime | None = None
    """By default the first sample's time of day, or else now."""
    provenance: Document = field(default_factory=dict)


@dataclass(frozen=True, kw_only=True)
class RunRecord(RunDescription):
    """The larger parts of a run are read apart: `Store.provenance`, `checkpoint`, `notes` and so on."""

    number: int
    outcome: Outcome
    reason: str | None
    started_at: datetime
    ended_at: datetime | None
    updated_at: datetime
    sample_count: int
    first_time_s: float | None
    last_time_s: float | None
    status: Document
    measured_capacity_ah: float | None
    """Of the run's last full discharge."""
    resistance_ohm: float | None
    origin: str | None
    """The bench that the run was synced from. None in the database that recorded it."""

    @property
    def label(self) -> str:
        return self.name or str(self.number)

    @property
    def number_and_name(self) -> str:
        return f"{self.number} ({self.name})" if self.name else str(self.number)

    @property
    def duration_s(self) -> float:
        return (self.last_time_s or 0.0) - (self.first_time_s or 0.0)

    @property
    def state_of_health(self) -> float | None:
        """Measured over rated capacity."""
        if self.measured_capacity_ah is None or not self.capacity_ah:
            return None
        return self.measured_capacity_ah / self.capacity_ah


RunRef = RunRecord | int | str
"""A run, its number or its name."""


class Sample(NamedTuple):
    """One live sample. A plain tuple in this order will do, and NaN is as good as None."""

    sample_index: int
    """Counts from 0, with no gaps."""
    time_s: float
    unix_time_s: float | None
    step_count: int
    current_a: float | None
    voltage_v: float | None
    temperature_c: float | None = None
    ambient_c: float | None = None
    charge_ah: float | None = None
    energy_wh: float | None = None
    soc_reference: float | None = None


@dataclass(frozen=True)
class Samples:
    """`Sample` as columns. Charge and energy are net counters."""

    sample_index: Integers
    time_s: Floats
    unix_time_s: Floats
    step_count: Integers
    current_a: Floats
    voltage_v: Floats
    temperature_c: Floats
    ambient_c: Floats
    charge_ah: Floats
    energy_wh: Floats
    soc_reference: Floats

    def __len__(self) -> int:
        return len(self.time_s)

    @classmethod
    def of(cls, time_s: ArrayLike, **columns: ArrayLike | None) -> Self:
        """Columns that are left out or None are missing; without `step_count` all is step 1."""
        time = np.asarray(time_s, dtype=np.float64)
        arrays: dict[str, Any] = {name: np.full(len(time), np.nan) for name in Sample._fields}
        arrays.update(sample_index=np.arange(len(time)), time_s=time, step_count=np.ones(len(time), np.int64))
        for name, values in columns.items():
            if values is not None:
                arrays[name] = np.asarray(values, dtype=arrays[name].dtype)
                if arrays[name].shape != time.shape:
                    raise DataError(f"{name} has {arrays[name].size} values for {len(time)} times")
        return cls(**arrays)


@dataclass(frozen=True, kw_only=True)
class StepRecord:
    step_count: int
    step_id: int | None = None
    cycle_count: int | None = None
    kind: str | None = None
    text: str | None = None
    start_s: float
    end_s: float | None = None
    end_reason: str | None = None


@dataclass(frozen=True)
class EventRecord:
    time_s: float
    unix_time_s: float | None
    level: Literal["info", "warning", "error"]
    kind: str
    message: str
    uuid: str = field(default_factory=new_uuid, compare=False, repr=False)


@dataclass(frozen=True)
class Note:
    created_at: datetime
    text: str


@dataclass(frozen=True)
class RunBatch:
    """What a running test has gathered. An empty batch still tells readers that the test is alive."""

    run: int
    samples: Sequence[tuple[Any, ...]] = ()
    steps: Sequence[StepRecord] = ()
    """Each replaces the stored step of the same count."""
    events: Sequence[EventRecord] = ()
    status: Document | None = None
    """None keeps what is stored, as for `checkpoint` and `anchor`."""
    checkpoint: Document | None = None
    anchor: str | None = None


@dataclass(frozen=True)
class EstimateSeries:
    """One estimator's output for consecutive samples."""

    first_index: int
    soc: Floats
    soc_std: Floats
    voltage_v: Floats
    parameters: Mapping[str, Floats] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.soc)

    @property
    def sample_index(self) -> Integers:
        return np.arange(self.first_index, self.first_index + len(self), dtype=np.int64)


@dataclass(frozen=True, kw_only=True)
class TrackDescription:
    """One estimator within a comparison."""

    label: str
    method: str
    settings: Document = field(default_factory=dict)
    trained_on: bool = False
    """The estimator's model or network was made from this run."""
    failure: str | None = None
    warnings: Sequence[str] = ()
    scores: Mapping[str, float | None] = field(default_factory=dict)
    """Any keys are kept. Those in `db.schema.SCORES` can be ranked and queried."""
    final_parameters: Document = field(default_factory=dict)


@dataclass(frozen=True, kw_only=True)
class NewTrack(TrackDescription):
    estimates: EstimateSeries | None = None


@dataclass(frozen=True, kw_only=True)
class TrackRecord(TrackDescription):
    id: int
    next_index: int
    """The sample after the last one with a stored estimate; 0 while there is none."""


@dataclass(frozen=True, kw_only=True)
class ComparisonDescription:
    """The conditions under which estimators met a run."""

    kind: Literal["live", "replay", "sweep"] = "replay"
    lineup: Document = field(default_factory=dict)
    start_index: int = 0
    initial_soc: float | None = None
    initial_error: float | None = None
    faults: Document = field(default_factory=dict)
    """Sensor faults by name. Empty for the measurements as they are."""
    capacity_ah: float | None = None
    capacity_basis: str = "rated"
    """Where the reference's capacity came from: "rated", "measured" or "stated"."""
    sweep: str | None = None
    key: str | None = None
    """Within a sweep and a run, identifies the work that gave these scores."""
    uuid: str = field(default_factory=new_uuid)


@dataclass(frozen=True, kw_only=True)
class NewComparison(ComparisonDescription):
    tracks: Sequence[NewTrack] = ()
    soc_reference: Floats | None = None
    """For every sample of the run. Give it only when it differs from the run's own."""


@dataclass(frozen=True, kw_only=True)
class ComparisonRecord(ComparisonDescription):
    id: int
    run: int
    created_at: datetime
    own_reference: bool
    tracks: Sequence[TrackRecord]


@dataclass(frozen=True, kw_only=True)
class Capacity:
    """What one full discharge gave."""

    start_s: float
    end_s: float
    capacity_ah: float
    energy_wh: float
    current_a: float
    end_voltage_v: float
    temperature_c: float | None


@dataclass(frozen=True, kw_only=True)
class Resistance:
    """The change of voltage over the change of current, `after_s` into a pulse from rest."""

    start_s: float
    after_s: float
    resistance_ohm: float
    current_a: float
    soc: float | None
    temperature_c: float | None
