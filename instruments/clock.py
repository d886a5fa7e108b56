"""The one source of time.

A clock runs the event loop, and the loop's time is the clock's time. `asyncio.sleep` and `asyncio.timeout`
therefore follow whichever clock is in use.
"""

import asyncio
import selectors
import time
from collections.abc import Coroutine, Mapping
from typing import Any, TypeVar

T = TypeVar("T")


class Clock:
    """Real time."""

    is_virtual = False

    def now(self) -> float:
        """Monotonic seconds."""
        return time.monotonic()

    def unix_time(self) -> float:
        return time.time()

    async def sleep(self, duration_s: float) -> None:
        await asyncio.sleep(duration_s)

    async def sleep_until(self, deadline_s: float) -> None:
        await self.sleep(max(0.0, deadline_s - self.now()))

    def run(self, main: Coroutine[Any, Any, T]) -> T:
        with asyncio.Runner(loop_factory=self._new_loop) as runner:
            return runner.run(main)

    def _new_loop(self) -> asyncio.AbstractEventLoop:
        # aiomqtt cannot use the Proactor loop that Windows has by default.
        return asyncio.SelectorEventLoop()


class VirtualClock(Clock):
    """Time that jumps to the next deadline. It does not wait for sockets or threads."""

    is_virtual = True

    def __init__(self) -> None:
        self._now_s = 0.0
        self._started_at = time.time()

    def now(self) -> float:
        return self._now_s

    def unix_time(self) -> float:
        return self._started_at + self._now_s

    def advance(self, duration_s: float) -> None:
        self._now_s += duration_s

    def _new_loop(self) -> asyncio.AbstractEventLoop:
        return _VirtualLoop(self)


class _VirtualLoop(asyncio.SelectorEventLoop):
    def __init__(self, clock: VirtualClock) -> None:
        self._clock = clock
        super().__init__(_JumpingSelector(clock))
        # After a month, a float no longer resolves the nanosecond that asyncio assumes.
        self._clock_resolution = 1e-6

    def time(self) -> float:
        return self._clock.now()


class _JumpingSelector(selectors.BaseSelector):
    """Advances the clock where a real selector would wait."""

    def __init__(self, clock: VirtualClock) -> None:
        self._clock = clock
        self._real = selectors.DefaultSelector()

    def select(self, timeout: float | None = None) -> list[tuple[selectors.SelectorKey, int]]:
        if timeout is None:
            return self._real.select()
        self._clock.advance(timeout)
        return []

    def register(self, fileobj: Any, events: int, data: Any = None) -> selectors.SelectorKey:
        return self._real.register(fileobj, events, data)

    def unregister(self, fileobj: Any) -> selectors.SelectorKey:
        return self._real.unregister(fileobj)

    def get_map(self) -> Mapping[Any, selectors.SelectorKey]:
        return self._real.get_map()

    def close(self) -> None:
        self._real.close()
