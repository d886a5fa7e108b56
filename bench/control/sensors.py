"""Slow readings, taken in the background so that the electrical loop never waits for them."""

import asyncio
from collections.abc import Awaitable, Callable

from instruments.clock import Clock
from instruments.errors import LinkError

FRESH_FOR_S = 5.0
"""A value counts as missing once its successor is this late."""


class SlowSensor:
    def __init__(
        self,
        name: str,
        read: Callable[[], Awaitable[float]],
        clock: Clock,
        period_s: float,
        patience_s: float,
    ) -> None:
        self._name = name
        self._read = read
        self._clock = clock
        self._period_s = period_s
        self._patience_s = patience_s
        self._value: float | None = None
        self._error: Exception | None = None
        self._asked_s = -period_s
        self._unanswered_since_s: float | None = None
        self._task: asyncio.Task[None] | None = None

    async def prime(self) -> float:
        self._asked_s = self._clock.now()
        self._value = await self._read()
        return self._value

    def latest(self) -> float | None:
        """The last value, while asking for the next. Raises on a fault, or on silence past our patience."""
        now_s = self._clock.now()
        if self._error is not None and not isinstance(self._error, LinkError):
            raise self._error
        # The margin keeps jitter in the caller's own period from skipping every other reading.
        if self._task is None and now_s - self._asked_s >= 0.9 * self._period_s:
            self._asked_s = now_s
            if self._unanswered_since_s is None:
                self._unanswered_since_s = now_s
            self._task = asyncio.create_task(self._refresh())
        silent_s = 0.0 if self._unanswered_since_s is None else now_s - self._unanswered_since_s
        if silent_s > self._patience_s:
            raise LinkError(str(self._error or f"{self._name}: no reading for {silent_s:.0f} s"))
        return self._value if silent_s <= FRESH_FOR_S else None

    async def close(self) -> None:
        if self._task is not None:
            await self._task

    async def _refresh(self) -> None:
        try:
            self._value = await self._read()
            self._error = self._unanswered_since_s = None
        except Exception as error:  # Handed to the control loop by `latest`.
            self._error = error
        finally:
            self._task = None
