"""A bench from connection to release: check, run every channel, and leave everything off.

Whatever ends a session, each output is switched off and read back before the instruments are let go.
If this process cannot do that, because it is killed or hangs, the guardian does.
"""

import asyncio
import contextlib
import sys
from collections.abc import AsyncIterator, Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from importlib.metadata import version
from typing import Any

from bench.cell import Cell
from bench.control import preflight, recovery
from bench.control.awake import kept_awake
from bench.control.climate import Climate
from bench.control.ending import UNCONFIRMED, Failure, Stop
from bench.control.estimation import warm_up
from bench.control.follower import Follower
from bench.control.guardian import Guardian
from bench.control.job import Job
from bench.control.preflight import Findings
from bench.control.recorder import Recorder
from bench.control.signals import stop_on_signals
from bench.control.station import Ended, Services, Station, aside
from bench.errors import BenchError, InputError
from bench.observers import Observer, Request
from db.records import new_uuid
from db.store import Store
from instruments.clock import Clock
from instruments.config import MAIN_CHANNEL, BenchConfig
from instruments.link import Transcript
from instruments.rack import Rack, Simulator
from instruments.roles import Drive
from instruments.source import as_one, failures_of

_SWITCH_INTERVAL_S = 0.0005
_MAX_REFUSALS_SHOWN = 8


@dataclass(frozen=True)
class Plan:
    config: BenchConfig
    cells: Mapping[str, Cell]
    """By channel. Channels that are left out are only switched off."""
    jobs: Mapping[str, Sequence[Job]]
    clock: Clock
    simulator: Simulator | None = None
    provenance: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Inspection:
    identities: Mapping[str, str]
    simulated: bool
    channels: Sequence[Findings]

    def require_fit(self) -> None:
        for kind, attribute in ((InputError, "refusals"), (BenchError, "faults")):
            causes = [
                self.place(each) + cause for each in self.channels for cause in getattr(each, attribute)
            ]
            if causes:
                shown = causes[:_MAX_REFUSALS_SHOWN] + ["..."] * (len(causes) > _MAX_REFUSALS_SHOWN)
                raise kind("\n       ".join(shown))

    @staticmethod
    def place(findings: Findings) -> str:
        return _place(findings.channel)


class Session:
    def __init__(self, plan: Plan, transcript: Transcript | None = None) -> None:
        self.troubles: list[str] = []
        """What went wrong beside the runs' own endings."""
        self._plan = plan
        self._clock = plan.clock
        self._rack = Rack(plan.config, plan.clock, plan.simulator, transcript)
        self._stations: dict[str, Station] = {}
        self._stop: Stop | None = None

    def stop(self, cause: Stop) -> None:
        """From any thread."""
        self._stop = self._stop or cause
        for station in list(self._stations.values()):
            station.stop(cause)

    def request(self, channel: str, request: Request, who: str) -> None:
        """From any thread."""
        self._stations[channel].request(request, who)

    def check(self) -> Inspection:
        async def inspect() -> Inspection:
            async with self._connected():
                return await self._inspect()

        with self._signals():
            inspection = self._clock.run(inspect())
        if self.troubles:
            raise BenchError("; ".join(self.troubles))
        return inspection

    def run(
        self,
        store: Store,
        observers: Sequence[Observer] = (),
        on_inspection: Callable[[Inspection], None] = lambda _: None,
    ) -> list[Ended]:
        with Follower(store, observers) as follower, self._signals(), _eager_thread_switching():
            with Recorder(store, follower, self.stop) as recorder:
                try:
                    self._clock.run(self._run(store, recorder, follower, on_inspection))
                except Exception as error:
                    if self.troubles:
                        raise BenchError("; ".join([*self.troubles, str(error)])) from error
                    raise
            self.troubles += [f"run {number}: {loss}" for number, loss in recorder.losses.items()]
        return sorted((each for station in self._stations.values() for each in station.ended), key=_number)

    async def _run(
        self,
        store: Store,
        recorder: Recorder,
        follower: Follower,
        on_inspection: Callable[[Inspection], None],
    ) -> None:
        plan, clock, rack = self._plan, self._clock, self._rack
        guardian = None if plan.simulator else Guardian(plan.config, store.database.target)
        async with contextlib.AsyncExitStack() as stack:
            if guardian:  # Entered first, so that it is dismissed last.
                stack.callback(guardian.dismiss)
            beats = await stack.enter_async_context(_background())
            await stack.enter_async_context(self._connected(lambda: self._note_found(store)))
            inspection = await self._inspect(before_arming=self._warm_up)
            if plan.simulator is None and not stack.enter_context(kept_awake()):
                for findings in inspection.channels:
                    findings.warnings.append("this PC could not be kept awake; turn its sleep off")
            on_inspection(inspection)
            inspection.require_fit()
            if guardian:
                await asyncio.to_thread(guardian.start)
                beats.append(asyncio.create_task(self._beat(guardian)))
            if self._stop:
                raise BenchError(f"{self._stop} before the test began")
            provenance = {
                "bench": plan.config.model_dump(mode="json"),
                "identities": rack.identities,
                "version": version("cellbench"),
                "launch": new_uuid(),
                **plan.provenance,
            }
            services = Services(clock, store, recorder, follower, guardian, provenance, rack.simulated)
            warnings = {findings.channel: findings.warnings for findings in inspection.channels}
            async with asyncio.TaskGroup() as group:
                for name, station in self._stations.items():
                    group.create_task(station.work(services, warnings[name]))

    @contextlib.asynccontextmanager
    async def _connected(self, on_connect: Callable[[], None] = lambda: None) -> AsyncIterator[None]:
        try:
            await self._rack.connect()
        finally:
            on_connect()
        try:
            yield
        finally:
            try:
                for name, station in self._stations.items():
                    await station.close()
                    self.troubles += [_place(name) + trouble for trouble in station.troubles]
                if failures := await self._rack.all_off():
                    self.troubles.insert(0, f"{UNCONFIRMED}: {'; '.join(failures)}")
            finally:
                await self._rack.close()

    async def _inspect(self, before_arming: Callable[[], None] = lambda: None) -> Inspection:
        plan, rack = self._plan, self._rack
        climates: dict[str | None, Climate] = {}
        findings: dict[str, Findings] = {}
        for name, cell in plan.cells.items():
            channel, jobs = rack.channels[name], plan.jobs.get(name, ())
            if channel.chamber and channel.chamber_name not in climates:
                climates[channel.chamber_name] = Climate(
                    channel.chamber, plan.clock, plan.config.safe_temperature_c
                )
            self._stations[name] = Station(channel, jobs, climates.get(channel.chamber_name), plan.clock)
            findings[name] = preflight.vet(channel, cell, jobs)
            if rack.found[name].was_on:
                findings[name].warnings.append("an output was found on, and has been switched off")
        for chamber in climates:
            sharing = {
                name: jobs for name, jobs in plan.jobs.items() if rack.channels[name].chamber_name == chamber
            }
            if len(sharing) > 1 and not any(jobs[0].resumption for jobs in sharing.values()):
                preflight.vet_shared_chamber(findings, sharing)
        if not any(each.refusals for each in findings.values()):
            await aside(plan.clock, before_arming)  # Before any watchdog starts to count.
        for climate in climates.values():
            await climate.sensor.prime()
        if failures := await failures_of(self._arm_and_look(each) for each in findings.values()):
            raise as_one(failures)
        return Inspection(rack.identities, rack.simulated, list(findings.values()))

    async def _arm_and_look(self, findings: Findings) -> None:
        station, cell = self._stations[findings.channel], self._plan.cells[findings.channel]
        source = station.channel.source
        if not findings.refusals:
            await source.arm(cell.envelope())
        await source.apply(Drive(0.0, cell.ceiling_v))
        await self._clock.sleep(station.probe.reading_period_s)
        await station.probe.prime()
        sample = await station.probe.read()
        preflight.vet_cell(findings, cell, sample)
        resumption = station.jobs[0].resumption if station.jobs else None
        if resumption and sample.voltage_v is not None:
            doubt = recovery.doubt_about(cell, resumption.checkpoint, sample.voltage_v)
            station.is_plausible = doubt is None
            findings.faults += [doubt] if doubt and not resumption.accept_voltage else []

    def _note_found(self, store: Store) -> None:
        for name, (job, *_) in self._plan.jobs.items():
            if job.resumption:
                recovery.note_found(store, job.resumption, self._rack.found[name], self._clock.unix_time())

    def _warm_up(self) -> None:
        for job in {id(jobs[0].lineup): jobs[0] for jobs in self._plan.jobs.values()}.values():
            warm_up(job)

    async def _beat(self, guardian: Guardian) -> None:
        try:
            await guardian.beat()
        except Exception as error:
            self.stop(Failure("guardian", str(error)))

    def _signals(self) -> contextlib.AbstractContextManager[None]:
        return stop_on_signals(lambda name: self.stop(Stop("signal", f"stopped by {name}")))


def _place(channel: str) -> str:
    return "" if channel == MAIN_CHANNEL else f"channel {channel}: "


def _number(ended: Ended) -> int:
    return ended.run.number


@contextlib.asynccontextmanager
async def _background() -> AsyncIterator[list[asyncio.Task[None]]]:
    tasks: list[asyncio.Task[None]] = []
    try:
        yield tasks
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)


@contextlib.contextmanager
def _eager_thread_switching() -> Iterator[None]:
    """Python would let a busy worker thread keep the control loop waiting for 5 ms."""
    usual_s = sys.getswitchinterval()
    sys.setswitchinterval(_SWITCH_INTERVAL_S)
    try:
        yield
    finally:
        sys.setswitchinterval(usual_s)
