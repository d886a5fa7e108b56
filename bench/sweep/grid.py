"""What a sweep tries: candidates, and the conditions under which each is scored."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

from bench.conditions import Conditions
from bench.errors import InputError
from bench.files import read_toml, validate
from bench.lineup import Lineup
from bench.logs import parse_capacity
from bench.sweep.candidates import Candidate, expand

MAX_CONDITIONS = 1000

_as_list = BeforeValidator(lambda value: value if isinstance(value, list) else [value])
Numbers = Annotated[list[float], _as_list, Field(min_length=1)]


class _ConditionLists(BaseModel):
    """The top of a grid file. The names are those of `Conditions`."""

    model_config = ConfigDict(extra="forbid", strict=True)

    initial_error: Numbers = [0.0]
    current_bias_a: Numbers = [0.0]
    current_noise_a: Numbers = [0.0]
    voltage_noise_v: Numbers = [0.0]
    seed: Annotated[list[int], _as_list, Field(min_length=1)] = [0]
    from_step: int | None = None
    from_time_s: float | None = None
    capacity: str | float = "rated"


@dataclass(frozen=True)
class Grid:
    lineup: Lineup
    """For its model and networks."""
    candidates: Sequence[Candidate]
    conditions: Sequence[Conditions]
    """All have the same start and the same capacity."""

    @classmethod
    def of(
        cls,
        estimators: str | None = None,
        model: str | Path | None = None,
        networks: Sequence[str | Path] = (),
        file: str | Path | None = None,
        **conditions: Any,
    ) -> Self:
        """`conditions` are keys of a grid file, and replace the file's unless they are None."""
        document = {} if file is None else read_toml(file)
        tables = {key: value for key, value in document.items() if isinstance(value, Mapping)}
        top = {key: value for key, value in document.items() if key not in tables}
        lists = validate(_ConditionLists, top, str(file)).model_dump()
        given = {name: value for name, value in conditions.items() if value is not None}
        if given.keys() & {"from_step", "from_time_s"}:
            lists.update(from_step=None, from_time_s=None)
        combined = _combine(validate(_ConditionLists, lists | given, "the conditions").model_dump())
        lineup = Lineup.of("coulomb", model, networks)
        return cls(lineup, expand(estimators, tables, lineup, str(file)), combined)


def _combine(lists: Mapping[str, Any]) -> list[Conditions]:
    axes = {name: values for name, values in lists.items() if isinstance(values, list)}
    if (count := math.prod(map(len, axes.values()))) > MAX_CONDITIONS:
        raise InputError(f"the grid has {count:,} conditions, and the limit is {MAX_CONDITIONS:,}")
    # What robust would carry over was learnt with other settings, and perhaps on a held-out run.
    shared = Conditions(
        from_step=lists["from_step"],
        from_time_s=lists["from_time_s"],
        capacity=parse_capacity(str(lists["capacity"])),
        carry=False,
    )
    every = (
        replace(shared, **dict(zip(axes, each, strict=True))) for each in itertools.product(*axes.values())
    )
    # Without noise, all seeds are one condition.
    return list(dict.fromkeys(each if "seed" in each.faults else replace(each, seed=0) for each in every))
