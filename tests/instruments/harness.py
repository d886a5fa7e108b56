"""Small benches for tests, and a scripted instrument for literal transcripts."""

from collections import deque
from dataclasses import dataclass

from instruments.clock import VirtualClock
from instruments.config import BenchConfig, InstrumentConfig
from instruments.drivers.registry import driver_class
from instruments.link import Link
from instruments.rack import Channel, Rack
from instruments.roles import Envelope
from instruments.sim.bench import SimulatedBench
from instruments.sim.cell import SimulatedCellSpec
from instruments.sim.layouts import DEFAULT_DRIVERS, bench_config
from instruments.sim.scpi import Refused
from instruments.transports.base import Transport

ENVELOPE = Envelope(min_voltage_v=2.4, max_voltage_v=4.25, max_charge_a=1.0, max_discharge_a=1.0)
WIDE_ENVELOPE = Envelope(min_voltage_v=2.4, max_voltage_v=4.25, max_charge_a=5.0, max_discharge_a=10.0)


@dataclass
class Rig:
    clock: VirtualClock
    sim: SimulatedBench
    rack: Rack
    wire: list[str]

    @property
    def channel(self) -> Channel:
        return next(iter(self.rack.channels.values()))

    @property
    def source(self):
        return self.channel.source

    @property
    def cell(self):
        return next(iter(self.sim.cells.values()))

    def sent(self, instrument):
        """The messages to an instrument since the last call, without terminators."""
        lines = [line.split(" ", 3) for line in self.wire]
        self.wire.clear()
        return [
            line[3].replace("\\n", "").replace("\\r", "") for line in lines if line[1:3] == [instrument, ">"]
        ]

    async def wait(self, duration_s):
        """Let time pass, polling as the control loop does. Gives the last reading."""
        end_s = self.clock.now() + duration_s
        while True:
            await self.clock.sleep(min(1.0, max(0.0, end_s - self.clock.now())))
            is_last = self.clock.now() >= end_s - 1e-6
            reading = await self.source.measure()
            if is_last:
                return reading

    def run(self, scenario, envelope=ENVELOPE):
        """Connect, arm, and run `scenario()` in virtual time."""

        async def main():
            await self.rack.connect()
            try:
                for channel in self.rack.channels.values():
                    if envelope:
                        await channel.source.arm(envelope)
                return await scenario()
            finally:
                await self.rack.close()

        return self.clock.run(main())


def rig(drivers=DEFAULT_DRIVERS, *, seed=0, **cell):
    """`drivers` is a list of names, or a whole bench as a dictionary."""
    config = BenchConfig.model_validate(drivers) if isinstance(drivers, dict) else bench_config(drivers)
    clock, wire = VirtualClock(), []
    sim = SimulatedBench(config, clock, cell=SimulatedCellSpec(**cell), seed=seed)
    return Rig(clock, sim, Rack(config, clock, sim, wire.append), wire)


def alone(driver, *, soc=0.8, **keys):
    """A bench of one source, with these keys in its table, and that simulated instrument."""
    bench = rig({"instruments": {"it": {"driver": driver, "address": "sim", **keys}}}, soc=soc)
    return bench, bench.sim.instruments["it"]


def unteach(instrument, *notations):
    """Make a simulated instrument one whose firmware lacks these commands."""

    def refuse(request):
        raise Refused(-113, "Undefined header")

    for notation in notations:
        instrument.on(notation, refuse)
        instrument.on(notation + "?", refuse)


class Script(Transport):
    """Expects exactly these messages in this order. Each is bytes, or a pair of message and reply."""

    def __init__(self, clock, exchanges):
        self.clock = clock
        self.expected = deque(each if isinstance(each, tuple) else (each, b"") for each in exchanges)
        self.unread = b""

    async def open(self):
        self.is_open = True

    async def write(self, data):
        assert self.expected, f"{data} is not in the transcript"
        message, reply = self.expected.popleft()
        assert data == message
        self.unread += reply

    async def read(self, timeout_s):
        if not self.unread:
            await self.clock.sleep(timeout_s)
        return self.take_unread()

    def take_unread(self):
        data, self.unread = self.unread, b""
        return data

    async def close(self):
        self.is_open = False


def transcript(text, terminator="\n", reply_terminator="\n"):
    """Messages, one a line or parted by a bar, each with its reply after an arrow."""
    messages = [each.strip().partition(" -> ") for each in text.strip().replace(" | ", "\n").split("\n")]
    return [
        ((sent + terminator).encode(), (reply + reply_terminator).encode("latin-1") if reply else b"")
        for sent, _, reply in messages
    ]


def play(instrument, exchanges, scenario):
    """Run `scenario(driver)` on one driver against a transcript, all of which must be used."""
    config = InstrumentConfig.model_validate({"address": "TCPIP::127.0.0.1::5025::SOCKET", **instrument})
    kind, clock = driver_class(config), VirtualClock()
    script = Script(clock, exchanges)
    link = Link("it", script, kind.wire_for(config), clock)
    driver = kind(link, config, config.output or config.input or kind.port_numbers[0], config.measures)

    async def main():
        await driver.start()
        return await scenario(driver)

    result = clock.run(main())
    assert not script.expected, f"never sent: {list(script.expected)}"
    return result
