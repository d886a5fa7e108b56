"""`cellbench off`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from bench.cli.common import Json, print_json, say, warn
from bench.control.ending import UNCONFIRMED
from bench.errors import BenchError


def off(
    bench: Annotated[Path, Option(metavar="FILE", help="The bench file.", show_default=False)],
    json: Json = False,
) -> None:
    """Stop any test on a bench, and switch every output off."""
    from bench.bench_file import is_in_process, read_bench
    from bench.control.processes import stop_controllers
    from instruments.addresses import IN_PROCESS
    from instruments.clock import Clock
    from instruments.rack import emergency_off, leave_chambers_safe

    config = None if str(bench) == IN_PROCESS else read_bench(bench)
    if config is None or is_in_process(config):
        warn(f"{bench} is simulated, so nothing real has been switched off")
        if json:
            print_json({"channels": {}, "failures": []})
        return
    clock = Clock()
    for pid in stop_controllers(config):
        warn(f"a test was running in process {pid}, and has been told to stop")
    report = clock.run(emergency_off(config, clock))
    chamber_failures = clock.run(leave_chambers_safe(config, clock))
    if json:
        channels = {name: channel._asdict() for name, channel in report.channels.items()}
        print_json({"channels": channels, "failures": report.failures + chamber_failures})
    for name, channel in {} if json else report.channels.items():
        if channel.confirmed:
            say(f"{name}: off ({'it was on' if channel.was_on else 'it was off already'}).")
    for failure in chamber_failures:
        warn(f"not set to {config.safe_temperature_c:g} °C: {failure}")
    if report.failures:
        raise BenchError(f"{UNCONFIRMED}: {'; '.join(report.failures)}")
