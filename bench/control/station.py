"""One channel's runs, one after another."""

import asyncio
import contextlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Any, TypeVar

from bench.control import recovery
from bench.control.climate import Climate
from bench.control.ending import Failure, Overheating, Stop
from bench.control.follower import Follower
from bench.control.guardian import Guardian
from bench.control.job import Job
from bench.control.limits import LimitWatch
from bench.control.loop import RunLoop
from bench.control.probe import Probe
from bench.control.recorder import Recorder
from bench.observers import Request, RunInfo
from db.records import NewRun, RunRecord
from db.store import Store
from instruments.clock import Clock
from instruments.errors import InstrumentError
from instruments.rack import Channel

T = TypeVar("T")

_OFF_RETRY_S = 2.0
_HEAT_WATCH_PERIOD_S = 2.0


async def aside(clock: Clock, work: Callable[[], T]) -> T:
    """Slow work, off the control loop. Virtual time would not wait for a thread, and need not."""
    return work() if clock.is_virtual else await asyncio.to_thread(work)


@dataclass(frozen=True)
class Services:
    """What the channels of one process share."""

    clock: Clock
    store: Store
    recorder: Recorder
    follower: Follower
    guardian: Guardian | None
    provenance: Mapping[str, Any]
    simulated: bool
    opening: asyncio.Lock = field(default_factory=asyncio.Lock)
    """Runs are numbered in the order of their channels."""


@dataclass(frozen=True)
class Ended:
    run: RunRecord
    stop: Stop
    missed_samples: int


class Station:
    def __init__(self, channel: Channel, jobs: Sequence[Job], climate: Climate | None, clock: Clock) -> None:
        self.channel = channel
        self.jobs = jobs
        self.probe = Probe(channel, climate, clock)
        self.ended: list[Ended] = []
        self.troubles: list[str] = []
        """What went wrong outside any run."""
        self.is_plausible = True
        """Whether a resumed run found its cell as it had left it."""
        self._climate = climate
        self._loop: RunLoop | None = None
        self._stop: Stop | None = None
        self._switching_off: asyncio.Task[None] | None = None
        if climate:
            climate.join(channel.name, self.stop)

    def stop(self, cause: Stop) -> None:
        """Ends the running test, and drops those that wait. From any thread."""
        self._stop = self._stop or cause
        if self._loop:
            self._loop.stop(cause)

    async def work(self, services: Services, warnings: Sequence[str]) -> None:
        try:
            soc = self.jobs[0].initial_soc
            for position in range(len(self.jobs)):
                if self._stop is None:
                    soc = await self._run(services, position, soc, warnings)
        except Exception as error:  # Other channels go on.
            self.troubles.append(str(error) or repr(error))
            self._switching_off = asyncio.create_task(self._keep_switching_off(services.clock))
        finally:
            await self._leave(services.clock)

    async def close(self) -> None:
        if self._switching_off:
            self._switching_off.cancel()
            await asyncio.wait([self._switching_off])

    async def _run(
        self, services: Services, position: int, soc: float | None, warnings: Sequence[str]
    ) -> float | None:
        """Returns the reference SOC at the end, which anchors the next run."""
        job, clock = self.jobs[position], services.clock
        async with services.opening:
            run = await aside(clock, lambda: self._open(services, position, soc))
        journal = services.recorder.open(run, self.request)
        loop = self._loop = RunLoop(job, self.channel, self.probe, self._climate, journal, clock)
        if job.resumption:
            recovery.restore(loop, job.cell, job.resumption.checkpoint, clock.unix_time(), self.is_plausible)
        elif soc is not None:
            loop.counter.anchor(soc)
        for warning in () if job.resumption else warnings:
            loop.logbook.note("warning", "check", warning)
        if services.guardian:
            services.guardian.watch(self.channel.name, run.number)
            loop.logbook.processes = services.guardian.processes
        info = RunInfo(
            run.number, run.uuid, run.name, self.channel.name, job.cell.name, job.sequence.name, run.simulated
        )
        services.follower.follow(job, journal, info, self.request)
        if self._stop:
            loop.stop(self._stop)
        stop: Stop = Failure("error", "the controller was cancelled")
        try:
            stop = await loop.run()
        finally:
            journal.close(stop, clock.unix_time())
            self.ended.append(Ended(run, stop, loop.missed_samples))
        if stop.outcome != "completed":
            self._stop = stop
        if not loop.outputs_off:
            self._switching_off = asyncio.create_task(self._keep_switching_off(clock))
        return loop.counter.soc

    def _open(self, services: Services, position: int, soc: float | None) -> RunRecord:
        job = self.jobs[position]
        if job.resumption:
            return services.store.reopen_run(job.resumption.run)
        origin = "initial SOC" if position == 0 else "SOC from the run before,"
        provenance = {
            **services.provenance,
            "sequence": job.sequence.to_json(),
            "cell": job.cell.model_dump(mode="json"),
            "estimation": {
                "lineup": job.lineup.to_json(),
                "initial_error": job.initial_error,
                "carry": job.carry,
            },
            "queue": [later.queued() for later in self.jobs[position + 1 :]],
        }
        new = NewRun(
            name=job.name,
            campaign=job.campaign,
            cell=job.cell.name,
            channel=self.channel.name,
            sequence=job.sequence.name,
            temperature_c=job.sequence.temperature_c,
            capacity_ah=job.cell.capacity_ah,
            simulated=services.simulated,
            anchor=None if soc is None else f"stated {origin} {soc:.4g}",
            tags=job.tags,
            started_at=datetime.fromtimestamp(services.clock.unix_time(), UTC),
            provenance=provenance,
        )
        return services.store.start_run(new)

    def request(self, request: Request, who: str) -> None:
        if request == "stop":
            self.stop(Stop("request", f"stopped by {who}"))
        elif self._loop:
            self._loop.request(request, who)

    async def _keep_switching_off(self, clock: Clock) -> None:
        """For as long as other channels keep this process alive."""
        while True:
            with contextlib.suppress(InstrumentError):
                return await self.channel.source.off()
            await clock.sleep(_OFF_RETRY_S)

    async def _leave(self, clock: Clock) -> None:
        if self._climate:
            try:
                await self._climate.leave(self.channel.name)
            except InstrumentError as error:
                self.troubles.append(f"the chamber could not be left at a safe temperature: {error}")
            await self._watch_for_heat(self._climate, clock)
        await self.probe.close()

    async def _watch_for_heat(self, climate: Climate, clock: Clock) -> None:
        """A cell whose test has ended, perhaps for a fault inside it, still lies beside the others."""
        limits = LimitWatch(self.jobs[0].cell)
        while climate.is_in_use:
            try:
                with contextlib.suppress(InstrumentError):
                    limits.check(self.probe.temperatures(clock.now()), driven_a=0.0)
            except Overheating as cause:
                self.troubles.append(f"the cell overheated after its test had ended: {cause}")
                return climate.overheated(self.channel.name, cause)
            await clock.sleep(_HEAT_WATCH_PERIOD_S)
