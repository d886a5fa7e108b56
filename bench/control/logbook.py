"""Writes down what the control loop does: samples, steps, events, progress and the checkpoint."""

import math
from dataclasses import replace
from typing import Literal

from bench.control.counter import Counter
from bench.control.job import Checkpoint
from bench.control.journal import Journal
from bench.control.pacing import Timeline, next_on_grid
from bench.control.processes import identify
from bench.control.sample import Sample
from db.records import StepRecord
from instruments.clock import Clock
from sequences.observations import Observation
from sequences.sequencer import Sequencer

_EARLY_S = 0.02


class Logbook:
    def __init__(
        self, journal: Journal, sequencer: Sequencer, counter: Counter, timeline: Timeline, clock: Clock
    ) -> None:
        self.journal = journal
        self.processes = [identify()]
        self._sequencer = sequencer
        self._counter = counter
        self._timeline = timeline
        self._clock = clock
        self._step: StepRecord | None = None
        self._due_s = -math.inf
        self._paused = False
        self._progress = 0.0

    def now_s(self) -> float:
        return self._clock.now() - self._timeline.origin_s

    def unix_time_s(self, time_s: float) -> float:
        return self._clock.unix_time() - (self.now_s() - time_s)

    def note(self, level: Literal["info", "warning", "error"], kind: str, text: str) -> None:
        self.journal.add_event(self.now_s(), self._clock.unix_time(), level, kind, text)

    def begin_step(self, time_s: float) -> None:
        sequencer, step = self._sequencer, self._sequencer.step
        self._step = StepRecord(
            step_count=sequencer.step_count,
            step_id=step.step_id,
            cycle_count=sequencer.cycle_count,
            kind=str(step.kind),
            text=step.text,
            start_s=time_s,
        )
        self.journal.add_step(self._step)

    def end_step(self, time_s: float, reason: str) -> None:
        if self._step is not None:
            self.journal.add_step(replace(self._step, end_s=time_s, end_reason=reason))

    def store_next_sample(self) -> None:
        self._due_s = -math.inf

    def is_due(self, time_s: float) -> bool:
        return time_s >= self._due_s - _EARLY_S

    def write(self, sample: Sample | None, step_count: int, checkpoint: Checkpoint) -> None:
        row = None
        if sample is not None:
            counter, sequencer = self._counter, self._sequencer
            time_s, voltage_v, current_a, temperature_c, ambient_c = sample
            readings = (current_a, voltage_v, temperature_c, ambient_c)
            counts = (counter.charge_ah, counter.energy_wh, counter.soc)
            row = (time_s, self.unix_time_s(time_s), step_count, *readings, *counts)
            grid_s = sequencer.step_started_s + self._timeline.held_for_s
            self._due_s = next_on_grid(grid_s, sequencer.step.period_s, time_s)
        self.journal.add_pass(row, checkpoint)
        if self.journal.main_from_index is None and not self._sequencer.step.preparing:
            self.journal.main_from_index = max(self.journal.next_index - 1, 0)

    def checkpoint(
        self,
        time_s: float,
        driven_a: float,
        voltage_v: float | None,
        polarisation_v: float,
        chamber_c: float | None,
    ) -> Checkpoint:
        return Checkpoint(
            sequencer=self._sequencer.state(),
            counter=vars(self._counter).copy(),
            time_s=time_s,
            unix_time_s=self.unix_time_s(time_s),
            sequence_time_s=self._timeline.sequence_time(time_s),
            step_start_s=self._step.start_s if self._step else time_s,
            driven_a=driven_a,
            voltage_v=voltage_v,
            polarisation_v=polarisation_v,
            chamber_c=chamber_c,
            main_from_index=self.journal.main_from_index,
            processes=self.processes,
        )

    def report_progress(self, observation: Observation, paused: bool, force: bool = False) -> None:
        if not (force or self.journal.wants_status or paused != self._paused):
            return
        left_s = self._sequencer.time_left_s(observation)
        self._paused = paused
        self._progress = max(self._progress, observation.time_s / max(observation.time_s + left_s, 1e-9))
        status = {"step": self._sequencer.step.text, "paused": paused, "progress": self._progress}
        self.journal.set_status(status | {"time_s": self.now_s(), "time_left_s": left_s})
