"""`cellbench sim`."""

from pathlib import Path
from typing import Annotated

import typer

from bench.cli.common import say
from bench.errors import InputError

MAX_CHANNELS = 256


def sim(
    write_bench: Annotated[
        Path,
        typer.Option(metavar="FILE", help="The bench file to write, once the instruments are listening."),
    ],
    instruments: Annotated[
        str | None,
        typer.Option(
            metavar="DRIVER,...",
            help="The models around each cell; a second meter is a voltmeter. "
            "Default: siglent-sdl1000x,rigol-dp800,watlow-f4t,keysight-34465a.",
        ),
    ] = None,
    channels: Annotated[
        int,
        typer.Option(metavar="N", min=1, max=MAX_CHANNELS, help="How many cells. They share the chamber."),
    ] = 1,
    like: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Simulate the instruments of this bench file instead.")
    ] = None,
    initial_soc: Annotated[
        float, typer.Option(metavar="X", help="The cells' SOC at the start, as a fraction.")
    ] = 0.8,
    capacity: Annotated[float, typer.Option(metavar="AH", help="The cells' rated capacity.")] = 2.5,
    health: Annotated[float, typer.Option(metavar="X", help="Their true capacity over the rated one.")] = 1.0,
    min_voltage: Annotated[float, typer.Option(metavar="V", help="The voltage of an empty cell.")] = 2.5,
    max_voltage: Annotated[float, typer.Option(metavar="V", help="The voltage of a full cell.")] = 4.2,
    temperature: Annotated[float, typer.Option(metavar="C", help="The room's temperature.")] = 25.0,
    fast: Annotated[
        bool, typer.Option("--fast", help="No delays, and a fresh reading for each query.")
    ] = False,
    seed: Annotated[int, typer.Option(metavar="N", min=0, help="Seeds the noise and the delays.")] = 0,
    pty: Annotated[
        bool, typer.Option("--pty", help="Serve serial ports, not sockets (not on Windows).")
    ] = False,
    quiet: Annotated[bool, typer.Option("--quiet", help="Do not print when an output switches.")] = False,
    force: Annotated[
        bool, typer.Option("--force", help="Overwrite a file that is not a simulator's.")
    ] = False,
) -> None:
    """Serve simulated instruments in real time, until Ctrl-C."""
    from bench import simulation
    from bench.bench_file import read_bench
    from instruments.clock import Clock
    from instruments.sim.bench import SimulatedBench
    from instruments.sim.cell import SimulatedCellSpec
    from instruments.sim.layouts import DEFAULT_DRIVERS, bench_config

    if like and (instruments is not None or channels > 1):
        raise InputError("--like takes the instruments and channels from its file; leave those options out")
    if like:
        config = read_bench(like)
    else:
        drivers = DEFAULT_DRIVERS if instruments is None else instruments.replace(",", " ").split()
        config = bench_config(drivers, channels)
    cell = SimulatedCellSpec(capacity, initial_soc, health, temperature, min_voltage, max_voltage)
    bench = SimulatedBench(config, Clock(), cell=cell, seed=seed, fast=fast)
    if not (force or simulation.may_overwrite(write_bench)):
        raise InputError(f"{write_bench} exists and is not a simulator's bench file; --force overwrites it")
    simulation.serve_until_signalled(
        bench, write_bench, "pty" if pty else "tcp", say, tell_switching=not quiet
    )
