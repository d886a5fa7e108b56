"""Walks through a sequence, one observation at a time. It has no clock and does no I/O."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from sequences.conditions import thresholds
from sequences.errors import SequenceError
from sequences.forecast import Forecast
from sequences.judging import RunningStep, Verdict
from sequences.observations import EndReason, Observation, StepEnd
from sequences.profiles import EARLY_S, on_grid
from sequences.setpoints import REST, Setpoint, setpoint_of, voltage_bounds
from sequences.steps import Node, Repeat, Sequence, Step, walk
from sequences.units import Dimension, format_duration

MAX_LATENESS_S = 1.0
"""After a longer stall the next step starts afresh, and is not shortened to catch up."""


@dataclass
class _Frame:
    """The position within one loop."""

    loop: Repeat
    start: Observation
    index: int = 0
    passes_done: int = 0

    def __post_init__(self) -> None:
        self.limit_s = min(thresholds(self.loop.conditions, Dimension.TIME), default=math.inf)
        self.deadline_s = on_grid(self.start.time_s + self.limit_s)

    @property
    def node(self) -> Node:
        return self.loop.steps[self.index]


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
        self._observed_s = 0.0
        self._forecast = Forecast(sequence)
        self._running = self._run(next(walk(sequence.steps)), Observation(0.0, None, None, 0.0, 0.0))

    @property
    def step(self) -> Step:
        """The running step: the first one before the start, and the last one run once done."""
        return self._running.step

    @property
    def step_started_s(self) -> float:
        return self._running.start.time_s

    def observe(self, observation: Observation) -> StepEnd | None:
        """The first call starts the first step. Later ones may end the running step and start the next."""
        if not self.step_count:
            self._begin(observation)
        if self.done or observation.time_s <= self._observed_s:
            return None
        self._observed_s = observation.time_s
        own = self._running.judge(observation)
        if own is None or own.reason is not EndReason.TIMEOUT:
            for depth, frame in enumerate(self._frames):
                if verdict := self._judge_loop(frame, observation):
                    return self._end(verdict, observation, leave_depth=depth)
        if own:
            return self._end(own, observation)
        self._running.last_current_a = observation.reading(Dimension.CURRENT, self._running.start)
        return None

    def skip(self, observation: Observation) -> StepEnd | None:
        """End the running step now."""
        if not self.step_count:
            self._begin(observation)
        return None if self.done else self._end(Verdict(EndReason.SKIPPED, "skipped on request"), observation)

    def restart_step(self, observation: Observation) -> None:
        """Start the running step's clock and counts again."""
        self._running = self._run(self.step, observation.cleaned())

    def setpoint(self, time_s: float) -> Setpoint:
        if self.done or not self.step_count:
            return REST
        return setpoint_of(self.sequence, self.step, self._running.bounds, time_s - self.step_started_s)

    def next_change_s(self, time_s: float) -> float:
        """The next profile edge or timed end, which may be overdue. Infinite once done."""
        if self.done:
            return math.inf
        changes_s = [self._running.deadline_s, *(frame.deadline_s for frame in self._frames)]
        if profile := self.sequence.profile_of(self.step):
            _, edge_s = profile.segment_at(time_s - self.step_started_s)
            changes_s.append(on_grid(self.step_started_s + edge_s))
        return min(changes_s)

    def time_left_s(self, observation: Observation) -> float:
        """A rough estimate, cheap enough for every sample."""
        if self.done or not self.step_count:
            return 0.0 if self.done else self._forecast.total.duration_s
        running = self._running
        if running.settled_s is None:
            left_s = self._forecast.step_left_s(running.step, running.start, observation)
        else:
            left_s = running.deadline_s - observation.time_s
        path = tuple(frame.index for frame in self._frames)
        for depth, frame in reversed(list(enumerate(self._frames))):
            left_s += self._forecast.loop_left_s(path[:depth], frame.index, frame.passes_done)
            left_s = min(left_s, frame.deadline_s - observation.time_s)
        return max(0.0, left_s)

    def state(self) -> dict[str, Any]:
        """Small JSON, from which `restore` carries on."""
        return {
            "done": self.done,
            "step_count": self.step_count,
            "cycle_count": self.cycle_count,
            "chamber_c": self.chamber_c,
            "observed_s": self._observed_s,
            "frames": [[list(frame.start), frame.index, frame.passes_done] for frame in self._frames],
            "step_id": self.step.step_id,
            "start": list(self._running.start),
            "last_current_a": self._running.last_current_a,
            "settled_s": self._running.settled_s,
        }

    def restore(self, state: Mapping[str, Any]) -> None:
        try:
            self._restore(state)
        except (LookupError, TypeError, ValueError) as error:
            raise SequenceError(f"the saved position does not fit sequence {self.sequence.name!r}") from error

    def _restore(self, state: Mapping[str, Any]) -> None:
        step = {step.step_id: step for step in walk(self.sequence.steps)}[state["step_id"]]
        self._frames = []
        node: Node = self.sequence.root
        for start, index, passes_done in state["frames"]:
            if not isinstance(node, Repeat):
                raise ValueError("the position lies inside a step")
            self._frames.append(_Frame(node, Observation(*start), index, passes_done))
            node = self._frames[-1].node
        if self._frames and node is not step:
            raise ValueError("the position is not that of the saved step")
        self._running = self._run(step, Observation(*state["start"]))
        self._running.last_current_a, self._running.settled_s = state["last_current_a"], state["settled_s"]
        self.done, self.chamber_c, self._observed_s = state["done"], state["chamber_c"], state["observed_s"]
        self.step_count, self.cycle_count = state["step_count"], state["cycle_count"]

    def _judge_loop(self, frame: _Frame, observation: Observation) -> Verdict | None:
        if not frame.loop.conditions:
            return None
        frame.start = frame.start.filled_from(observation)
        for condition in frame.loop.conditions:
            if condition.dimension is Dimension.TIME or (condition.is_taper and self.step.resting):
                continue
            if self._running.meets(condition, observation, frame.start):
                return Verdict(EndReason(condition.dimension), f"loop ended: {condition}")
        if observation.time_s >= frame.deadline_s - EARLY_S:
            detail = f"loop ended: {format_duration(frame.limit_s)} passed"
            return Verdict(EndReason.TIME, detail, frame.deadline_s)
        return None

    def _begin(self, observation: Observation) -> None:
        self._frames = [_Frame(self.sequence.root, observation.cleaned())]
        self._enter(observation, observation.time_s)

    def _end(self, verdict: Verdict, observation: Observation, leave_depth: int | None = None) -> StepEnd:
        """Ends the running step, and with it the loop at `leave_depth`."""
        running, cycle_count = self._running, self.cycle_count
        if leave_depth is not None:
            del self._frames[leave_depth:]
        if verdict.reason is EndReason.TIMEOUT:
            self._frames.clear()
        self.done = not self._advance()
        end_s = max(observation.time_s, self.step_started_s)
        if verdict.planned_s is not None and end_s - verdict.planned_s <= self._allowed_lateness_s():
            end_s = verdict.planned_s
        ended = StepEnd(
            running.step,
            self.step_count,
            cycle_count,
            running.start.time_s,
            end_s,
            verdict.reason,
            verdict.detail,
            verdict.reason is EndReason.CURRENT and running.ends_full(observation, self.sequence.cell),
        )
        if not self.done:
            self._enter(observation, end_s)
        return ended

    def _allowed_lateness_s(self) -> float:
        """Keeping to the grid shortens the next step, and must not cost more than half of it."""
        if self.done:
            return MAX_LATENESS_S
        return min(MAX_LATENESS_S, next(walk([self._frames[-1].node])).duration_s / 2)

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

    def _enter(self, observation: Observation, start_s: float) -> None:
        start = observation.cleaned()._replace(time_s=start_s)
        node = self._frames[-1].node
        while isinstance(node, Repeat):
            self._frames.append(_Frame(node, start))
            self.cycle_count += node.counts_cycles
            node = node.steps[0]
        self._running = self._run(node, start)
        self._observed_s = max(observation.time_s, start_s)
        self.step_count += 1
        if node.soak:
            self.chamber_c = node.soak.temperature_c

    def _run(self, step: Step, start: Observation) -> RunningStep:
        loop_conditions = [condition for frame in self._frames for condition in frame.loop.conditions]
        return RunningStep(step, voltage_bounds(step, loop_conditions), start)
