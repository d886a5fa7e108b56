"""From what a user asks for to a plan for every channel. Nothing here touches an instrument."""

import functools
import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from importlib.resources import as_file, files
from pathlib import Path
from typing import Any

from bench.bench_file import is_in_process, read_bench
from bench.cell import Cell, read_cell
from bench.conditions import Conditions
from bench.control.job import Job
from bench.control.session import Plan
from bench.errors import InputError
from bench.lineup import Lineup
from bench.sequence_files import SequenceFinder
from estimators.model import CellModel
from estimators.networks.network import Network
from instruments.addresses import IN_PROCESS
from instruments.clock import Clock, VirtualClock
from instruments.config import BenchConfig, ChannelConfig
from instruments.sim.bench import SimulatedBench
from instruments.sim.cell import SimulatedCellSpec
from instruments.sim.layouts import default_config
from instruments.wiring import Wiring

SIMULATED_SOC = 0.8
MAX_TEMPERATURES = 50


@dataclass(frozen=True, kw_only=True)
class Order:
    """The flags of `cellbench run`. What a channel of the bench file states for itself comes first."""

    sequence: str | Path | list[Any] | None = None
    bench: str | Path | BenchConfig = IN_PROCESS
    cell: str | Path | Cell | None = None
    channels: Sequence[str] = ()
    name: str | None = None
    campaign: str | None = None
    tags: Sequence[str] = ()
    temperatures_c: Sequence[float] = ()
    initial_soc: float | None = None
    prepare: bool = True
    parameters: Mapping[str, str] = field(default_factory=dict)
    model: CellModel | str | Path | None = None
    networks: Sequence[Network | str | Path] = ()
    estimators: str | None = None
    settings: str | Path | None = None
    initial_error: float | None = None
    carry: bool = True
    real_time: bool = False
    db: str | Path = "cellbench.db"

    def __post_init__(self) -> None:
        Conditions(initial_error=self.initial_error or 0.0)
        if self.initial_soc is not None and not 0 <= self.initial_soc <= 1:
            raise InputError(f"--initial-soc is a fraction from 0 to 1, not {self.initial_soc:g}")
        if len(self.temperatures_c) > MAX_TEMPERATURES or not all(map(math.isfinite, self.temperatures_c)):
            raise InputError(f"--temperature takes up to {MAX_TEMPERATURES} numbers, in °C")


def example_cell() -> Cell:
    with as_file(files("bench") / "templates" / "cell.toml") as path:
        return read_cell(path)


def plan(order: Order, needs_sequence: bool = True) -> Plan:
    config, folder = _bench(order.bench)
    if unknown := set(order.channels) - set(config.channel_names):
        raise InputError(f"the bench has no channel {min(unknown)!r}, only {', '.join(config.channel_names)}")
    names = [name for name in config.channel_names if name in (order.channels or config.channel_names)]
    planner = _Planner(order, config, folder, names)
    jobs = {name: queue for name in names if (queue := planner.jobs(name, needs_sequence))}
    run_names = Counter(job.name for queue in jobs.values() for job in queue if job.name is not None)
    if repeated := [name for name, count in run_names.items() if count > 1]:
        raise InputError(f"two runs would both be named {repeated[0]!r}")
    if not is_in_process(config):
        return Plan(config, planner.cells, jobs, Clock())
    socs = {name: planner.initial_soc(name) for name in names}
    return simulated_plan(config, planner.cells, jobs, socs, order.real_time)


def simulated_plan(
    config: BenchConfig,
    cells: Mapping[str, Cell],
    jobs: Mapping[str, Sequence[Job]],
    socs: Mapping[str, float | None],
    real_time: bool,
) -> Plan:
    """The simulated cells take their capacity and voltages from the cell files."""
    specs = dict.fromkeys(config.channel_names, SimulatedCellSpec())
    for name, cell in cells.items():
        soc = socs[name]
        specs[name] = SimulatedCellSpec(
            capacity_ah=cell.capacity_ah,
            soc=SIMULATED_SOC if soc is None else soc,
            min_voltage_v=cell.cutoff_voltage_v,
            max_voltage_v=cell.charge_voltage_v,
        )
    clock = Clock() if real_time else VirtualClock()
    simulation = {"real_time": real_time, "cells": {name: asdict(specs[name]) for name in cells}}
    return Plan(
        config, cells, jobs, clock, SimulatedBench(config, clock, cell=specs), {"simulation": simulation}
    )


def _bench(bench: str | Path | BenchConfig) -> tuple[BenchConfig, Path]:
    if isinstance(bench, BenchConfig):
        return bench, Path()
    if str(bench).lower() == IN_PROCESS:
        return default_config(), Path()
    return read_bench(Path(bench)), Path(bench).parent


class _Planner:
    def __init__(self, order: Order, config: BenchConfig, folder: Path, names: Sequence[str]) -> None:
        self._order, self._config, self._folder = order, config, folder
        self._is_many = len(names) > 1
        self._wiring = Wiring(config)
        self._finder = SequenceFinder(order.db, order.prepare, order.parameters)
        self._lineup = functools.cache(self._read_lineup)
        owned = [name for name, each in config.channels.items() if each.cell]
        self._owners = Counter(self._read_cell(name).name for name in owned)
        self.cells = {name: self._cell(name) for name in names}

    def initial_soc(self, channel: str) -> float | None:
        own = self._own(channel).initial_soc
        return self._order.initial_soc if own is None else own

    def jobs(self, channel: str, needs_sequence: bool) -> list[Job]:
        order, own, cell = self._order, self._own(channel), self.cells[channel]
        reference, folder = (own.sequence, self._folder) if own.sequence else (order.sequence, Path())
        if reference is None:
            if needs_sequence:
                raise InputError(f"name a SEQUENCE to run{self._for(channel, 'sequence')}")
            return []
        has_chamber = self._wiring.channels[channel].chamber is not None
        if len(order.temperatures_c) > 1 and not has_chamber:
            raise InputError("a list of temperatures needs a chamber, and this bench has none")
        reference = reference if isinstance(reference, list) else str(reference)
        temperatures_c: Sequence[float | None] = order.temperatures_c or [None]
        return [
            Job(
                cell,
                self._finder.find(reference, folder, cell, temperature_c, has_chamber),
                self._lineup(own.model),
                name=self._name(channel, temperature_c),
                campaign=order.campaign,
                tags=tuple(order.tags),
                initial_soc=self.initial_soc(channel),
                initial_error=order.initial_error,
                carry=order.carry,
                warnings=tuple(self._finder.warnings),
            )
            for temperature_c in temperatures_c
        ]

    def _own(self, channel: str) -> ChannelConfig:
        return self._config.channels.get(channel) or ChannelConfig(source=(channel,))

    def _cell(self, channel: str) -> Cell:
        """Health is followed by the cell's name, so cells that share a file must not share that."""
        cell = self._read_cell(channel)
        is_unique = self._owners[cell.name] == 1 and self._own(channel).cell
        if is_unique or len(self._config.channel_names) == 1:
            return cell
        return cell.model_copy(update={"name": f"{cell.name}-{channel}"})

    def _read_cell(self, channel: str) -> Cell:
        own, given = self._own(channel).cell, self._order.cell
        if own:
            return read_cell(self._folder / own)
        if given is not None:
            return given if isinstance(given, Cell) else read_cell(Path(given))
        if is_in_process(self._config):
            return example_cell()
        raise InputError(
            f"give the cell's limits with --cell FILE{self._for(channel, 'cell')} (see `cellbench init`)"
        )

    def _read_lineup(self, own_model: str | None) -> Lineup:
        order = self._order
        model = self._folder / own_model if own_model else order.model
        return Lineup.of(order.estimators, model, order.networks, order.settings)

    def _name(self, channel: str, temperature_c: float | None) -> str | None:
        order, name = self._order, self._own(channel).name
        if name is None and order.name is not None:
            name = f"{order.name}-{channel}" if self._is_many else order.name
        return f"{name}-{temperature_c:g}C" if name is not None and len(order.temperatures_c) > 1 else name

    def _for(self, channel: str, key: str) -> str:
        return f", or give channel {channel} its own `{key}`" if self._config.channels else ""
