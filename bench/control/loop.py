"""The control loop of one run: measure, check the limits, then set.

However `RunLoop.run` ends, it has tried to switch the outputs off and has said whether that was confirmed.
Nothing here waits for the disk, the network, an estimator or the chamber.
"""

import contextlib
import math
from collections import deque

from bench.control.climate import Climate
from bench.control.conditioning import Conditioning
from bench.control.counter import Counter
from bench.control.ending import UNCONFIRMED, Completed, Failure, Overheating, Stop
from bench.control.job import Job
from bench.control.journal import Journal
from bench.control.logbook import Logbook
from bench.control.pacing import POLL_UNDER_CURRENT_S, Alarm, Timeline, next_on_grid, poll_period_s
from bench.control.probe import Probe
from bench.control.sample import Sample
from bench.control.throttle import Throttle
from bench.observers import Request
from bench.wording import duration
from instruments.clock import Clock
from instruments.errors import InstrumentError, LinkError
from instruments.rack import Channel
from sequences.observations import Observation, StepEnd
from sequences.sequencer import Sequencer
from sequences.setpoints import REST

OUTAGE_S = 15.0
"""How long a lost link is retried."""
_RETRY_PAUSE_S = 0.5


class RunLoop:
    def __init__(
        self,
        job: Job,
        channel: Channel,
        probe: Probe,
        climate: Climate | None,
        journal: Journal,
        clock: Clock,
    ) -> None:
        self.counter = Counter(job.cell.capacity_ah)
        self.sequencer = Sequencer(job.sequence)
        self.timeline = Timeline(clock.now())
        self.logbook = Logbook(journal, self.sequencer, self.counter, self.timeline, clock)
        self.conditioning = Conditioning(channel.name, climate, self.logbook)
        self.outputs_off = False
        self.missed_samples = 0
        self._throttle = Throttle(job.cell, channel.source, probe, self.counter, self.timeline, clock)
        self._clock = clock
        self._alarm = Alarm(clock)
        self._requests: deque[tuple[Request, str]] = deque()
        self._stop: Stop | None = None
        self._paused = False
        self._position = self.sequencer.state()
        self._due_s = 0.0
        self._outage_since_s: float | None = None

    def request(self, request: Request, who: str) -> None:
        """From any thread."""
        if request in ("pause", "continue", "skip"):
            self._requests.append((request, who))
            self._alarm.ring()

    def stop(self, cause: Stop) -> None:
        """From any thread."""
        self._stop = self._stop or cause
        self._alarm.ring()

    async def run(self) -> Stop:
        ending: Stop = Failure("error", "the controller was cancelled")
        try:
            await self._loop()
        except Stop as stop:
            ending = stop
        except InstrumentError as error:
            ending = Failure("instrument", str(error))
        except Exception as error:
            ending = Failure("error", f"internal error: {error!r}")
        finally:
            ending = await self._finish(ending)
        return ending

    async def _loop(self) -> None:
        good_passes = 0
        while True:
            await self._alarm.wait_until(self._due_s + self.timeline.origin_s)
            if self._stop:
                raise self._stop
            try:
                await self._pass()
            except LinkError as error:
                good_passes = 0
                await self._ride_out(error)
            else:
                good_passes += 1
                if good_passes > 1:  # The first may have been at rest, on a link that fails under current.
                    self._outage_since_s = None

    async def _pass(self) -> None:
        throttle, sequencer, logbook = self._throttle, self.sequencer, self.logbook
        step_count, began_s = max(sequencer.step_count, 1), logbook.now_s()
        sample = await throttle.measure()
        try:
            observation = self._observation(sample, trusted=await throttle.check(sample))
            if not sequencer.step.resting and sequencer.step_count:
                throttle.limits.check_step_time(observation.time_s - sequencer.step_started_s)
            is_edge = self._advance(sample, observation)
            setpoint = REST if self.timeline.is_held else sequencer.setpoint(self._sequence_time(sample))
            is_edge |= throttle.plan(setpoint, sample)
        except Exception:
            self._write(sample.time_s, sample, step_count)
            raise
        is_wanted = is_edge or (logbook.is_due(sample.time_s) and not throttle.is_stale)
        logbook.report_progress(observation, self._paused, force=sequencer.step_count != step_count)
        self._write(sample.time_s, sample if is_wanted else None, step_count)
        if is_edge:
            logbook.store_next_sample()
        if self._stop:
            raise self._stop
        await throttle.apply()
        self._schedule(began_s, sample.time_s)
        if self._clock.is_virtual:
            logbook.journal.wait_for_store()

    def _advance(self, sample: Sample, observation: Observation) -> bool:
        """Moves the sequence on, and says whether a step ended."""
        sequencer, timeline = self.sequencer, self.timeline
        step_count, was_held = sequencer.step_count, timeline.is_held
        if not step_count:
            sequencer.observe(observation)
            self.logbook.begin_step(sample.time_s)
        elif not was_held:
            self._end_step(sequencer.observe(observation), sample)
        while self._requests:
            self._grant(*self._requests.popleft(), sample, observation)
        if self._paused or not self.conditioning.is_ready(sequencer.chamber_c, sample):
            timeline.hold(sample.time_s)
        elif was_held:
            timeline.release(sample.time_s)
            # Readings at rest say nothing about the step, but its time or charge may be up.
            self._end_step(sequencer.observe(observation._replace(voltage_v=None, current_a=None)), sample)
        self.conditioning.watch(sample, is_settling=timeline.is_held or sequencer.step.soak is not None)
        return sequencer.step_count != step_count

    def _grant(self, request: Request, who: str, sample: Sample, observation: Observation) -> None:
        if request == "skip":
            self.logbook.note("info", request, f"step {self.sequencer.step_count} skipped by {who}")
            self._end_step(self.sequencer.skip(observation), sample)
        elif self._paused != (request == "pause"):
            self._paused = not self._paused
            self.conditioning.withdraw()
            self.logbook.note("info", request, f"{'paused' if self._paused else 'continued'} by {who}")

    def _end_step(self, end: StepEnd | None, sample: Sample) -> None:
        if end is None:
            return
        self.logbook.end_step(sample.time_s, f"{end.reason}: {end.detail}")
        if end.full_charge:
            self.counter.anchor(1.0)
            self.logbook.journal.set_anchor(f"full charge at {sample.time_s:.0f} s")
        if end.failed:
            self.sequencer.restore(self._position)  # So that `resume` can try the soak again.
            self.sequencer.restart_step(self._observation(sample, trusted=False))
            raise Failure("soak", f"the soak timed out: {end.detail}")
        if self.sequencer.done:
            raise Completed("completed", "the sequence is complete")
        self.logbook.begin_step(sample.time_s)

    def _observation(self, sample: Sample, trusted: bool) -> Observation:
        counter = self.counter
        return Observation(
            self._sequence_time(sample),
            sample.voltage_v,
            sample.current_a if trusted else None,
            counter.charge_ah,
            counter.energy_wh,
            counter.soc,
            sample.temperature_c,
            sample.ambient_c,
        )

    def _sequence_time(self, sample: Sample) -> float:
        return self.timeline.sequence_time(sample.time_s)

    def _schedule(self, began_s: float, sampled_s: float) -> None:
        sequencer, timeline, step = self.sequencer, self.timeline, self.sequencer.step
        now_s = self.logbook.now_s()
        if timeline.is_held:
            self._due_s = next_on_grid(0.0, POLL_UNDER_CURRENT_S, now_s)
            return
        grid_s, period_s = (
            sequencer.step_started_s + timeline.held_for_s,
            poll_period_s(step.period_s, step.resting),
        )
        # A poll that is a little overdue is still worth taking; any more would come as a burst.
        after_s = max(began_s + period_s / 4, now_s - period_s / 2, grid_s)
        poll_s = next_on_grid(grid_s, period_s, after_s)
        change_s = sequencer.next_change_s(timeline.sequence_time(sampled_s)) + timeline.held_for_s
        if self._due_s:
            self.missed_samples += max(0, math.floor((min(poll_s, change_s) - self._due_s) / period_s - 0.5))
        # An edge just after a poll takes its place, or the poll would make it late.
        self._due_s = change_s if change_s < poll_s + period_s / 4 else poll_s

    async def _ride_out(self, error: LinkError) -> None:
        """One failure is simply retried. After another, all in reach is off until the link is back."""
        logbook, throttle = self.logbook, self._throttle
        if self._outage_since_s is None:
            self._outage_since_s = logbook.now_s()
            logbook.note("warning", "link", f"{error}; trying again")
            if throttle.is_in_order:
                return
        while True:
            try:
                await throttle.switch_off(hold=True)
                await throttle.restart()
            except LinkError as again:
                error = again
            else:
                if logbook.now_s() - self._outage_since_s <= 2 * OUTAGE_S:
                    logbook.note("warning", "gap", f"the outputs were off for a while ({error}); carrying on")
                    return
            self._write(logbook.now_s(), None, 0)
            if self._stop or logbook.now_s() - self._outage_since_s > OUTAGE_S:
                raise self._stop or Failure("link", f"{error}; gave up after {OUTAGE_S:g} s")
            await self._clock.sleep(_RETRY_PAUSE_S)

    def _write(self, time_s: float, sample: Sample | None, step_count: int) -> None:
        checkpoint = self.logbook.checkpoint(time_s, *self._throttle.situation(), self.conditioning.granted_c)
        self.logbook.write(sample, step_count, checkpoint)
        self._position = checkpoint["sequencer"]

    async def _finish(self, ending: Stop) -> Stop:
        logbook = self.logbook
        stopped_s = logbook.now_s()
        if isinstance(ending, Overheating):
            self.conditioning.overheated(ending)
        self.conditioning.withdraw()
        doubt = await self._throttle.make_safe()
        self.outputs_off = doubt is None
        if ending.outcome != "completed":
            ending = type(ending)(ending.kind, f"{ending}, at {duration(stopped_s)}")
        if doubt:
            ending = Failure("off", f"{UNCONFIRMED}: {doubt}. Before that, {ending}")
        with contextlib.suppress(Exception):  # The cause of the stop matters more than a failure to note it.
            if not self.sequencer.done:
                logbook.end_step(stopped_s, f"{ending.outcome}: {ending.kind}")
            else:
                logbook.report_progress(self._observation(Sample(stopped_s, *[None] * 4), False), False, True)
            self._write(logbook.now_s(), None, 0)
        if self.missed_samples:
            logbook.note("info", "missed", f"{self.missed_samples} samples were skipped to keep time")
        logbook.note("error" if ending.outcome in ("limit", "failed") else "info", ending.kind, str(ending))
        return ending
