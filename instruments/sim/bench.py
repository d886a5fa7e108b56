"""Simulated instruments and cells, wired as a bench file says."""

import functools
import random
import secrets
from collections.abc import Callable, Mapping

from instruments.clock import Clock
from instruments.config import BenchConfig
from instruments.sim.bases import SimulatedSource
from instruments.sim.cell import SimulatedCellSpec
from instruments.sim.circuit import Air, Circuit, Terminal
from instruments.sim.instrument import Site
from instruments.sim.registry import model_class
from instruments.sim.transport import InProcessTransport
from instruments.wiring import Wiring


class SimulatedBench:
    """`fast` takes away the instruments' delays and gives a fresh reading for every query."""

    def __init__(
        self,
        config: BenchConfig,
        clock: Clock,
        *,
        cell: SimulatedCellSpec | Mapping[str, SimulatedCellSpec] = SimulatedCellSpec(),  # noqa: B008
        seed: int = 0,
        fast: bool = False,
    ) -> None:
        self.config = config
        self.clock = clock
        self.cells: dict[str, Circuit] = {}
        specs = cell if isinstance(cell, Mapping) else dict.fromkeys(config.channel_names, cell)
        room_c = specs[config.channel_names[0]].temperature_c
        sites = {
            # Serial numbers are locked, so they differ even between benches of one seed.
            name: Site(name, each, clock, random.Random(f"{seed} {name}"), _new_serial(), fast, Air(room_c))
            for name, each in config.instruments.items()
        }
        for name, ports in Wiring(config).channels.items():
            air = sites[ports.chamber.instrument].air if ports.chamber else Air(specs[name].temperature_c)
            self.cells[name] = Circuit(specs[name], air, clock)
            for port in filter(None, (*ports.source, ports.thermometer, ports.voltmeter)):
                sites[port.instrument].circuits[port.number] = self.cells[name]
        self.instruments = {name: model_class(site.config.driver)(site) for name, site in sites.items()}
        self._sources = [each for each in self.instruments.values() if isinstance(each, SimulatedSource)]

    def transport(self, instrument: str) -> InProcessTransport:
        return InProcessTransport(self.instruments[instrument])

    def advance(self) -> None:
        for circuit in self.cells.values():
            circuit.advance()

    def outputs_on(self) -> list[str]:
        """As `load`, or as `supply:2` for an output other than the first."""
        self.advance()
        return [each.label for source in self._sources for each in source.terminals.values() if each.on]

    def watch(self, on_switch: Callable[[str, Terminal], None]) -> None:
        """Call back, with its channel, whenever an output goes on or off."""
        for name, circuit in self.cells.items():
            circuit.on_switch = functools.partial(on_switch, name)


def _new_serial() -> str:
    return f"SIM{secrets.randbelow(10**9):09}"
