"""When the loop looks next. Deadlines lie on a grid from the step's start, so they never drift or bunch."""

import asyncio
import math
from dataclasses import dataclass

from instruments.clock import Clock

POLL_UNDER_CURRENT_S = 1.0
POLL_AT_REST_S = 5.0
"""Limits are checked this often, however seldom a step stores a sample."""
_SLACK_S = 0.02
_TIMER_ROUNDING_S = 0.001
"""The event loop rounds every wait up to a millisecond, so we ask for that much less."""


def next_on_grid(start_s: float, period_s: float, after_s: float) -> float:
    return start_s + period_s * (math.floor((after_s - start_s + _SLACK_S) / period_s) + 1)


def poll_period_s(period_s: float, resting: bool) -> float:
    """A whole fraction of the sample period, so that every sample falls on a poll."""
    return period_s / math.ceil(period_s / (POLL_AT_REST_S if resting else POLL_UNDER_CURRENT_S) - 1e-9)


@dataclass
class Timeline:
    """A run's time, and the sequence's, which stands still while the run is held."""

    origin_s: float
    """The clock's time at which the run's was zero."""
    held_for_s: float = 0.0
    held_since_s: float | None = None

    @property
    def is_held(self) -> bool:
        return self.held_since_s is not None

    def sequence_time(self, time_s: float) -> float:
        return (time_s if self.held_since_s is None else self.held_since_s) - self.held_for_s

    def hold(self, time_s: float) -> None:
        if self.held_since_s is None:
            self.held_since_s = time_s

    def release(self, time_s: float) -> None:
        if self.held_since_s is not None:
            self.held_for_s += max(0.0, time_s - self.held_since_s)
            self.held_since_s = None


class Alarm:
    """A sleep that any thread can cut short."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._loop = asyncio.get_running_loop()
        self._waiting: asyncio.Future[None] | None = None
        self._rung = False
        self._lead_s = 0.0 if clock.is_virtual else _TIMER_ROUNDING_S

    async def wait_until(self, deadline_s: float) -> None:
        if not self._rung and deadline_s > self._clock.now():
            self._waiting = self._loop.create_future()
            timer = self._loop.call_at(deadline_s - self._lead_s, self._wake)
            try:
                await self._waiting
            finally:
                timer.cancel()
        self._rung = False

    def ring(self) -> None:
        self._rung = True
        if not self._loop.is_closed():
            self._loop.call_soon_threadsafe(self._wake)

    def _wake(self) -> None:
        if self._waiting is not None and not self._waiting.done():
            self._waiting.set_result(None)
