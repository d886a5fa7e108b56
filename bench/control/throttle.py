"""The electrical side of a run: what flows, what is measured, and whether both are in order."""

import math

from bench.cell import Cell
from bench.control.counter import Counter
from bench.control.following import CurrentWatch, Following
from bench.control.limits import LimitWatch
from bench.control.pacing import Timeline
from bench.control.plausibility import SensorWatch
from bench.control.probe import Probe
from bench.control.regulation import Command, Regulator
from bench.control.sample import Sample
from instruments.clock import Clock
from instruments.roles import Drive, Source
from sequences.setpoints import REST, Setpoint

VERIFY_PERIOD_S = 5.0
OFF_PATIENCE_S = 5.0
_RETRY_PAUSE_S = 0.2
_RELAXATION_S = 600.0


class Throttle:
    def __init__(
        self, cell: Cell, source: Source, probe: Probe, counter: Counter, timeline: Timeline, clock: Clock
    ) -> None:
        self.limits = LimitWatch(cell, probe.resolution_a)
        self.is_in_order = True
        """False from the start of a change of setpoint until it has been read back."""
        self._cell = cell
        self._source = source
        self._probe = probe
        self._counter = counter
        self._timeline = timeline
        self._clock = clock
        self._regulator = Regulator(cell, source)
        self._currents = CurrentWatch(cell, probe.resolution_a)
        self._sensors = SensorWatch(cell, probe.reading_period_s)
        self._command = self._planned = self._regulator.rest
        self._setpoint = REST
        self._following = Following.YES
        self._raw = self._trusted = Sample(0.0, None, None, None, None)
        self._earlier_a = 0.0
        self._astray_a: float | None = None
        self._last_flow: dict[bool, tuple[float, Drive]] = {}
        self._polarisation_v = self._polarised_s = 0.0
        self._verified_s = -math.inf

    @property
    def is_stale(self) -> bool:
        """Whether the last sample still showed the current from before a change."""
        return self._following is Following.STALE

    async def measure(self) -> Sample:
        """A sample without the readings that cannot be believed."""
        sample = self._raw = await self._probe.read(self._timeline.origin_s)
        self._sensors.check_range(sample)
        self._earlier_a = self._trusted.current_a or 0.0
        self._following = self._currents.judge(sample, self._command)
        is_measured = self._following in (Following.YES, Following.TAPERING)
        flowing_a = (sample.current_a or 0.0) if is_measured else self._command.expected_a
        is_settled = self._currents.is_settled(sample.time_s)
        if self._following is Following.ASTRAY:  # Judged by `check`, which names the cause better.
            sample = self._sensors.vet(self._without_frozen(sample), flowing_a, math.inf, is_settled=False)
        else:
            sample = self._sensors.vet(sample, flowing_a, self._short_v(sample), is_settled)
        if self.is_stale or self._is_left_over(self._raw):
            sample = sample._replace(current_a=None)
        self._astray_a = self._raw.current_a if self._following is Following.ASTRAY else None
        if sample.voltage_v is not None and sample.current_a is not None:
            self._regulator.learn(sample.voltage_v, sample.current_a)
            self._trusted = sample
            self._note_polarisation(sample)
            if is_measured and sample.current_a:
                self._last_flow[sample.current_a > 0] = sample.current_a, self._command.drive
        if sample.current_a is not None:
            self._counter.add_sample(sample.time_s, sample.current_a, sample.voltage_v)
        return sample

    async def check(self, sample: Sample) -> bool:
        """Raises if the test must stop. Says whether the current may be used to end a step."""
        counter = self._counter
        self.limits.check(self._raw, self._command.expected_a)
        self.limits.check_throughput(
            counter.charge_ah - counter.lowest_ah, counter.highest_ah - counter.charge_ah
        )
        # An output that has gone off must not pass for the end of a charge.
        has_dropped = abs(sample.current_a or 0.0) < abs(self._earlier_a) / 2
        if self._following is Following.ASTRAY or (self._following is Following.TAPERING and has_dropped):
            await self._verify()
        self._currents.enforce(self._raw, self._command, self._following)
        return self._following is not Following.ASTRAY

    def plan(self, setpoint: Setpoint, sample: Sample) -> bool:
        """Works out the next command, and says whether the setpoint is a new one."""
        command = self._regulator.command(setpoint)
        self.limits.check_temperature(sample, command.expected_a)
        is_new, self._setpoint, self._planned = setpoint != self._setpoint, setpoint, command
        return is_new

    async def apply(self) -> None:
        old, new = self._command, self._planned
        if new.drive != old.drive:
            self.is_in_order = False
            began_s = self._now_s()
            await self._source.apply(new.drive)
            ended_s = self._now_s()
            # The old current stops within its instrument's setting time, and the new one starts within its.
            took_s = ended_s - began_s
            old_until_s = began_s + min(took_s, self._setting_time_s(old)) / 2
            has_break = old.expected_a * new.expected_a <= 0
            new_from_s = ended_s - min(took_s, self._setting_time_s(new)) / 2
            self._note_change(old_until_s, new_from_s if has_break else old_until_s)
            self.is_in_order = True
        self._command = new
        if self._now_s() - self._verified_s >= VERIFY_PERIOD_S:
            await self._verify()

    async def switch_off(self, hold: bool = False) -> None:
        """Charge is counted on until the output that carried it is known to be off."""
        began_s = self._now_s()
        try:
            await self._source.off()
        finally:
            if not self._source.may_be_flowing:
                off_s = began_s + min(self._now_s() - began_s, self._setting_time_s(self._command)) / 2
                self._note_change(off_s, off_s)
                self._command = self._planned = self._regulator.command(REST)
                if hold:
                    self._timeline.hold(off_s)

    async def restart(self) -> None:
        """An instrument that was out of reach may have been through a power cut, and lost its settings."""
        await self._source.arm(self._cell.envelope())
        await self._source.apply(self._regulator.rest.drive)
        await self._probe.read()
        self._sensors.restart()
        self.is_in_order = True

    async def make_safe(self) -> str | None:
        """Why the outputs may still be on, or None if they were read back as off."""
        give_up_s = self._now_s() + OFF_PATIENCE_S
        while True:
            try:
                await self.switch_off()
            except Exception as error:
                if self._now_s() > give_up_s:
                    return str(error) or repr(error)
                await self._clock.sleep(_RETRY_PAUSE_S)
            else:
                return None

    def situation(self) -> tuple[float, float | None, float]:
        """For the checkpoint: the current from now on, the last voltage, and the current's share in it."""
        trusted, planned = self._trusted, self._planned
        is_steady = planned.drive == self._command.drive and self._following is Following.TAPERING
        driven_a = (trusted.current_a or 0.0) if is_steady else planned.expected_a
        return driven_a, trusted.voltage_v, self._polarisation_v

    def _without_frozen(self, sample: Sample) -> Sample:
        """A wrong current may be the meter's and not the cell's, until both readings are seen to move."""
        if sample.voltage_v == self._trusted.voltage_v:
            return sample._replace(voltage_v=None, current_a=None)
        has_moved = self._astray_a and self._astray_a != sample.current_a
        return sample if has_moved else sample._replace(current_a=None)

    def _is_left_over(self, sample: Sample) -> bool:
        """Whether a current that is not as set is, to the digit, the last one of an earlier setpoint."""
        return self._following is not Following.YES and any(
            current_a == sample.current_a and drive != self._command.drive
            for current_a, drive in self._last_flow.values()
        )

    def _note_polarisation(self, sample: Sample) -> None:
        """The largest of late, because a cell goes on relaxing after its current has stopped."""
        fading_v = self._polarisation_v * math.exp((self._polarised_s - sample.time_s) / _RELAXATION_S)
        present_v = self._regulator.resistance_ohm * (sample.current_a or 0.0)
        self._polarisation_v, self._polarised_s = max(fading_v, present_v, key=abs), sample.time_s

    def _short_v(self, sample: Sample) -> float:
        drive = self._command.drive
        if self._following is Following.TAPERING:
            return 0.0
        if not drive.current_a or sample.voltage_v is None:
            return math.inf
        return abs(drive.voltage_v - sample.voltage_v)

    def _note_change(self, old_until_s: float, new_from_s: float) -> None:
        self._counter.add_change(self._command.expected_a, old_until_s, new_from_s)
        currents_a = self._command.expected_a, self._planned.expected_a
        old_a = (self._raw.current_a or 0.0) if self._following is Following.TAPERING else currents_a[0]
        self._currents.changed(old_a, self._now_s(), self._probe.settling_time_s(currents_a))

    def _setting_time_s(self, command: Command) -> float:
        direction = self._source.charging if command.expected_a > 0 else self._source.discharging
        return direction.setting_time_s if direction and command.expected_a else 0.0

    async def _verify(self) -> None:
        self._verified_s = self._now_s()
        await self._source.verify()

    def _now_s(self) -> float:
        return self._clock.now() - self._timeline.origin_s
