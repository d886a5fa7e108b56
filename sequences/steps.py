"""A sequence, resolved to amperes, watts and volts. Positive current charges the cell."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from enum import StrEnum
from typing import Any, Self

from pydantic import TypeAdapter, ValidationError

from sequences.cell import CellSpec
from sequences.conditions import Condition
from sequences.errors import SequenceError
from sequences.profiles import Profile

FORMAT_VERSION = 1


class StepKind(StrEnum):
    REST = "rest"
    SOAK = "soak"
    CURRENT = "current"
    VOLTAGE = "voltage"
    POWER = "power"
    RESISTANCE = "resistance"
    PROFILE = "profile"


@dataclass(frozen=True)
class Soak:
    temperature_c: float
    tolerance_c: float
    dwell_s: float
    """Unbroken time within tolerance."""
    timeout_s: float
    """Time allowed for getting within tolerance."""


@dataclass(frozen=True)
class Step:
    text: str
    kind: StepKind
    duration_s: float
    """The longest it can last."""
    capped: bool = False
    """The duration is a default cap and not the intended end."""
    value: float = 0.0
    """Signed A, W or Ohm; volts for a hold; the scale factor of a profile."""
    direction: int = 0
    """1 if it charges on the whole, -1 if it discharges. For a hold this is only an expectation."""
    conditions: tuple[Condition, ...] = ()
    period_s: float = 1.0
    max_current_a: float | None = None
    clip_min_v: float | None = None
    clip_max_v: float | None = None
    soak: Soak | None = None
    profile: int | None = None
    """An index into `Sequence.profiles`."""
    regen: bool = True
    """If false, the charging parts of the profile are rests."""
    step_id: int = 0
    """Its place in the sequence as written, from 1."""
    preparing: bool = False

    @property
    def resting(self) -> bool:
        return self.kind in (StepKind.REST, StepKind.SOAK)


@dataclass(frozen=True)
class Repeat:
    steps: "tuple[Step | Repeat, ...]"
    count: int
    """The most passes it can make."""
    conditions: tuple[Condition, ...] = ()
    """Judged on every sample; the first one met ends the running step and the loop."""
    counts_cycles: bool = False


Node = Step | Repeat


def walk(nodes: Iterable[Node]) -> Iterator[Step]:
    """Every step once, in the order written."""
    for node in nodes:
        if isinstance(node, Repeat):
            yield from walk(node.steps)
        else:
            yield node


@dataclass(frozen=True)
class Sequence:
    name: str
    cell: CellSpec
    steps: tuple[Node, ...]
    profiles: tuple[Profile, ...] = ()
    temperature_c: float | None = None
    """The test's temperature, if one was asked for or the preparation sets one."""

    @property
    def root(self) -> Repeat:
        """The whole sequence as a loop of one pass."""
        return Repeat(self.steps, count=1)

    def profile_of(self, step: Step) -> Profile | None:
        return None if step.profile is None else self.profiles[step.profile]

    def to_json(self) -> dict[str, Any]:
        """Everything needed to run it again, profiles included."""
        return {"format": FORMAT_VERSION, **TypeAdapter(Sequence).dump_python(self, mode="json")}

    @classmethod
    def from_json(cls, document: Mapping[str, Any]) -> Self:
        if document.get("format") != FORMAT_VERSION:
            raise SequenceError("the stored sequence is in a format that this version cannot read")
        try:
            return TypeAdapter(cls).validate_python(document)
        except ValidationError as error:
            problem = error.errors()[0]
            place = ".".join(map(str, problem["loc"]))
            raise SequenceError(f"the stored sequence is damaged at {place}: {problem['msg']}") from error
