"""Stepped traces of current or power."""

import math
from bisect import bisect_right
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from itertools import accumulate, islice, pairwise
from typing import Literal, NamedTuple, Self

from sequences.errors import SequenceError
from sequences.units import MAX_DURATION_S, MAX_MAGNITUDE, MIN_PERIOD_S, quoted

MAX_ROWS = 2_000_000
EARLY_S = 0.05
"""A time this little before an edge counts as the edge."""
_DIGITS = 6
"""Times are rounded to microseconds, so that sums of tenths stay on their grid."""

ProfileQuantity = Literal["current", "power"]


def on_grid(time_s: float) -> float:
    return round(time_s, _DIGITS)


class Flow(NamedTuple):
    """One direction of a profile, as magnitudes in its own unit."""

    peak: float
    mean: float


@dataclass(frozen=True)
class Profile:
    """`values[k]` holds until `ends_s[k]`, in amperes or watts. Positive charges the cell."""

    name: str
    quantity: ProfileQuantity
    ends_s: tuple[float, ...] = field(repr=False)
    values: tuple[float, ...] = field(repr=False)

    @classmethod
    def from_samples(
        cls, name: str, time_s: Iterable[float], values: Iterable[float], quantity: ProfileQuantity
    ) -> Self:
        """From a log, in which each value flowed over the interval that ends at its time."""
        times, levels = _checked_rows(name, time_s, values)
        return cls(name, quantity, *_coarsen(times, levels[1:]))

    @classmethod
    def from_points(
        cls, name: str, time_s: Iterable[float], values: Iterable[float], quantity: ProfileQuantity
    ) -> Self:
        """From a schedule, in which each value holds until the next time. The last row marks the end."""
        times, levels = _checked_rows(name, time_s, values)
        return cls(name, quantity, *_coarsen(times, levels[:-1]))

    @classmethod
    def from_segments(
        cls, name: str, segments: Iterable[tuple[float, float]], quantity: ProfileQuantity
    ) -> Self:
        """From (seconds, value) pairs."""
        lengths_s, levels = zip(*segments, strict=True)
        return cls.from_samples(name, accumulate(lengths_s, initial=0.0), (0.0, *levels), quantity)

    @property
    def duration_s(self) -> float:
        return self.ends_s[-1]

    @cached_property
    def charging(self) -> Flow:
        return self._flow(1)

    @cached_property
    def discharging(self) -> Flow:
        return self._flow(-1)

    def _flow(self, sign: int) -> Flow:
        levels = [max(0.0, sign * value) for value in self.values]
        spans = pairwise((0.0, *self.ends_s))
        total = math.fsum(level * (end - start) for level, (start, end) in zip(levels, spans, strict=True))
        return Flow(max(levels), total / self.duration_s)

    def segment_at(self, elapsed_s: float) -> tuple[float, float]:
        """The value in force and the time at which it ends, with the profile repeating for ever."""
        passes, offset_s = divmod(max(0.0, elapsed_s), self.duration_s)
        index = bisect_right(self.ends_s, offset_s)
        length_s = self.ends_s[index] - (self.ends_s[index - 1] if index else 0.0)
        if self.ends_s[index] - offset_s <= min(EARLY_S, length_s / 4):
            wrapped, index = divmod(index + 1, len(self.ends_s))
            passes += wrapped
        return self.values[index], passes * self.duration_s + self.ends_s[index]


def _checked_rows(
    name: str, time_s: Iterable[float], values: Iterable[float]
) -> tuple[list[float], list[float]]:
    """Times from zero and their values, without the rows whose value is missing."""
    where = f"profile {quoted(name)}"
    all_times, all_levels = (list(map(float, islice(column, MAX_ROWS + 1))) for column in (time_s, values))
    if len(all_times) > MAX_ROWS:
        raise SequenceError(f"{where} has more than {MAX_ROWS:,} rows")
    if len(all_times) != len(all_levels):
        raise SequenceError(f"{where} has {len(all_times)} times but {len(all_levels)} values")
    times: list[float] = []
    levels: list[float] = []
    for row, (time, level) in enumerate(zip(all_times, all_levels, strict=True), start=1):
        if not math.isfinite(time) or abs(level) > MAX_MAGNITUDE:
            raise SequenceError(f"{where}, row {row}: a number is out of range")
        if times and time < times[-1]:
            raise SequenceError(f"{where}, row {row}: time runs backwards, from {times[-1]:g} to {time:g} s")
        if not math.isnan(level):
            times.append(time)
            levels.append(level)
    if not times or not MIN_PERIOD_S <= on_grid(times[-1] - times[0]) <= MAX_DURATION_S:
        raise SequenceError(f"{where} needs at least two rows, spanning from {MIN_PERIOD_S} s to 10 years")
    return [on_grid(time - times[0]) for time in times], levels


def _coarsen(edges_s: list[float], levels: list[float]) -> tuple[tuple[float, ...], tuple[float, ...]]:
    """Ends and values of segments no shorter than the shortest period, with the same integral."""
    ends_s: list[float] = []
    values: list[float] = []
    start_s, index, total_s = 0.0, 0, edges_s[-1]
    while start_s < total_s:
        while edges_s[index + 1] <= start_s:
            index += 1
        end_s = max(edges_s[index + 1], on_grid(start_s + MIN_PERIOD_S))
        if on_grid(total_s - end_s) < MIN_PERIOD_S:
            end_s = total_s
        value = _mean(edges_s, levels, index, start_s, end_s)
        if values and values[-1] == value:
            ends_s[-1] = end_s
        else:
            ends_s.append(end_s)
            values.append(value)
        start_s = end_s
    return tuple(ends_s), tuple(values)


def _mean(edges_s: list[float], levels: list[float], first: int, start_s: float, end_s: float) -> float:
    """Sums departures from the first level, so that a constant stretch comes out exactly."""
    excess, index = 0.0, first + 1
    while edges_s[index] < end_s:
        excess += (levels[index] - levels[first]) * (min(edges_s[index + 1], end_s) - edges_s[index])
        index += 1
    return levels[first] + excess / (end_s - start_s)
