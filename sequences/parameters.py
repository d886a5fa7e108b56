"""The settings of a built-in sequence, given as `key=value` text."""

from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple, TypeVar

from sequences.cell import CellSpec
from sequences.compiling import located
from sequences.errors import SequenceError
from sequences.grammar import normalise_keys
from sequences.units import Dimension, format_duration, parse_duration, parse_positive, quoted, unknown

T = TypeVar("T")

Settings = Mapping[str, object] | Iterable[str] | None
"""Values by name, or `key=value` strings."""


class Parameter(NamedTuple):
    name: str
    default: str
    """Empty if there is none, or if it depends on other settings."""
    help: str


def read_settings(settings: Settings) -> dict[str, object]:
    if isinstance(settings, Mapping):
        return normalise_keys(settings)
    values: dict[str, object] = {}
    for text in [settings] if isinstance(settings, str) else settings or ():
        key, equals, value = text.partition("=")
        if not equals:
            raise SequenceError(f"{quoted(text)} is not of the form key=value")
        values |= normalise_keys({key: value})
    return values


class Parameters:
    """Declared parameters with the user's values over their defaults."""

    def __init__(self, declared: Iterable[Parameter], settings: Settings, cell: CellSpec) -> None:
        self._defaults = {parameter.name: parameter.default for parameter in declared}
        self._given = read_settings(settings)
        self._cell = cell
        for name in self._given:
            if name not in self._defaults:
                raise unknown("parameter", name, self._defaults)

    def is_given(self, name: str) -> bool:
        return name in self._given

    def read(self, name: str, parse: Callable[[object], T]) -> T:
        with located(f"parameter {name}"):
            return parse(self._given.get(name, self._defaults[name]))

    def choice(self, name: str, choices: Iterable[str]) -> str:
        value = self.read(name, str).strip().lower()
        if value not in choices:
            raise unknown(name, value, choices)
        return value

    def duration(self, name: str) -> str:
        """As text for a step."""
        return format_duration(self.read(name, parse_duration))

    def period(self, name: str = "period") -> str:
        """As the bracket that ends a step."""
        return f"({self.duration(name)} period)"

    def rest(self, name: str, period: str) -> list[str]:
        """A rest of that length, or no step if it is zero."""
        duration_s = self.read(name, lambda value: parse_duration(value, allow_zero=True))
        return [f"Rest for {format_duration(duration_s)} {period}"] if duration_s else []

    def current_a(self, name: str, direction: int) -> float:
        """A magnitude. A default shrinks to the cell's limit; a user's value beyond it is refused."""
        capacity_ah, limit_a = self._cell.capacity_ah, self._cell.current_limit_a(direction)
        current_a = self.read(name, lambda value: parse_positive(value, capacity_ah, Dimension.CURRENT)).value
        if self.is_given(name) and current_a > limit_a * (1 + 1e-9):
            raise SequenceError(
                f"parameter {name}: {current_a:g} A is beyond the cell's limit of {limit_a:g} A"
            )
        return min(current_a, limit_a)
