"""The simulator as a program of its own: other processes reach it through the bench file that it writes."""

import asyncio
import contextlib
import signal
from collections.abc import Callable, Iterator
from pathlib import Path

from bench.files import read_toml
from db.text import write_atomically
from instruments.addresses import parse_address
from instruments.config import BenchConfig
from instruments.sim.bench import SimulatedBench
from instruments.sim.circuit import Terminal
from instruments.sim.layouts import to_toml
from instruments.sim.server import Over, serve

_HEADER = "# Simulated instruments. These addresses last as long as the `cellbench sim` that wrote them.\n\n"
_TICK_S = 0.2


def may_overwrite(path: Path) -> bool:
    """Whether the file is absent, empty, or a bench file that reaches no real instrument."""
    if not path.is_file() or not path.stat().st_size:
        return True
    try:
        addresses = [parse_address(each["address"]) for each in read_toml(path)["instruments"].values()]
    except (ValueError, LookupError, TypeError, AttributeError):
        return False
    return all(each.is_loopback or each.kind == "sim" or _is_pty(each.target) for each in addresses)


def _is_pty(device: str) -> bool:
    return device.startswith(("/dev/pts/", "/dev/ttys"))


def serve_until_signalled(
    bench: SimulatedBench, path: Path, over: Over, say: Callable[[str], None], tell_switching: bool
) -> None:
    started_s = bench.clock.now()

    def tell(text: str) -> None:
        with contextlib.suppress(OSError):  # The instruments carry on when nobody is listening.
            say(text)

    def on_switch(channel: str, terminal: Terminal) -> None:
        state = "on" if terminal.on else f"off ({terminal.tripped})" if terminal.tripped else "off"
        # The circuit is in the middle of a change, so its truth is read afterwards.
        prefix = f"{bench.clock.now() - started_s:10.3f} s  {terminal.label} {state}"
        asyncio.get_running_loop().call_soon(lambda: tell(f"{prefix}  {_truth(bench, channel)}"))

    async def main(signals: list[int]) -> None:
        async with serve(bench, over) as config:
            with write_atomically(path) as temporary:
                temporary.write_text(_HEADER + to_toml(config), encoding="utf-8")
            tell(_summary(bench, config, path))
            if tell_switching:
                bench.watch(on_switch)
            while not signals:
                await bench.clock.sleep(_TICK_S)
                bench.advance()  # Protections and watchdogs act even when nobody is asking.
            tell(f"Stopped. Outputs on: {', '.join(bench.outputs_on()) or 'none'}.")
            for channel in bench.cells:
                tell(_truth(bench, channel))

    with _noting_signals() as signals:
        bench.clock.run(main(signals))


@contextlib.contextmanager
def _noting_signals() -> Iterator[list[int]]:
    received: list[int] = []
    previous = {
        number: signal.signal(number, lambda number, _: received.append(number))
        for number in (signal.SIGINT, signal.SIGTERM)
    }
    try:
        yield received
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)


def _summary(bench: SimulatedBench, config: BenchConfig, path: Path) -> str:
    width = max(map(len, config.instruments))
    lines = ["Simulated instruments:"]
    lines += [
        f"  {name:{width}}  {each.driver:18}  {each.address}" for name, each in config.instruments.items()
    ]
    lines += [_truth(bench, channel) for channel in bench.cells]
    return "\n".join([*lines, f"Wrote {path}. Ctrl-C stops the simulator."])


def _truth(bench: SimulatedBench, channel: str) -> str:
    cell = bench.cells[channel]
    return (
        f"cell {channel}: {cell.voltage_v:.4f} V, {cell.current_a:+z.4f} A, "
        f"{cell.temperature_c:.1f} °C, true SOC {cell.soc:.4f}"
    )
