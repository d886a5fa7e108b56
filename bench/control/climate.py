"""One chamber, shared by the cells in it. Its temperature changes only when all of them ask for the same."""

import asyncio
from collections.abc import Callable

from bench.control.ending import Failure, LimitPassed, Stop
from bench.control.sensors import SlowSensor
from instruments.clock import Clock
from instruments.errors import LinkError
from instruments.roles import Chamber

READING_PERIOD_S = 5.0
PATIENCE_S = 30.0
_RETRY_PAUSE_S = 1.0


class Climate:
    def __init__(self, chamber: Chamber, clock: Clock, safe_temperature_c: float) -> None:
        self.chamber = chamber
        self.sensor = SlowSensor("the chamber", chamber.temperature_c, clock, READING_PERIOD_S, PATIENCE_S)
        self._clock = clock
        self._safe_temperature_c = safe_temperature_c
        self._members: dict[str, Callable[[Stop], None]] = {}
        self._waiting: dict[str, float] = {}
        self._setpoint_c: float | None = None
        self._change: asyncio.Task[None] | None = None

    def join(self, channel: str, stop: Callable[[Stop], None]) -> None:
        self._members[channel] = stop

    def grants(self, channel: str, setpoint_c: float) -> bool:
        """Whether the chamber is set as this channel asks. If not, the channel is now waiting for that."""
        if self._change is None and setpoint_c == self._setpoint_c:
            self.withdraw(channel)
            return True
        self._waiting[channel] = setpoint_c
        if self._change is None and self._waiting.keys() >= self._members.keys():
            self._settle()
        return False

    def withdraw(self, channel: str) -> None:
        self._waiting.pop(channel, None)

    @property
    def is_in_use(self) -> bool:
        return bool(self._members)

    def overheated(self, channel: str, cause: Stop) -> None:
        self._stop_all(LimitPassed(cause.kind, f"channel {channel} in the same chamber overheated: {cause}"))

    async def leave(self, channel: str) -> None:
        """The last to leave sets the safe temperature."""
        self.withdraw(channel)
        del self._members[channel]
        if self._members:
            return
        if self._change is not None:
            self._change.cancel()
            await asyncio.wait([self._change])
        await self.sensor.close()
        await self._set(self._safe_temperature_c, patience_s=5.0)

    def _settle(self) -> None:
        wanted = set(self._waiting.values())
        if self._setpoint_c in wanted:
            return  # That channel has yet to notice that its wish was granted.
        if len(wanted) == 1:
            self._change = asyncio.create_task(self._change_to(wanted.pop()))
        else:
            wishes = ", ".join(f"{name} for {value:g} °C" for name, value in self._waiting.items())
            self._stop_all(Failure("chamber", f"the channels in one chamber cannot agree: {wishes}"))

    async def _change_to(self, setpoint_c: float) -> None:
        self._setpoint_c = None
        try:
            await self._set(setpoint_c, PATIENCE_S)
            self._setpoint_c = setpoint_c
            self._waiting.clear()
        except Exception as error:
            self._stop_all(Failure("chamber", str(error)))
        finally:
            self._change = None

    async def _set(self, setpoint_c: float, patience_s: float) -> None:
        deadline_s = self._clock.now() + patience_s
        while True:
            try:
                return await self.chamber.set_temperature(setpoint_c)
            except LinkError:
                if self._clock.now() > deadline_s:
                    raise
                await self._clock.sleep(_RETRY_PAUSE_S)

    def _stop_all(self, cause: Stop) -> None:
        for stop in self._members.values():
            stop(cause)
