"""Turns lists of written steps and loops into a `Sequence`."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace

from sequences import drive_cycles
from sequences.cell import CellSpec
from sequences.conditions import Condition, parse_conditions
from sequences.errors import SequenceError
from sequences.grammar import MAX_STEP_CHARACTERS, normalise_keys, read_step
from sequences.profiles import MAX_ROWS, Profile
from sequences.resolving import resolve_profile, resolve_step
from sequences.steps import Node, Repeat, Sequence, Step, StepKind, walk
from sequences.units import MAX_REPEATS, parse_count, parse_switch, quoted, unknown

MAX_STEPS = 5000
MAX_NESTING = 8
_LOOP_KEYS = ("steps", "repeat", "until", "cycle")

FindProfile = Callable[[str], Profile]


@contextmanager
def located(place: str) -> Iterator[None]:
    """Puts the place in front of any `SequenceError`."""
    try:
        yield
    except SequenceError as error:
        raise SequenceError(f"{place}: {error}") from None


def compile_sequence(
    name: str,
    cell: CellSpec,
    steps: object,
    *,
    preparation: list[str] | None = None,
    temperature_c: float | None = None,
    find_profile: FindProfile | None = None,
) -> Sequence:
    compiler = _Compiler(cell, find_profile)
    nodes = tuple(compiler.step(text, preparing=True) for text in preparation or [])
    body = compiler.block(steps, path=())
    if not compiler.cycles_are_marked:
        body = tuple(replace(node, counts_cycles=True) if isinstance(node, Repeat) else node for node in body)
    return Sequence(name, cell, nodes + body, tuple(compiler.profiles), temperature_c)


class _Compiler:
    def __init__(self, cell: CellSpec, find_profile: FindProfile | None) -> None:
        self.profiles: list[Profile] = []
        self.cycles_are_marked = False
        self._cell = cell
        self._find_profile = find_profile
        self._profile_indices: dict[str, int] = {}
        self._previous: Step | None = None

    def block(self, entries: object, path: tuple[int, ...]) -> tuple[Node, ...]:
        if not isinstance(entries, list | tuple) or not entries:
            prefix = f"{_place(path)}: " if path else ""
            raise SequenceError(f"{prefix}'steps' must be a list of at least one step")
        return tuple(self._node(entry, (*path, number)) for number, entry in enumerate(entries, start=1))

    def step(self, entry: object, *, preparing: bool = False) -> Step:
        step_id = self._previous.step_id + 1 if self._previous else 1
        if step_id > MAX_STEPS:
            raise SequenceError(f"a sequence can hold {MAX_STEPS} steps at most; use 'repeat'")
        phrase = read_step(entry)
        if phrase.verb == "run":
            index = self._profile_index(phrase.target)
            step = resolve_profile(phrase, self._cell, self.profiles[index], index)
        else:
            step = resolve_step(phrase, self._cell, self._previous)
        self._previous = replace(step, step_id=step_id, preparing=preparing)
        return self._previous

    def _node(self, entry: object, path: tuple[int, ...]) -> Node:
        if isinstance(entry, Mapping) and any(str(key).lower() == "steps" for key in entry):
            return self._loop(entry, path)
        with located(f"{_place(path)} ({quoted(entry)})" if isinstance(entry, str) else _place(path)):
            return self.step(entry)

    def _loop(self, entry: Mapping[str, object], path: tuple[int, ...]) -> Repeat:
        with located(_place(path)):
            table = normalise_keys(entry)
            if len(path) > MAX_NESTING:
                raise SequenceError(f"loops can be nested {MAX_NESTING} deep at most")
            for key in table:
                if key not in _LOOP_KEYS:
                    raise unknown("key", key, _LOOP_KEYS)
            if "repeat" not in table and "until" not in table:
                raise SequenceError("a loop needs 'repeat', 'until' or both")
        body = self.block(table["steps"], path)
        self.cycles_are_marked |= "cycle" in table
        with located(_place(path)):
            return Repeat(
                body,
                count=parse_count(table.get("repeat", MAX_REPEATS)),
                conditions=self._loop_conditions(table["until"], body) if "until" in table else (),
                counts_cycles=parse_switch(table.get("cycle", False)),
            )

    def _loop_conditions(self, until: object, body: tuple[Node, ...]) -> tuple[Condition, ...]:
        if len(str(until)) > MAX_STEP_CHARACTERS:
            raise SequenceError(f"'until' can be {MAX_STEP_CHARACTERS} characters long at most")
        directions = {step.direction for step in walk(body)} - {0}
        mixed = len(directions) > 1 or any(step.kind is StepKind.PROFILE for step in walk(body))
        return parse_conditions(until, self._cell, direction=sum(directions), mixed=mixed)

    def _profile_index(self, reference: str) -> int:
        if reference not in self._profile_indices:
            self._profile_indices[reference] = len(self.profiles)
            self.profiles.append(self._profile(reference))
            if sum(len(profile.values) for profile in self.profiles) > MAX_ROWS:
                raise SequenceError(f"the profiles of one sequence can hold {MAX_ROWS:,} rows at most")
        return self._profile_indices[reference]

    def _profile(self, reference: str) -> Profile:
        if reference.lower() in drive_cycles.NAMES:
            return drive_cycles.drive_cycle(reference.lower(), self._cell)
        if self._find_profile is None:
            raise unknown("profile", reference, drive_cycles.NAMES)
        return self._find_profile(reference)


def _place(path: tuple[int, ...]) -> str:
    return "step " + ".".join(map(str, path))
