"""The same test over every kind of wire, in real time."""

import asyncio
import contextlib
import socket
import subprocess
import sys

import pytest

from instruments.clock import Clock
from instruments.config import BenchConfig
from instruments.errors import InstrumentBusy, InstrumentError, LinkError
from instruments.rack import Rack, emergency_off
from instruments.roles import Drive
from instruments.sim.bench import SimulatedBench
from instruments.sim.faults import Fault
from instruments.sim.layouts import bench_config
from instruments.sim.server import serve, serve_in_thread
from tests.instruments.harness import ENVELOPE

PAIR = ("siglent-sdl1000x", "rigol-dp800")
posix = pytest.mark.skipif(sys.platform == "win32", reason="Windows has no pseudo-terminals")
WAYS = [
    "in process",
    "tcp",
    "udp",
    "tcp by visa",
    *(pytest.param(way, marks=posix) for way in ("pty", "pty by visa")),
]


def changed(config, **keys):
    instruments = {name: each.model_copy(update=keys) for name, each in config.instruments.items()}
    return config.model_copy(update={"instruments": instruments})


def fast_bench(drivers=PAIR, **keys):
    return SimulatedBench(changed(bench_config(drivers), **keys), Clock(), fast=True)


@contextlib.asynccontextmanager
async def rack_by(way, sim):
    if way == "in process":
        async with Rack(sim.config, sim.clock, sim) as rack:
            yield rack
        return
    for instrument in sim.instruments.values():
        instrument.native_link = "udp" if way == "udp" else "tcp"
    async with (
        serve(sim, "pty" if "pty" in way else "tcp") as config,
        Rack(changed(config, visa="@py" if "visa" in way else None), sim.clock) as rack,
    ):
        yield rack


async def retried(call):
    for _ in range(20):
        with contextlib.suppress(LinkError):
            return await call()
    return await call()


@pytest.mark.parametrize("way", WAYS)
def test_a_cycle(way):
    sim = fast_bench((*PAIR, "watlow-f4t", "keysight-34465a"), set_gap_s=0, timeout_s=10)
    cell = sim.cells["main"]

    async def main():
        async with rack_by(way, sim) as rack:
            channel = rack.channels["main"]
            await channel.source.arm(ENVELOPE)
            await channel.chamber.set_temperature(30)
            for current_a in (0.9, -1.0, 0, -0.5):
                await channel.source.apply(Drive(current_a, 4.2 if current_a > 0 else 2.5))
                reading = await channel.source.measure()
                await channel.source.verify()
                assert cell.current_a == current_a
                assert reading.current_a == pytest.approx(current_a, abs=0.005)
                assert reading.voltage_v == pytest.approx(cell.voltage_v, abs=0.005)
            assert await channel.thermometer.read() == pytest.approx(25, abs=0.5)
            assert 24.8 < await channel.chamber.temperature_c() < 30
            assert rack.simulated

    sim.clock.run(main())
    assert (sim.outputs_on(), cell.overlapped) == ([], False)
    assert sim.instruments["chamber"].setpoint_c == pytest.approx(30)


@pytest.mark.parametrize("way", WAYS)
def test_recovery_from_faults_and_cancellation(way):
    sim = fast_bench(PAIR[:1], timeout_s=0.3)

    async def main():
        async with rack_by(way, sim) as rack:
            source = rack.channels["main"].source
            await retried(lambda: source.arm(ENVELOPE))
            await retried(lambda: source.apply(Drive(-1.0, 2.5)))
            for fault, patience_s in (
                (Fault.LATE, 9),
                (Fault.LATE, 0.02),
                (Fault.GARBLED, 9),
                (Fault.DISCONNECT, 9),
            ):
                sim.instruments["load"].inject(fault)
                with contextlib.suppress(LinkError, TimeoutError):
                    await asyncio.wait_for(source.measure(), patience_s)
                reading = await retried(source.measure)
                assert reading.current_a == pytest.approx(-1.0, abs=0.005)
                assert reading.voltage_v == pytest.approx(sim.cells["main"].voltage_v, abs=0.01)

    sim.clock.run(main())
    assert sim.outputs_on() == []


def test_one_error_names_every_instrument_that_is_missing():
    with socket.socket() as first, socket.socket() as second:
        instruments = {}
        for name, driver, unserved in zip(("sink", "psu"), PAIR, (first, second), strict=True):
            unserved.bind(("127.0.0.1", 0))
            instruments[name] = {"driver": driver, "address": f"127.0.0.1:{unserved.getsockname()[1]}"}
        instruments["oven"] = {"driver": "watlow-f4t", "address": "/no/such/port"}
        clock = Clock()
        with pytest.raises(LinkError, match=r"sink: .*psu: .*oven: .*/no/such/port"):
            clock.run(Rack(BenchConfig(instruments=instruments), clock).connect())


def test_a_second_rack_leaves_a_running_test_alone():
    sim = fast_bench(PAIR[1:])

    async def main():
        async with serve(sim) as config, Rack(config, sim.clock) as first:
            source = first.channels["main"].source
            await source.arm(ENVELOPE)
            await source.apply(Drive(0.5, 4.2))
            port = config.instruments["supply"].address.split("::")[2]
            second = Rack(changed(config, address=f"tcp://LocalHost:{port}"), sim.clock)
            with pytest.raises(InstrumentBusy, match="supply is in use"):
                await second.connect()
            await second.all_off()
            assert sim.outputs_on() == ["supply"]
            report = await emergency_off(config, sim.clock)
            assert (report.failures, sim.outputs_on()) == ([], [])

    sim.clock.run(main())


@posix
def test_one_instrument_on_two_links_is_known_by_its_serial_number():
    sim = fast_bench(PAIR[1:])

    async def main():
        async with serve(sim, "pty") as one, serve(sim, "pty") as other, Rack(one, sim.clock):
            with pytest.raises(InstrumentBusy):
                await Rack(other, sim.clock).connect()

    sim.clock.run(main())


HOLDER = """
import sys
from instruments.clock import Clock
from instruments.config import BenchConfig
from instruments.rack import Rack
from instruments.roles import Drive, Envelope

async def main():
    await rack.connect()
    await rack.channels["main"].source.arm(Envelope(2.4, 4.25, 1, 1))
    await rack.channels["main"].source.apply(Drive(-1, 2.5))
    print(sorted({"numpy", "pyvisa", "serial"} & set(sys.modules)), flush=True)
    sys.stdin.read()

clock = Clock()
rack = Rack(BenchConfig.model_validate_json(sys.argv[1]), clock)
clock.run(main())
"""


def test_the_lock_and_the_only_connection_end_with_their_process():
    sim = fast_bench()

    async def take_over(config):
        async with Rack(config, sim.clock) as rack:
            return rack.found["main"]

    with serve_in_thread(sim) as config:
        command = [sys.executable, "-c", HOLDER, config.model_dump_json()]
        with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as holder:
            assert holder.stdout.readline() == "[]\n"
            with pytest.raises(InstrumentError, match="in use"):
                sim.clock.run(take_over(config))
            (failure,) = sim.clock.run(emergency_off(config, sim.clock)).failures
            assert "another program" in failure
            holder.kill()
        assert sim.clock.run(take_over(config)) == (True, pytest.approx(-1, abs=0.005), True)
    assert sim.outputs_on() == []
