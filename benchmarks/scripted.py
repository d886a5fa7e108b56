"""A test on the simulated bench, in which things happen at set virtual times."""

import asyncio
import dataclasses
from collections.abc import Callable, Coroutine
from typing import Any, TypeVar

from bench.control.session import Plan
from instruments.clock import VirtualClock
from instruments.sim.bench import SimulatedBench
from instruments.sim.cell import SimulatedCellSpec

T = TypeVar("T")


class ScriptedClock(VirtualClock):
    def __init__(self) -> None:
        super().__init__()
        self._script: list[tuple[float, Callable[[], object]]] = []

    def at(self, time_s: float, action: Callable[[], object]) -> None:
        self._script.append((time_s, action))

    def run(self, main: Coroutine[Any, Any, T]) -> T:
        async def scripted() -> T:
            while self._script:
                asyncio.get_running_loop().call_at(*self._script.pop(0))
            return await main

        return super().run(scripted())


def stage(plan: Plan, cell: SimulatedCellSpec, seed: int = 0) -> tuple[Plan, ScriptedClock, SimulatedBench]:
    """The plan on a new simulator, with the clock that takes the script."""
    clock = ScriptedClock()
    simulator = SimulatedBench(plan.config, clock, cell=cell, seed=seed)
    return dataclasses.replace(plan, clock=clock, simulator=simulator), clock, simulator
