"""A load and a supply as one source, and the rack around them."""

import asyncio
import contextlib
import math
import random

import pytest

from instruments.config import BenchConfig
from instruments.errors import InstrumentFault, LinkError, WrongInstrument
from instruments.rack import Rack, emergency_off
from instruments.roles import Drive
from instruments.sim.faults import LINK_FAULTS, Fault
from tests.instruments.harness import ENVELOPE, WIDE_ENVELOPE, rig

LOAD, SUPPLY = PAIR = ("siglent-sdl1000x", "rigol-dp800")
REST, CHARGE, DISCHARGE = Drive(0, 4.2), Drive(1.0, 4.2), Drive(-1.0, 2.5)


def instrument(driver, **keys):
    return {"driver": driver, "address": "sim", **keys}


@pytest.mark.parametrize("seed", range(10))
def test_never_both_on_whatever_fails_or_is_cancelled(seed):
    bench, dice = rig(PAIR, seed=seed, soc=0.5), random.Random(seed)

    async def scenario():
        for _ in range(150):
            if dice.random() < 0.4:
                victim = dice.choice(list(bench.sim.instruments.values()))
                victim.inject(dice.choice(LINK_FAULTS), dice.choice([None, 0.1, 3]))
            with contextlib.suppress(LinkError, InstrumentFault, TimeoutError):
                async with asyncio.timeout(dice.choice([0.01, 0.1, 0.3, 60, 60])):
                    await bench.source.apply(dice.choice([REST, CHARGE, DISCHARGE]))
            assert bench.source.may_be_flowing or bench.cell.current_a == 0
            await bench.clock.sleep(0.5)
        await bench.clock.sleep(30)
        assert await bench.rack.all_off() == []

    bench.run(scenario)
    assert (bench.cell.overlapped, bench.sim.outputs_on()) == (False, [])
    assert (bench.cell.extremes.min_current_a, bench.cell.extremes.max_current_a) == (-1, 1)


def test_a_change_of_current_is_one_write_and_its_read_back():
    bench = rig(PAIR)

    async def scenario():
        for drive, name, expected in (
            (DISCHARGE, "load", [":SOUR:CURR:LEV:IMM 0.500", ":SOUR:CURR:LEV:IMM?"]),
            (CHARGE, "supply", [":SOUR1:CURR 0.500", ":SOUR1:CURR?"]),
        ):
            await bench.source.apply(drive)
            bench.wire.clear()
            await bench.source.apply(drive._replace(current_a=drive.current_a / 2))
            assert len(bench.wire) == 3
            assert bench.sent(name) == expected

    bench.run(scenario)


def test_any_change_and_its_measurement_fit_in_a_second():
    bench, dice = rig(PAIR, soc=0.5), random.Random(0)

    async def scenario():
        for _ in range(300):
            started_s, current_a = (
                bench.clock.now(),
                dice.choice([0, dice.uniform(-1, 1), dice.uniform(-1, 1)]),
            )
            await bench.source.apply(Drive(current_a, 4.2 if current_a > 0 else 2.5))
            await bench.source.measure()
            assert bench.clock.now() - started_s < 1

    bench.run(scenario)


def test_a_setpoint_changed_at_the_panel_during_a_rest_is_put_right():
    bench = rig([LOAD])

    async def scenario():
        await bench.source.apply(DISCHARGE)
        await bench.source.apply(REST)
        bench.sim.instruments["load"].execute("FUNC VOLT;VOLT 1;CURR 4")
        await bench.source.apply(DISCHARGE)

    bench.run(scenario)
    assert bench.cell.extremes.min_current_a == -1


def test_an_instrument_that_restarted_is_armed_again_before_it_is_switched_on():
    bench = rig([LOAD])
    load = bench.sim.instruments["load"]

    async def scenario():
        await bench.source.apply(REST)
        load.reset()
        load.inject(Fault.DISCONNECT)
        await bench.source.apply(DISCHARGE)

    bench.run(scenario)
    assert (load.settings[1]["von"], load.settings[1]["latch"], load.settings[1]["sense"]) == (
        2.38,
        False,
        True,
    )


@pytest.mark.parametrize("action", ["apply", "off"])
def test_a_load_switched_on_at_the_panel_never_meets_the_supply(action):
    bench = rig(PAIR)

    async def scenario():
        await bench.source.apply(REST)
        await bench.clock.sleep(1)
        bench.sim.instruments["load"].execute("CURR 0.7;INP ON")
        assert (await bench.source.measure()).current_a == pytest.approx(-0.7, abs=0.005)
        if action == "apply":
            await bench.source.apply(CHARGE)
        else:
            with pytest.raises(InstrumentFault, match="load has been switched on"):
                await bench.source.verify()
            await bench.source.off()
        assert "load" not in bench.sim.outputs_on()

    bench.run(scenario)
    assert not bench.cell.overlapped


@pytest.mark.parametrize(
    "drive",
    [
        Drive(1.01, 4.2),
        Drive(-1.01, 2.5),
        Drive(math.nan, 4.2),
        Drive(1, math.nan),
        Drive(-1, 2.5, 2.0),
        Drive(-1, 2.5, math.nan),
        Drive(1, 4.2, 2.0),
    ],
)
def test_a_drive_beyond_the_envelope_sends_nothing(drive):
    bench = rig(PAIR)

    async def scenario():
        bench.wire.clear()
        with pytest.raises(InstrumentFault):
            await bench.source.apply(drive)
        assert bench.wire == []

    bench.run(scenario)


def test_nothing_flows_before_arming():
    bench = rig(PAIR)
    with pytest.raises(InstrumentFault, match="not been armed"):
        bench.run(lambda: bench.source.apply(CHARGE), envelope=None)


def test_the_ceiling_and_constant_power_stay_within_the_envelope():
    bench = rig(PAIR, soc=1.05)

    async def scenario():
        await bench.source.apply(Drive(1.0, 12.0))
        await bench.wait(60)
        await bench.source.apply(Drive(-1.0, 2.5, -100.0))

    bench.run(scenario)
    assert bench.cell.extremes.max_voltage_v == pytest.approx(ENVELOPE.max_voltage_v, abs=0.002)
    assert bench.cell.extremes.min_current_a == pytest.approx(-1, abs=0.02)


def test_partial_benches_say_what_they_lack():
    load, supply = rig([LOAD]), rig([SUPPLY])
    with pytest.raises(InstrumentFault, match="cannot charge"):
        load.run(lambda: load.source.apply(CHARGE))
    assert supply.run(supply.source.measure).voltage_v is None
    assert (load.source.charging, supply.source.discharging, load.channel.chamber) == (None, None, None)


def test_the_idle_load_gives_the_voltage_while_a_supply_without_sense_charges():
    bench = rig(
        {"instruments": {"load": instrument(LOAD), "psu": instrument(SUPPLY)}}, lead_resistance_ohm=0.05
    )

    async def scenario():
        await bench.source.apply(Drive(2.5, 4.25))
        assert (await bench.wait(2)).voltage_v == pytest.approx(bench.cell.voltage_v, abs=0.002)

    bench.run(scenario, WIDE_ENVELOPE)


@pytest.mark.parametrize(("dead", "drive"), [("load", CHARGE), ("supply", DISCHARGE)])
def test_a_dead_instrument_does_not_hold_up_the_other(dead, drive):
    bench = rig(PAIR)

    async def scenario():
        await bench.source.apply(drive)
        bench.sim.instruments[dead].inject(Fault.TIMEOUT, math.inf)
        switching_off = asyncio.create_task(bench.rack.all_off())
        await bench.clock.sleep(0.05)
        assert bench.sim.outputs_on() == []
        (failure,) = await switching_off
        assert failure.startswith(dead)
        assert not bench.source.may_be_flowing

    bench.run(scenario)


def test_off_goes_out_at_once_on_a_link_that_gives_no_replies():
    bench = rig([LOAD])

    async def scenario():
        await bench.source.apply(DISCHARGE)
        bench.sim.instruments["load"].inject(Fault.TIMEOUT, math.inf)
        with pytest.raises(LinkError):
            await bench.source.measure()
        with pytest.raises(TimeoutError):
            await asyncio.wait_for(bench.source.off(), 0.01)
        assert bench.sim.outputs_on() == []
        assert bench.source.may_be_flowing

    bench.run(scenario)


@pytest.mark.parametrize("delay_s", [0.001, 0.05, 0.1, 0.2, 0.3, 0.4])
def test_off_wins_over_a_change_in_progress(delay_s):
    bench = rig(PAIR)

    async def scenario():
        applying = asyncio.create_task(bench.source.apply(DISCHARGE))
        await bench.clock.sleep(delay_s)
        await bench.source.off()
        await asyncio.gather(applying, return_exceptions=True)
        assert bench.sim.outputs_on() == []

    bench.run(scenario)


def test_emergency_off_reaches_an_instrument_that_hears_but_does_not_answer():
    bench = rig(PAIR)

    async def scenario():
        await bench.source.apply(DISCHARGE)
        await bench.rack.close()
        bench.sim.instruments["load"].inject(Fault.TIMEOUT, math.inf)
        emergency = asyncio.create_task(emergency_off(bench.rack.config, bench.clock, bench.sim))
        await bench.clock.sleep(1.1)
        assert bench.sim.outputs_on() == []
        report = await emergency
        assert (len(report.failures), report.channels["main"].confirmed) == (1, False)

    bench.run(scenario)


def test_the_wrong_instrument_is_sent_nothing_but_the_question():
    bench, wire = rig([SUPPLY]), []
    mistaken = BenchConfig(instruments={"supply": instrument(LOAD)})

    async def main():
        with pytest.raises(WrongInstrument, match="RIGOL"):
            await Rack(mistaken, bench.clock, bench.sim, wire.append).connect()
        return await Rack(mistaken, bench.clock, bench.sim, wire.append).emergency_off()

    assert "RIGOL" in bench.clock.run(main()).failures[0]
    assert {line.split()[-1] for line in wire if " > " in line} == {r"*IDN?\n"}


def test_channels_share_a_supply_and_a_chamber_and_leave_other_outputs_alone():
    bench = rig(
        {
            "instruments": {
                "psu": instrument(SUPPLY),
                "load": instrument(LOAD),
                "oven": instrument("watlow-f4t"),
            },
            "channels": {
                "a": {"source": ["load", "psu:2"], "chamber": "oven"},
                "b": {"source": "psu:3", "chamber": "oven"},
            },
        }
    )
    bench.sim.instruments["psu"].execute("OUTP CH1,ON")
    a, b = bench.rack.channels.values()

    async def scenario():
        await asyncio.gather(a.source.apply(Drive(0.3, 4.2)), b.source.apply(Drive(0.7, 4.2)))
        readings = await asyncio.gather(a.source.measure(), b.source.measure())
        assert [each.current_a for each in readings] == pytest.approx([0.3, 0.7], abs=0.005)
        await a.source.off()
        assert bench.sim.outputs_on() == ["psu", "psu:3"]
        await bench.rack.all_off()

    bench.run(scenario)
    assert a.chamber is b.chamber
    assert bench.sim.outputs_on() == ["psu"]
