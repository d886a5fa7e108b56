"""Sequences from a user's file or profile. The caller does the reading."""

import re
from collections.abc import Mapping

from sequences import drive_cycles, preparation
from sequences.cell import CellSpec
from sequences.compiling import MAX_NESTING, FindProfile, compile_sequence, located
from sequences.errors import SequenceError
from sequences.grammar import MAX_STEP_CHARACTERS, normalise_keys
from sequences.parameters import Parameter, Parameters, Settings
from sequences.playback import playback_parameters, playback_step, require_within_limits
from sequences.preparation import Setup
from sequences.profiles import Profile
from sequences.steps import Sequence
from sequences.units import parse_switch, parse_temperature, unknown

_KEYS = ("steps", "name", "description", "prepare", "parameters")
_PLACEHOLDER = re.compile(r"\{(\w+)\}")
_MAX_VALUE_CHARACTERS = 260
_MAX_DEPTH = 2 * MAX_NESTING + 4
"""Each loop is a table and a list."""


def from_document(
    document: Mapping[str, object],
    cell: CellSpec,
    *,
    name: str = "sequence",
    temperature_c: float | None = None,
    prepare: bool = True,
    parameters: Settings = None,
    find_profile: FindProfile | None = None,
    has_chamber: bool = True,
) -> Sequence:
    """A parsed sequence file, which errors call `name`.

    It runs as written, unless it says `prepare = true` and the `prepare` argument allows that. A temperature
    fills the file's `{temperature}`, or else puts a soak in front.
    """
    with located(name):
        table = normalise_keys(document)
        for key in table:
            if key not in _KEYS:
                raise unknown("key", key, _KEYS)
        with located("prepare"):
            prepares = parse_switch(table.get("prepare", False))
        own = _own_parameters(table.get("parameters", {}))
        shared = preparation.PARAMETERS if prepares else preparation.SOAK_PARAMETERS
        values = Parameters((*shared, *own), parameters, cell)
        placeholders = _Placeholders({parameter.name: values.read(parameter.name, str) for parameter in own})
        if temperature_c is not None:
            placeholders.values["temperature"] = f"{parse_temperature(temperature_c):g}"
        steps = placeholders.fill(table.get("steps"))
        if "temperature" in placeholders.used:
            temperature_c = parse_temperature(placeholders.values["temperature"])
        setup = Setup(cell, values, temperature_c, prepare and prepares, has_chamber)
        if setup.prepare:
            first = setup.preparation()
        elif temperature_c is None or "temperature" in placeholders.used or not has_chamber:
            first = []
        else:
            first = setup.soak_for_test() if prepare else setup.reach_temperature()
        return compile_sequence(
            str(table.get("name", name)),
            cell,
            steps,
            preparation=first,
            temperature_c=setup.temperature_c,
            find_profile=find_profile,
        )


def for_profile(
    profile: Profile,
    cell: CellSpec,
    *,
    temperature_c: float | None = None,
    prepare: bool = True,
    parameters: Settings = None,
    has_chamber: bool = True,
) -> Sequence:
    """A test that plays one profile: once, or to the cut-off with `repeat=true`."""
    with located(profile.name):
        values = Parameters(playback_parameters(repeat=False) + preparation.PARAMETERS, parameters, cell)
        setup = Setup(cell, values, temperature_c, prepare, has_chamber)
        label = profile.name.replace('"', "'")[-200:].strip() or "profile"
        if label.lower() in drive_cycles.NAMES:
            label += " (recorded)"  # Keeps the built-in cycle of that name from taking its place.
        sequence = compile_sequence(
            profile.name,
            cell,
            [playback_step(label, setup)],
            preparation=setup.preparation(),
            temperature_c=setup.temperature_c,
            find_profile=lambda _: profile,
        )
        require_within_limits(sequence)
    return sequence


def _own_parameters(table: object) -> list[Parameter]:
    if not isinstance(table, Mapping):
        raise SequenceError("'parameters' must be a table of names and default values")
    return [Parameter(name, str(default), "") for name, default in normalise_keys(table).items()]


class _Placeholders:
    """Fills `{name}` in every string of a list of steps."""

    def __init__(self, values: dict[str, str]) -> None:
        self.values = values
        self.used: set[str] = set()

    def fill(self, entry: object, depth: int = 0) -> object:
        if depth > _MAX_DEPTH:
            raise SequenceError(f"loops can be nested {MAX_NESTING} deep at most")
        if isinstance(entry, str):
            return _PLACEHOLDER.sub(self._value, entry) if len(entry) <= MAX_STEP_CHARACTERS else entry
        if isinstance(entry, Mapping):
            return {key: self.fill(value, depth + 1) for key, value in entry.items()}
        if isinstance(entry, list | tuple):
            return [self.fill(item, depth + 1) for item in entry]
        return entry

    def _value(self, match: re.Match[str]) -> str:
        name = match[1].lower()
        if name == "temperature" and name not in self.values:
            raise SequenceError("the steps use {temperature}, but no temperature was given")
        if name not in self.values:
            raise unknown("placeholder", name, self.values)
        if len(self.values[name]) > _MAX_VALUE_CHARACTERS:
            raise SequenceError(f"parameter {name} is longer than {_MAX_VALUE_CHARACTERS} characters")
        self.used.add(name)
        return self.values[name]
