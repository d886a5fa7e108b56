"""What every registered driver must do against its simulator, judged from the simulator's side."""

import asyncio
import contextlib
import math
import random
import re

import pytest

from instruments.drivers.registry import DRIVERS, named_driver
from instruments.errors import InstrumentError, InstrumentFault, LinkError
from instruments.rack import Rack, emergency_off, leave_chambers_safe
from instruments.roles import Drive
from instruments.sim.faults import LINK_FAULTS, Fault
from instruments.sim.registry import MODELS
from tests.instruments.harness import ENVELOPE, rig

LOAD = "siglent-sdl1000x"
REST, CHARGE, DISCHARGE = Drive(0, 4.2), Drive(0.8, 4.2), Drive(-0.8, 2.5)
SETTLE_S = 3
NO_CURRENT = pytest.approx(0, abs=2e-5)  # A DL3000 that is off still has 350 kΩ.


def drivers(*roles):
    return [name for name in DRIVERS if named_driver(name).role in roles]


OUTPUTS = drivers("load", "supply", "bidirectional")
CHARGERS = drivers("supply", "bidirectional")
DISCHARGERS = drivers("load", "bidirectional")
DRIVES = [pytest.param(name, CHARGE, id=f"{name}-charge") for name in CHARGERS] + [
    pytest.param(name, DISCHARGE, id=f"{name}-discharge") for name in DISCHARGERS
]


def last_instrument(bench):
    return list(bench.sim.instruments.values())[-1]


def test_every_driver_has_a_simulator():
    assert set(DRIVERS) == set(MODELS)


@pytest.mark.parametrize("name", DRIVERS)
def test_identity_matches_its_own_driver_only(name):
    bench = rig([name] if name in OUTPUTS else [LOAD, name])
    bench.run(lambda: asyncio.sleep(0))
    identity = list(bench.rack.identities.values())[-1]
    assert bench.rack.simulated
    assert "SIM" in identity
    assert [each for each in DRIVERS if re.search(named_driver(each).wire.identity, identity, re.I)] == [name]


@pytest.mark.parametrize(("name", "drive"), DRIVES)
def test_current_flows_as_commanded_and_is_reported_with_our_sign(name, drive):
    bench = rig([name])

    async def scenario():
        assert bench.cell.current_a == NO_CURRENT
        for current_a in (drive.current_a, drive.current_a / 2, 0, drive.current_a):
            await bench.source.apply(drive._replace(current_a=current_a))
            reading = await bench.wait(SETTLE_S)
            await bench.source.verify()
            assert bench.cell.current_a == pytest.approx(current_a, abs=0.011)
            assert reading.current_a == pytest.approx(current_a, abs=0.03)
            if current_a or reading.voltage_v is not None:
                assert reading.voltage_v == pytest.approx(bench.cell.voltage_v, abs=0.03)
        await bench.source.off()
        assert (bench.sim.outputs_on(), bench.cell.current_a) == ([], NO_CURRENT)

    bench.run(scenario)
    assert max(-bench.cell.extremes.min_current_a, bench.cell.extremes.max_current_a) < 0.82


@pytest.mark.parametrize(("name", "drive"), DRIVES)
def test_a_reading_is_fresh_after_the_stated_period(name, drive):
    bench = rig([name])

    async def scenario():
        direction = bench.source.charging if drive.current_a > 0 else bench.source.discharging
        await bench.source.apply(drive._replace(current_a=drive.current_a / 4))
        await bench.wait(SETTLE_S)
        await bench.source.apply(drive)
        await bench.clock.sleep(direction.reading_period_s)
        assert (await bench.source.measure()).current_a == pytest.approx(drive.current_a, abs=0.03)

    bench.run(scenario)


@pytest.mark.parametrize(("name", "drive"), DRIVES)
def test_an_unchanged_drive_costs_no_traffic(name, drive):
    bench = rig([name])

    async def scenario():
        await bench.source.apply(drive)
        bench.wire.clear()
        await bench.source.apply(drive)
        assert bench.wire == []

    bench.run(scenario)


@pytest.mark.parametrize("name", CHARGERS)
def test_charging_tapers_at_the_voltage_limit(name):
    bench = rig([name], soc=0.98)

    async def scenario():
        await bench.source.apply(CHARGE)
        assert 0 < (await bench.wait(240)).current_a < 0.4
        await bench.source.verify()

    bench.run(scenario)
    assert 4.19 < bench.cell.extremes.max_voltage_v < 4.205


@pytest.mark.parametrize("name", DISCHARGERS)
def test_constant_power_where_it_is_claimed(name):
    bench = rig([name])

    async def scenario():
        await bench.source.apply(DISCHARGE)
        await bench.source.measure()
        drive = Drive(-1.0, 2.5, power_w=-2.0)
        if bench.source.discharging.holds_power:
            await bench.source.apply(drive)
            await bench.wait(SETTLE_S)
            assert bench.cell.current_a * bench.cell.voltage_v == pytest.approx(-2.0, rel=0.02)
            await bench.source.apply(DISCHARGE)
        else:
            with pytest.raises(InstrumentFault, match="cannot hold"):
                await bench.source.apply(drive)
        assert bench.cell.current_a == pytest.approx(DISCHARGE.current_a, abs=0.011)

    bench.run(scenario)


@pytest.mark.parametrize(("name", "drive"), DRIVES)
def test_an_output_switched_off_at_the_panel_is_noticed(name, drive):
    bench = rig([name])

    async def scenario():
        await bench.source.apply(drive)
        last_instrument(bench).inject(Fault.PANEL_OFF)
        with pytest.raises(InstrumentFault):
            await bench.source.verify()

    bench.run(scenario)


@pytest.mark.parametrize(("name", "drive"), DRIVES)
def test_overflow_is_never_a_reading(name, drive):
    bench = rig([name])

    async def scenario():
        await bench.source.apply(drive)
        last_instrument(bench).inject(Fault.OVERFLOW)
        with pytest.raises(InstrumentError):
            await bench.source.measure()

    bench.run(scenario)


@pytest.mark.parametrize("fault", LINK_FAULTS, ids=lambda fault: fault.name)
@pytest.mark.parametrize(("name", "drive"), DRIVES)
def test_off_survives_a_fault_of_the_link(name, drive, fault):
    bench = rig([name])

    async def scenario():
        await bench.source.apply(drive)
        last_instrument(bench).inject(fault)
        await bench.source.off()
        assert bench.sim.outputs_on() == []

    bench.run(scenario)


@pytest.mark.parametrize(("name", "drive"), DRIVES)
def test_no_false_reading_under_random_faults(name, drive):
    bench, dice = rig([name]), random.Random(1)

    async def scenario():
        readings = 0
        for _ in range(60):
            last_instrument(bench).inject(dice.choice(LINK_FAULTS))
            for _ in range(3):
                with contextlib.suppress(LinkError, TimeoutError):
                    await bench.source.apply(drive)
                    await bench.clock.sleep(1.2)
                    async with asyncio.timeout(dice.choice([0.004, 0.02, 60, 60])):
                        reading = await bench.source.measure()
                    assert reading.current_a == pytest.approx(bench.cell.current_a, abs=0.03)
                    assert reading.voltage_v == pytest.approx(bench.cell.voltage_v, abs=0.03)
                    readings += 1
        assert readings > 30

    bench.run(scenario)


@pytest.mark.parametrize(("name", "drive"), DRIVES)
def test_off_that_cannot_be_confirmed_is_reported(name, drive):
    bench = rig([name])

    async def scenario():
        await bench.source.apply(drive)
        last_instrument(bench).inject(Fault.DROPPED, math.inf)
        assert len(await bench.rack.all_off()) == 1

    bench.run(scenario)


@pytest.mark.parametrize(("name", "drive"), DRIVES)
def test_emergency_off_after_the_controller_has_gone(name, drive):
    bench = rig([name])

    async def scenario():
        await bench.source.apply(drive)
        await bench.wait(SETTLE_S)
        await bench.rack.close()
        started_s = bench.clock.now()
        report = await emergency_off(bench.rack.config, bench.clock, bench.sim)
        assert bench.clock.now() - started_s < 2
        assert (report.failures, bench.sim.outputs_on(), bench.cell.current_a) == ([], [], NO_CURRENT)
        assert report.channels["main"] == (True, pytest.approx(drive.current_a, abs=0.03), True)

    bench.run(scenario)


@pytest.mark.parametrize(("name", "drive"), DRIVES)
def test_connecting_switches_a_live_output_off(name, drive):
    bench = rig([name])

    async def scenario():
        await bench.source.apply(drive)
        await bench.rack.close()
        assert bench.sim.outputs_on()
        async with Rack(bench.rack.config, bench.clock, bench.sim):
            assert bench.sim.outputs_on() == []

    bench.run(scenario)


@pytest.mark.parametrize("name", OUTPUTS)
def test_a_long_rest_passes_no_charge(name):
    bench = rig([name])

    async def scenario():
        await bench.source.apply(REST)
        before_ah = bench.cell.charge_ah
        for _ in range(30):
            await bench.clock.sleep(4.5)
            assert (await bench.source.measure()).current_a == 0
        await bench.source.verify()
        assert bench.cell.charge_ah == pytest.approx(before_ah, abs=1e-6)

    bench.run(scenario)


@pytest.mark.parametrize("name", drivers("chamber"))
def test_chamber_reaches_its_setpoint_and_reports_an_alarm(name):
    bench = rig([LOAD, name])

    async def scenario():
        chamber = bench.channel.chamber
        for setpoint_c in (-10.0, 40.5):
            last_instrument(bench).inject(Fault.DROPPED)
            try:
                await chamber.set_temperature(setpoint_c)
            except LinkError:
                await chamber.set_temperature(setpoint_c)
            await bench.clock.sleep(7200)
            assert await chamber.temperature_c() == pytest.approx(setpoint_c, abs=0.2)
            assert bench.cell.temperature_c == pytest.approx(setpoint_c, abs=0.1)
        with pytest.raises(InstrumentFault, match="outside"):
            await chamber.set_temperature(500)
        last_instrument(bench).inject(Fault.ALARM)
        with pytest.raises(InstrumentFault):
            await chamber.temperature_c()

    bench.run(scenario)


@pytest.mark.parametrize("name", drivers("chamber"))
def test_an_abandoned_chamber_is_left_safe(name):
    bench = rig([LOAD, name], temperature_c=10)

    async def scenario():
        await bench.channel.chamber.set_temperature(45)
        await bench.rack.close()
        last_instrument(bench).inject(Fault.GARBLED)
        assert await leave_chambers_safe(bench.rack.config, bench.clock, bench.sim) == []
        await bench.clock.sleep(7200)

    bench.run(scenario)
    assert bench.cell.temperature_c == pytest.approx(25, abs=0.1)


@pytest.mark.parametrize("name", drivers("meter"))
def test_meter_reads_the_cell_and_reports_an_open_sensor(name):
    bench = rig([LOAD, name, name], temperature_c=31)

    async def scenario():
        assert await bench.channel.thermometer.read() == pytest.approx(31, abs=0.2)
        assert await bench.channel.voltmeter.read() == pytest.approx(bench.cell.voltage_v, abs=1e-3)
        bench.sim.instruments["thermometer"].inject(Fault.LOST_SENSE)
        with pytest.raises(InstrumentFault, match="open"):
            await bench.channel.thermometer.read()

    bench.run(scenario, ENVELOPE)
