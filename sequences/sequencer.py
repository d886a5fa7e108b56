"""Walks through a sequence, one observation at a time. It has no clock and does no I/O."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from sequences.conditions import Comparison, Condition, thresholds
from sequences.errors import SequenceError
from sequences.forecast import Forecast
from sequences.observations import EndReason, Observation, StepEnd, known
from sequences.profiles import EARLY_S, on_grid
from sequences.setpoints import REST, Setpoint, setpoint_of, voltage_bounds
from sequences.steps import Repeat, Sequence, Soak, Step, StepKind, walk
from sequences.units import Dimension, format_duration

SETTLING_S = 2.0
"""For this long into a step, a low current may only mean that the source has not started yet."""
MAX_LATENESS_S = 1.0
"""After a longer stall the next step starts afresh, and is not shortened to catch up."""
FULL_CHARGE_C_RATE = 0.1
_FULL_CHARGE_SETPOINT_V = 0.005
NEAR_V = 0.05
"""What leads and meter error can put between the voltage that a supply holds and the reading."""
TAPERED = 0.9


@dataclass
class _Frame:
    """The position within one loop."""

    loop: Repeat
    start: Observation
    index: int = 0
    passes_done: int = 0


class _Verdict(NamedTuple):
    reason: EndReason
    detail: str
    planned_s: float | None = None


class Sequencer:
    """Decides which setpoint comes next.

    An observation ends at most one step, and only one that began before it was made, so no loop can turn
    without time passing.
    """

    def __init__(self, sequence: Sequence) -> None:
        self.sequence = sequence
        self.done = False
        self.step_count = 0
        """Steps started so far."""
        self.cycle_count = 0
        self.chamber_c: float | None = None
        """The temperature of the latest soak, which stays in force after it."""
        self._frames: list[_Frame] = []
        self._start = Observation(0.0, None, None, 0.0, 0.0)
        self._observed_s = 0.0
        self._last_current_a: float | None = None
        self._settled_s: float | None = None
        self._forecast = Forecast(sequence)
        self._select(next(walk(sequence.steps)))

    @property
    def step(self) -> Step:
        """The running step: the first one before the start, and the last one run once done."""
        return self._step

    @property
    def step_started_s(self) -> float:
        return self._start.time_s

    def observe(self, observation: Observation) -> StepEnd | None:
        """The first call starts the first step. Later ones may end the running step and start the next."""
        if self.done:
            return None
        if not self.step_count:
            self._begin(observation)
            return None
        if observation.time_s <= self._observed_s:
            return None
        self._observed_s = observation.time_s
        own = self._judge_step(observation)
        for depth, frame in enumerate(self._frames):
            if frame.loop.conditions and (verdict := self._judge_loop(frame, observation)):
                return self._end(
                    own if own and own.reason is EndReason.TIMEOUT else verdict, observation, depth
                )
        if own:
            return self._end(own, observation)
        self._last_current_a = observation.reading(Dimension.CURRENT, self._start)
        return None

    def skip(self, observation: Observation) -> StepEnd | None:
        """End the running step now."""
        if self.done:
            return None
        if not self.step_count:
            self._begin(observation)
        return self._end(_Verdict(EndReason.SKIPPED, "skipped on request"), observation)

    def setpoint(self, time_s: float) -> Setpoint:
        if self.done or not self.step_count:
            return REST
        return setpoint_of(self.sequence, self._step, self._bounds, time_s - self.step_started_s)

    def next_change_s(self, time_s: float) -> float:
        """The next profile edge or timed end, which may be overdue. Infinite once done."""
        if self.done:
            return math.inf
        change_s = min(self._loop_deadline_s, self._step_deadline_s())
        if profile := self.sequence.profile_of(self._step):
            edge_s = profile.segment_at(time_s - self.step_started_s)[1]
            change_s = min(change_s, on_grid(self.step_started_s + edge_s))
        return change_s

    def time_left_s(self, observation: Observation) -> float:
        """A rough estimate, cheap enough for every sample."""
        if self.done:
            return 0.0
        if not self.step_count:
            return self._forecast.total.duration_s
        started_s = self.step_started_s if self._settled_s is None else self._settled_s
        if self._step.soak and self._settled_s is None:
            started_s = observation.time_s
        left_s = self._forecast.step_left_s(self._step, self._start._replace(time_s=started_s), observation)
        path = tuple(frame.index for frame in self._frames)
        for depth, frame in reversed(list(enumerate(self._frames))):
            left_s += self._forecast.loop_left_s(path[:depth], frame.index, frame.passes_done)
            for limit_s in thresholds(frame.loop.conditions, Dimension.TIME):
                left_s = min(left_s, max(0.0, frame.start.time_s + limit_s - observation.time_s))
        return left_s

    def state(self) -> dict[str, Any]:
        """Small JSON, from which `restore` carries on."""
        return {
            "done": self.done,
            "step_count": self.step_count,
            "cycle_count": self.cycle_count,
            "chamber_c": self.chamber_c,
            "frames": [[frame.index, frame.passes_done, list(frame.start)] for frame in self._frames],
            "start": list(self._start),
            "observed_s": self._observed_s,
            "last_current_a": self._last_current_a,
            "settled_s": self._settled_s,
        }

    def restore(self, state: Mapping[str, Any]) -> None:
        try:
            self._restore(state)
        except (LookupError, TypeError, ValueError) as error:
            raise SequenceError(f"the saved position does not fit sequence {self.sequence.name!r}") from error

    def _restore(self, state: Mapping[str, Any]) -> None:
        self._frames = []
        node: Step | Repeat = self.sequence.root
        for index, passes_done, start in state["frames"]:
            if not isinstance(node, Repeat):
                raise TypeError("the position lies inside a step")
            self._frames.append(_Frame(node, Observation(*start), index, passes_done))
            node = node.steps[index]
        if isinstance(node, Step):
            self._select(node)
        elif state["step_count"] and not state["done"]:
            raise TypeError("the position is not a step")
        self.done, self.chamber_c = state["done"], state["chamber_c"]
        self.step_count, self.cycle_count = state["step_count"], state["cycle_count"]
        self._start, self._observed_s = Observation(*state["start"]), state["observed_s"]
        self._last_current_a, self._settled_s = state["last_current_a"], state["settled_s"]

    def _judge_step(self, observation: Observation) -> _Verdict | None:
        step = self._step
        if step.soak:
            return self._judge_soak(step.soak, observation)
        if step.conditions:
            self._start = self._start.filled_from(observation)
        for condition in step.conditions:
            if self._is_met(condition, observation, self._start):
                return _Verdict(EndReason(condition.dimension), str(condition))
        deadline_s = self._step_deadline_s()
        if observation.time_s < deadline_s - EARLY_S:
            return None
        duration = format_duration(on_grid(step.duration_s))
        if step.capped:
            return _Verdict(EndReason.CAP, f"no condition was met within {duration}", deadline_s)
        return _Verdict(EndReason.TIME, f"{duration} passed", deadline_s)

    def _judge_loop(self, frame: _Frame, observation: Observation) -> _Verdict | None:
        frame.start = frame.start.filled_from(observation)
        for condition in frame.loop.conditions:
            if condition.dimension is Dimension.TIME:
                deadline_s = on_grid(frame.start.time_s + condition.threshold)
                if observation.time_s >= deadline_s - EARLY_S:
                    detail = f"loop ended: {format_duration(condition.threshold)} passed"
                    return _Verdict(EndReason.TIME, detail, deadline_s)
            elif condition.dimension is Dimension.CURRENT and self._step.resting:
                continue
            elif self._is_met(condition, observation, frame.start):
                return _Verdict(EndReason(condition.dimension), f"loop ended: {condition}")
        return None

    def _is_met(self, condition: Condition, observation: Observation, start: Observation) -> bool:
        if self._source_tapers_at(condition, observation):
            return True
        reading = observation.reading(condition.dimension, start)
        if reading is None or not condition.is_met(reading, start.level(condition.dimension)):
            return False
        if condition.dimension is not Dimension.CURRENT or condition.comparison is not Comparison.FALLS:
            return True
        # A taper passes its threshold gently. A sudden drop is an output that is off, as after a pause,
        # unless the next sample confirms it.
        believable = reading > condition.threshold / 2 or condition.is_met(self._last_current_a, None)
        return believable and observation.time_s >= self.step_started_s + SETTLING_S

    def _source_tapers_at(self, condition: Condition, observation: Observation) -> bool:
        """A supply limited to the end voltage cuts its current while the reading is still a little short."""
        step, voltage_v, current_a = self._step, known(observation.voltage_v), known(observation.current_a)
        if condition.dimension is not Dimension.VOLTAGE or condition.comparison is not Comparison.RISES:
            return False
        if step.kind not in (StepKind.CURRENT, StepKind.POWER) or step.value < 0 or self._bounds.clips_max:
            return False
        if not voltage_v or current_a is None or self._last_current_a is None:
            return False
        asked_a = step.value if step.kind is StepKind.CURRENT else step.value / voltage_v
        return (
            voltage_v >= condition.threshold - NEAR_V
            and max(abs(current_a), self._last_current_a)
            < TAPERED * min(asked_a, step.max_current_a or asked_a)
            and observation.time_s >= self.step_started_s + SETTLING_S
        )

    def _judge_soak(self, soak: Soak, observation: Observation) -> _Verdict | None:
        ambient_c, cell_c = known(observation.ambient_c), known(observation.temperature_c)
        readings = {
            name: value for name, value in (("chamber", ambient_c), ("cell", cell_c)) if value is not None
        }
        if any(abs(value - soak.temperature_c) > soak.tolerance_c for value in readings.values()):
            self._settled_s = None
        elif ambient_c is not None and self._settled_s is None:
            self._settled_s = observation.time_s
        deadline_s = self._step_deadline_s()
        if observation.time_s < deadline_s - EARLY_S:
            return None
        band = f"within {soak.tolerance_c:g} degC of {soak.temperature_c:g} degC"
        if self._settled_s is None:
            seen = ", ".join(f"{name} at {value:.1f} degC" for name, value in readings.items())
            detail = f"not {band} after {format_duration(soak.timeout_s)}: {seen or 'no reading'}"
            return _Verdict(EndReason.TIMEOUT, detail)
        if ambient_c is None:
            self._settled_s = None  # The dwell cannot be confirmed, so it starts again.
            return None
        return _Verdict(EndReason.SOAKED, f"{band} for {format_duration(soak.dwell_s)}", deadline_s)

    def _step_deadline_s(self) -> float:
        soak = self._step.soak
        if soak is None:
            return on_grid(self.step_started_s + self._step.duration_s)
        if self._settled_s is None:
            return on_grid(self.step_started_s + soak.timeout_s)
        return on_grid(self._settled_s + soak.dwell_s)

    def _is_full(self, observation: Observation) -> bool:
        step, cell, voltage_v = self._step, self.sequence.cell, known(observation.voltage_v)
        return (
            step.kind is StepKind.VOLTAGE
            and step.value >= cell.charge_voltage_v - _FULL_CHARGE_SETPOINT_V
            and voltage_v is not None
            and voltage_v >= cell.charge_voltage_v - NEAR_V
            and any(
                condition.dimension is Dimension.CURRENT
                and condition.comparison is Comparison.FALLS
                and condition.threshold <= FULL_CHARGE_C_RATE * cell.capacity_ah * (1 + 1e-9)
                and self._is_met(condition, observation, self._start)
                for condition in step.conditions
            )
        )

    def _begin(self, observation: Observation) -> None:
        start = observation.filled_from(observation)
        self._frames = [_Frame(self.sequence.root, start)]
        self._enter(start, observation.time_s)

    def _end(self, verdict: _Verdict, observation: Observation, leave_depth: int | None = None) -> StepEnd:
        """Ends the running step, and with it the loop at `leave_depth`."""
        end_s = max(observation.time_s, self.step_started_s)
        ended = StepEnd(
            self._step,
            self.step_count,
            self.cycle_count,
            self.step_started_s,
            end_s,
            verdict.reason,
            verdict.detail,
            full_charge=verdict.reason is EndReason.CURRENT and self._is_full(observation),
        )
        if leave_depth is not None:
            del self._frames[leave_depth:]
        self.done = ended.failed or not self._advance()
        if verdict.planned_s is not None and end_s - verdict.planned_s <= self._allowed_lateness_s():
            end_s = verdict.planned_s
        if not self.done:
            self._enter(observation.filled_from(observation)._replace(time_s=end_s), observation.time_s)
        return ended._replace(end_s=end_s)

    def _allowed_lateness_s(self) -> float:
        """Keeping to the grid shortens the next step, so it must not cost more than half of it."""
        if self.done:
            return MAX_LATENESS_S
        frame = self._frames[-1]
        return min(MAX_LATENESS_S, next(walk([frame.loop.steps[frame.index]])).duration_s / 2)

    def _advance(self) -> bool:
        """Moves to the next step or loop, if there is one."""
        while self._frames:
            frame = self._frames[-1]
            frame.index += 1
            if frame.index < len(frame.loop.steps):
                return True
            frame.index, frame.passes_done = 0, frame.passes_done + 1
            if frame.passes_done < frame.loop.count:
                self.cycle_count += frame.loop.counts_cycles
                return True
            self._frames.pop()
        return False

    def _enter(self, start: Observation, observed_s: float) -> None:
        frame = self._frames[-1]
        node = frame.loop.steps[frame.index]
        while isinstance(node, Repeat):
            self._frames.append(_Frame(node, start))
            self.cycle_count += node.counts_cycles
            node = node.steps[0]
        self._select(node)
        self.step_count += 1
        self._start, self._observed_s = start, max(observed_s, start.time_s)
        self._last_current_a = self._settled_s = None
        if node.soak:
            self.chamber_c = node.soak.temperature_c

    def _select(self, step: Step) -> None:
        self._step = step
        self._bounds = voltage_bounds(
            step, (each for frame in self._frames for each in frame.loop.conditions)
        )
        self._loop_deadline_s = min(
            (
                on_grid(frame.start.time_s + limit_s)
                for frame in self._frames
                for limit_s in thresholds(frame.loop.conditions, Dimension.TIME)
            ),
            default=math.inf,
        )
