"""The estimators of a grid: one candidate for each combination of the settings that have lists.

ekf:r=1e-5,1e-4,1e-3:q=1e-10,1e-9,ukf:track_r0=true,false,robust
"""

import itertools
import json
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from bench.errors import InputError
from bench.lineup import Lineup
from bench.sweep.identity import Source, digest, source_of
from estimators import networks
from estimators.registry import METHODS, Spec, resolved
from estimators.specs import parse_specs

MAX_CANDIDATES = 10_000

_LITERAL = r"\s*(?:[-+]?(?:[\d.]+(?:e[-+]?\d+)?|inf|nan)|true|false)\s*(?=[,:]|$)"
_NEXT_ESTIMATOR = re.compile(rf",(?!(?:\s*\w+\s*=)?{_LITERAL})", re.IGNORECASE)
_NEXT_SETTING = re.compile(r"[:,](?=\s*\w+\s*=)")

Axes = dict[str, list[Any]]
"""The values to try for each setting."""


@dataclass(frozen=True)
class Candidate:
    spec: Spec
    given: Mapping[str, Any]
    """The settings that the grid names. The spec has the defaults too."""
    source: Source | None
    """The file of a user's own class."""
    key: str
    """Equal for candidates that give equal scores."""

    @property
    def name(self) -> str:
        settings = (f"{name}={_shown(value)}" for name, value in self.given.items())
        return ":".join([self.spec.label, *settings])

    @property
    def is_built_in(self) -> bool:
        return self.spec.method in METHODS


def expand(text: str | None, tables: Mapping[str, Any], lineup: Lineup, source: str) -> list[Candidate]:
    """Checked, and without repeats. `text` picks the estimators, else the `tables` of a grid file do."""
    in_file = {label: _table_axes(table, f"{source}: [{label}]") for label, table in tables.items()}
    items = [_item(item) for item in _NEXT_ESTIMATOR.split(text or "") if item.strip()]
    firsts = [":".join([head, *(f"{name}={axes[name][0]}" for name in axes)]) for head, axes in items]
    specs = parse_specs(
        ",".join(firsts) if text is not None else ",".join(tables) or None,
        has_model=lineup.model is not None,
        network_kinds=[network.kind for network in lineup.networks],
        settings={label: {name: axes[name][0] for name in axes} for label, axes in in_file.items()},
        source=source,
    )
    families = [(spec, _axes_of(spec, in_file, items)) for spec in specs]
    count = sum(math.prod(map(len, axes.values())) for _, axes in families)
    if count > MAX_CANDIDATES:
        raise InputError(f"the grid has {count:,} candidates, and the limit is {MAX_CANDIDATES:,}")
    distinct: dict[str, Candidate] = {}
    for spec, axes in families:
        for candidate in _family(spec, axes, lineup):
            distinct.setdefault(candidate.key, candidate)
    return list(distinct.values())


def _table_axes(table: Mapping[str, Any], place: str) -> Axes:
    axes = {name: value if isinstance(value, list) else [value] for name, value in table.items()}
    for name, values in axes.items():
        if not values:
            raise InputError(f"{place}: {name} is an empty list")
        if name.lower() == "method" and len(values) > 1:
            raise InputError(f"{place}: method cannot be a list; give each method a table of its own")
    return axes


def _item(item: str) -> tuple[str, Axes]:
    head, *assignments = _NEXT_SETTING.split(item)
    axes: Axes = {}
    for name, _, values in (assignment.partition("=") for assignment in assignments):
        axes.setdefault(name.strip(), []).extend(map(_value, values.split(",")))
    return head.strip(), axes


def _value(text: str) -> Any:
    word = text.strip()
    if word.lower() in ("true", "false"):
        return word.lower() == "true"
    try:
        return int(word) if word.lstrip("+-").isdecimal() else float(word)
    except ValueError:
        return word


def _axes_of(spec: Spec, in_file: Mapping[str, Axes], items: Sequence[tuple[str, Axes]]) -> Axes:
    """Layered as settings are: the method's table, then the label's, then the command line."""
    tables = {label.lower() if label.lower() in METHODS else label: axes for label, axes in in_file.items()}
    named, on_line = spec.label, {}
    for head, axes in items:
        label, _, method = (part.strip() for part in head.rpartition("="))
        if (label or method.rpartition(":")[2]).lower() == spec.label.lower():
            named, on_line = method, axes
    layers = [*(tables.get(name, {}) for name in (spec.method, named, spec.label)), on_line]
    return {
        name.lower() if spec.method in METHODS else name: values
        for layer in layers
        for name, values in layer.items()
        if name.lower() != "method"
    }


def _family(base: Spec, axes: Axes, lineup: Lineup) -> list[Candidate]:
    source = None if base.method in METHODS else source_of(base.method)
    code = source and digest(source.content.hex())
    family = []
    for values in itertools.product(*axes.values()):
        spec = resolved(
            Spec(base.label, base.method, {**base.settings, **dict(zip(axes, values, strict=True))})
        )
        if spec.method in networks.METHODS:
            networks.choose(spec.method, spec.settings, lineup.networks)
        given = {name: spec.settings[name] for name in axes}
        family.append(Candidate(spec, given, source, digest(spec.method, spec.settings, code)))
    return family


def _shown(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False, separators=(",", ":"))
