"""One run to be made on one channel."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NotRequired, TypedDict

from bench.cell import Cell
from bench.control.processes import Identity
from bench.lineup import Lineup
from db.records import RunRecord
from sequences.judging import full_charge_ends
from sequences.steps import Repeat, Sequence, Step, walk

_MAX_SOAKS = 10_000


class Checkpoint(TypedDict):
    """Where a run stands. It is stored with every batch of samples, and is part of the stored format."""

    sequencer: dict[str, Any]
    counter: dict[str, Any]
    time_s: float
    unix_time_s: float
    sequence_time_s: float
    step_start_s: float
    driven_a: float
    """What flows from this moment on. Zero once the outputs have been confirmed off."""
    voltage_v: float | None
    polarisation_v: float
    """By how much the current was moving that voltage."""
    chamber_c: float | None
    main_from_index: int | None
    processes: list[Identity]
    """The controller's and its guardian's, by which `resume` knows that they are gone."""
    found_on: NotRequired[tuple[float, float | None]]
    """The Unix time at which the guardian or `resume` switched off, and the current that it found."""


@dataclass(frozen=True)
class Resumption:
    run: RunRecord
    checkpoint: Checkpoint
    accept_voltage: bool = False


@dataclass(frozen=True)
class Job:
    cell: Cell
    sequence: Sequence
    lineup: Lineup
    name: str | None = None
    campaign: str | None = None
    tags: tuple[str, ...] = ()
    initial_soc: float | None = None
    initial_error: float | None = None
    """If given, the estimators start after the preparation, this far from the reference."""
    carry: bool = True
    warnings: tuple[str, ...] = ()
    resumption: Resumption | None = None

    @property
    def sequence_anchors(self) -> bool:
        """Whether the preparation gives the run a reference SOC."""
        return any(step.preparing and self.is_full_charge(step) for step in walk(self.sequence.steps))

    def is_full_charge(self, step: Step) -> bool:
        return bool(full_charge_ends(step, self.sequence.cell))

    def soaks_c(self) -> list[float]:
        """The chamber's setpoints in order, as far as they can be known in advance."""
        return _soaks_c(self.sequence.root)

    def queued(self) -> Mapping[str, Any]:
        """What differs between the runs of a temperature matrix."""
        return {"name": self.name, "sequence": self.sequence.to_json()}


def _soaks_c(node: Step | Repeat) -> list[float]:
    if isinstance(node, Step):
        return [node.soak.temperature_c] if node.soak else []
    once = [each for child in node.steps for each in _soaks_c(child)]
    passes = min(node.count, _MAX_SOAKS // len(once) + 1) if len(set(once)) > 1 else 1
    return (once * passes)[:_MAX_SOAKS]
