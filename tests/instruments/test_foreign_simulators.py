"""Drivers against the LabMCP simulators, which others wrote from the manuals. Their load is a resistor."""

import pytest

from instruments.clock import VirtualClock
from instruments.config import BenchConfig
from instruments.errors import InstrumentFault
from instruments.rack import Rack
from instruments.roles import Drive
from tests.instruments.harness import ENVELOPE, Script

pytestmark = pytest.mark.full

LOAD_OHM = 10.0


class Foreign(Script):
    """The wire to a LabMCP simulator. It notes each command that is unknown there, and stands in for it."""

    def __init__(self, simulator):
        super().__init__(VirtualClock(), [])
        self.simulator = simulator
        self.unknown = set()
        self._written = {}

    def transport(self, instrument):
        return self

    async def write(self, data):
        message = data.decode().strip()
        header, _, arguments = message.partition(" ")
        reply = self.simulator.handle(message)
        if self.simulator.error_queue:
            assert self.simulator.error_queue.pop() == '-113,"Undefined header"', message
            self.unknown.add(header)
            reply = self._written[header[:-1]] if header.endswith("?") else None
        self._written[header] = arguments.split(",")[-1]
        if reply:
            self.unread += f"{reply}\n".encode()

    def run(self, scenario, **table):
        config = BenchConfig.model_validate({"instruments": {"it": {"address": "sim", **table}}})

        async def main():
            async with Rack(config, self.clock, self) as rack:
                source = rack.channels["main"].source
                await source.arm(ENVELOPE)
                await scenario(source)

        self.clock.run(main())


async def cross_from_constant_current_to_constant_voltage(source):
    for current_a, voltage_v in ((0.2, 0.2 * LOAD_OHM), (0.8, 4.2)):
        await source.apply(Drive(current_a, 4.2))
        await source.verify()
        assert (await source.measure())[1:] == pytest.approx((voltage_v, voltage_v / LOAD_OHM), abs=0.003)


@pytest.mark.parametrize(
    ("model", "output", "unknown"),
    [
        ("DP832", 2, {":SYST:REM", ":SYST:LOC"}),
        ("DP811", 1, {":SYST:REM", ":SYST:LOC", ":OUTP:SENS", ":OUTP:SENS?", ":OUTP:RANG"}),
        ("SPD3303X", 2, set()),
        ("SPD1168X", 1, {"MODE:SET"}),
    ],
)
def test_a_supply_regulates_and_is_left_off(model, output, unknown):
    from labmcp_bench_psu.simulator import RigolSimulator, SiglentSimulator

    kind, driver = (RigolSimulator, "rigol-dp800") if "DP8" in model else (SiglentSimulator, "siglent-spd")
    wire = Foreign(kind(model, loads=(LOAD_OHM,)))
    wire.run(cross_from_constant_current_to_constant_voltage, driver=driver, output=output)
    assert wire.unknown == unknown
    assert not any(each.on for each in wire.simulator.outputs.values())


@pytest.mark.parametrize("model", ["DP832", "SPD1168X"])
def test_the_armed_over_voltage_trip_acts_and_is_noticed(model):
    from labmcp_bench_psu.simulator import RigolSimulator, SiglentSimulator

    kind, driver = (RigolSimulator, "rigol-dp800") if "DP8" in model else (SiglentSimulator, "siglent-spd")
    wire = Foreign(kind(model, loads=(LOAD_OHM,)))

    async def scenario(source):
        await source.apply(Drive(0.8, 4.2))
        wire.simulator.set_voltage(1, 4.31)
        with pytest.raises(InstrumentFault, match="protection"):
            await source.verify()

    wire.run(scenario, driver=driver)
    assert wire.simulator.outputs[1].ovp_trip


def test_keithley_sources_sinks_rests_and_is_left_off():
    from labmcp_keithley_smu.simulator import Resistor, make_simulator

    class Battery(Resistor):
        def current(self, voltage_v):
            return super().current(voltage_v - 3.7)

        def voltage(self, current_a):
            return 3.7 + super().voltage(current_a)

    wire = Foreign(make_simulator("2450", resistance_ohm=LOAD_OHM))

    async def scenario(source):
        await cross_from_constant_current_to_constant_voltage(source)
        wire.simulator.core.dut = Battery(0.1)
        for drive, reading in (
            (Drive(-1.0, 2.5), (3.6, -1.0)),
            (Drive(-1.0, 3.65), (3.65, -0.5)),
            (Drive(0.0, 4.2), (3.7, 0.0)),
            (Drive(0.5, 4.2), (3.75, 0.5)),
        ):
            await source.apply(drive)
            assert (await source.measure())[1:] == pytest.approx(reading, abs=0.001)

    wire.run(scenario, driver="keithley-2450", sense=True)
    off_states = {f":OUTP:{function}:SMOD{mark}" for function in ("VOLT", "CURR") for mark in ("", "?")}
    queries = {":SENS:CURR:RANG:AUTO?", ":SENS:CURR:NPLC?", ":SOUR:VOLT:READ:BACK?", ":SOUR:VOLT:RANG?"}
    assert wire.unknown == off_states | queries
    assert not wire.simulator.core.output
