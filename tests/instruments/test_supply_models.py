"""The SPD, E36300 and KA3005P: transcripts spelt as their references have them, and their quirks."""

import asyncio

import pytest

from instruments.errors import InstrumentError, InstrumentFault, LinkError
from instruments.rack import emergency_off
from instruments.roles import Drive, Envelope
from instruments.sim.faults import Fault
from tests.instruments.harness import alone, play, rig, transcript, unteach

ENVELOPE = Envelope(min_voltage_v=2.4, max_voltage_v=4.25, max_charge_a=2.0, max_discharge_a=3.0)
CHARGE = Drive(0.8, 4.2)


async def charge(supply):
    await supply.arm(ENVELOPE)
    await supply.drive(Drive(1.5, 4.2))
    reading = await supply.read()
    await supply.off()
    return reading[1:], supply.ratings


def test_spd3303x_transcript():
    exchanges = transcript("""
        *IDN? -> Siglent Technologies,SPD3303X-E,SPD3XIDD000001,1.01.01.02.05,V3.0
        OUTP CH2,OFF | SYST:STAT? -> 0x0214
        SYST:ERR? -> 0 No Error
        SYST:STAT? -> 0x0214
        SYST:ERR? -> +0, No error
        CH2:VOLT 4.200 | CH2:VOLT? -> 4.20
        CH2:CURR 1.500 | CH2:CURR? -> 1.50
        OUTP CH2,ON | SYST:STAT? -> 0x0204
        OUTP CH2,ON | SYST:STAT? -> 0x0224
        MEAS:VOLT? CH2 -> 3.91 | MEAS:CURR? CH2 -> 1.50
        OUTP CH2,OFF | SYST:STAT? -> 0x0204
    """)
    assert play({"driver": "siglent-spd", "output": 2}, exchanges, charge) == ((3.91, 1.5), (32, 3.2, 102))


def test_spd1000x_transcript():
    exchanges = transcript(
        """
        *IDN? -> Siglent, SPD1168X, SPD1XDAD1R0001, 2.01.01.06, V1.0
        OUTP CH1,OFF | SYST:STAT? -> 0x0000
        SYST:ERR? -> 0 No Error
        MODE:SET 4W | SYST:STAT? -> 0x0020
        OVP 4.300 | OVP? -> 4.300
        OCP 2.250 | OCP? -> 2.250
        SYST:ERR? -> 0 No Error
        CH1:VOLT 4.200 | CH1:VOLT? -> 4.200
        CH1:CURR 1.500 | CH1:CURR? -> 1.500
        OUTP CH1,ON | SYST:STAT? -> 0x0031
        MEAS:VOLT? CH1 -> 3.912 | MEAS:CURR? CH1 -> 1.499
        OUTP CH1,OFF | SYST:STAT? -> 0x0020
        """,
        terminator="\0",
    )
    table = {"driver": "siglent-spd", "sense": True, "write_terminator": "\0"}
    assert play(table, exchanges, charge) == ((3.912, 1.499), (16, 8, 128))


def test_e36300_transcript():
    exchanges = transcript("""
        *IDN? -> Keysight Technologies,E36313A,MY00000001,2.1.0-1.0.4-1.12
        SYST:REM
        OUTP 0,(@2) | OUTP? (@2) -> 0
        SYST:REM | SYST:ERR? -> +0,"No error"
        VOLT:SENS EXT,(@2) | VOLT:SENS? (@2) -> EXT
        OUTP:COUP:CHAN? -> NONE | OUTP:PAIR? -> OFF | OUTP:TRAC? -> 0
        VOLT:PROT 4.300,(@2) | VOLT:PROT? (@2) -> +4.30000000E+00
        CURR:PROT:STAT 0,(@2) | CURR:PROT:STAT? (@2) -> 0
        VOLT:PROT:TRIP? (@2) -> 1 | VOLT:PROT:CLE (@2) | OUTP 0,(@2) | OUTP? (@2) -> 0
        CURR:PROT:TRIP? (@2) -> 0
        SYST:ERR? -> +0,"No error"
        VOLT 4.200,(@2) | VOLT? (@2) -> +4.20000000E+00
        CURR 1.500,(@2) | CURR? (@2) -> +1.50000000E+00
        VOLT:PROT:TRIP? (@2) -> 0 | CURR:PROT:TRIP? (@2) -> 0 | STAT:QUES:INST:ISUM2:COND? -> +0
        OUTP 1,(@2) | OUTP? (@2) -> 1
        MEAS:VOLT? (@2) -> +3.91200000E+00 | MEAS:CURR? (@2) -> +1.49900000E+00
        OUTP 0,(@2) | OUTP? (@2) -> 0
    """)
    table = {"driver": "keysight-e36300", "output": 2, "sense": True}
    assert play(table, exchanges, charge) == ((3.912, 1.499), (25, 2, 50))


@pytest.mark.parametrize(
    "identity", ["KORADKA3005PV2.0", "KORAD KA3005P V5.8 SN:03379314\xbc", "TENMA 72-2540 V2.1"]
)
def test_ka3005p_transcript(identity):
    exchanges = transcript(
        f"""
        *IDN? -> {identity}
        OUT0 | STATUS? -> \x11
        OCP0
        VSET1:04.20 | VSET1? -> 04.20
        ISET1:1.500 | ISET1? -> 1.500K
        OUT1 | STATUS? -> Q
        VOUT1? -> 03.91 | IOUT1? -> 1.499
        OUT0 | STATUS? -> \xb1
        """,
        terminator="",
        reply_terminator="",
    )
    assert play({"driver": "korad-ka3005p"}, exchanges, charge) == ((3.91, 1.499), (30, 5, 150))


@pytest.mark.parametrize(
    ("driver", "hurried"), [("siglent-spd", {"gap_s": 0.02}), ("korad-ka3005p", {"set_gap_s": 0.02})]
)
def test_without_its_pacing_a_slow_supply_loses_commands(driver, hurried):
    bench, _ = alone(driver, **hurried)
    with pytest.raises(InstrumentError):
        bench.run(lambda: bench.source.apply(CHARGE))
    assert bench.sim.outputs_on() == []


def test_spd_pauses_between_a_query_and_its_read():
    bench, _ = alone("siglent-spd")
    bench.run(lambda: asyncio.sleep(0))
    (asked_s, *_), (read_s, *_) = (line.split() for line in bench.wire[1:3])
    assert float(read_s) - float(asked_s) > 0.04  # The reply itself is there within 20 ms.


def test_spd_takes_no_carriage_return():
    bench, _ = alone("siglent-spd", write_terminator="\r\n")
    with pytest.raises(LinkError, match="write_terminator"):
        bench.run(lambda: asyncio.sleep(0))


def test_spd1000x_gives_no_voltage_while_off_whatever_the_bench_file_says():
    bench, _ = alone("siglent-spd", sense=True, options={"reads_when_off": True})
    assert bench.run(bench.source.measure).voltage_v is None


@pytest.mark.parametrize("driver", ["siglent-spd", "keysight-e36300"])
def test_two_cells_share_a_supply(driver):
    bench = rig(
        {
            "instruments": {"psu": {"driver": driver, "address": "sim"}},
            "channels": {"a": {"source": "psu:1"}, "b": {"source": "psu:2"}},
        }
    )
    one, other = (channel.source for channel in bench.rack.channels.values())

    async def scenario():
        await asyncio.gather(one.apply(Drive(0.9, 4.2)), other.apply(Drive(0.4, 4.2)))
        readings = await asyncio.gather(one.measure(), other.measure())
        assert [each.current_a for each in readings] == pytest.approx([0.9, 0.4], abs=0.01)
        await one.off()
        await other.verify()
        assert bench.sim.outputs_on() == ["psu:2"]

    bench.run(scenario)


@pytest.mark.parametrize(
    ("driver", "tie"),
    [
        ("siglent-spd", "OUTP:TRACK 1"),
        ("siglent-spd", "OUTP:TRACK 2"),
        ("keysight-e36300", "OUTP:PAIR PAR"),
        ("keysight-e36300", "OUTP:TRAC 1"),
        ("keysight-e36300", "OUTP:COUP:CHAN ALL"),
    ],
)
def test_outputs_that_are_tied_together_are_refused(driver, tie):
    bench, supply = alone(driver, output=2)
    supply.execute(tie)
    with pytest.raises(InstrumentFault, match="independent"):
        bench.run(lambda: asyncio.sleep(0))


@pytest.mark.parametrize(
    ("driver", "command"), [("keysight-e36300", "CURR:PROT:STAT 1"), ("korad-ka3005p", "OCP1")]
)
def test_a_trip_on_constant_current_is_disarmed(driver, command):
    bench, supply = alone(driver)
    supply.execute(command)
    bench.run(lambda: bench.source.apply(CHARGE))
    assert bench.cell.current_a == 0.8


@pytest.mark.parametrize(
    ("driver", "command"), [("keysight-e36300", "VOLT 5"), ("siglent-spd", "CH1:VOLT 5")]
)
def test_over_voltage_trips_without_the_host(driver, command):
    bench, supply = alone(driver, soc=0.98, sense=True)
    bench.run(lambda: bench.source.apply(CHARGE))
    supply.execute(command)
    bench.clock.advance(3600)
    assert bench.sim.outputs_on() == []
    assert bench.cell.extremes.max_voltage_v < 4.31


def test_e36300_clears_an_old_trip_without_switching_back_on():
    bench, supply = alone("keysight-e36300")
    supply.execute("VOLT 5;VOLT:PROT 3;OUTP 1")
    assert supply.execute("OUTP 1") is None
    assert supply.execute("SYST:ERR?").startswith("+729")
    history = bench.cell.record()

    async def scenario():
        assert not any(state.current_a for state in history)
        await bench.source.apply(CHARGE)
        supply.terminals[1].tripped = "HARDWARE"
        with pytest.raises(InstrumentFault, match="hardware fault"):
            await bench.source.verify()

    bench.run(scenario)


@pytest.mark.parametrize(("output", "least_a"), [(1, 0.002), (3, 0.001)])
def test_e36300_states_the_least_current_that_it_takes(output, least_a):
    bench, _ = alone("keysight-e36300", output=output)

    async def scenario():
        assert bench.source.charging.current_resolution_a == least_a
        await bench.source.apply(Drive(least_a, 4.2))
        assert bench.cell.current_a == least_a

    bench.run(scenario)


def test_ka3005p_gets_two_decimals_rounded_down():
    bench, supply = alone("korad-ka3005p")
    supply.execute("VSET1:12.00")
    for ignored in ("VSET1:4.199", "VSET1:4.2e0"):
        supply.execute(ignored)
    assert supply.execute("VSET1?") == "12.00"
    bench.run(lambda: bench.source.apply(Drive(0.5, 4.199)))
    assert supply.execute("VSET1?") == "04.19"


def test_ka3005p_never_turns_a_missing_reply_into_zero():
    bench, supply = alone("korad-ka3005p")
    unteach(supply, "IOUT1")

    async def scenario():
        await bench.source.apply(CHARGE)
        with pytest.raises(LinkError, match="no reply to IOUT1"):
            await bench.source.measure()

    bench.run(scenario)


@pytest.mark.parametrize(
    ("identity", "gap_s"), [("KORAD KA3005PS V1.0", 0.05), ("VELLEMANPS3005DV1.3", 0.53)], ids=["LF", "slow"]
)
def test_ka3005p_relatives_get_their_own_framing_and_pacing(identity, gap_s):
    bench, supply = alone("korad-ka3005p")
    supply.identity, supply.timing = identity, supply.timing._replace(min_set_gap_s=gap_s)

    async def scenario():
        await bench.source.apply(CHARGE)
        assert (await bench.source.measure()).current_a == pytest.approx(0.8, abs=0.01)
        supply.inject(Fault.DISCONNECT)
        await bench.clock.sleep(1)
        assert (await emergency_off(bench.rack.config, bench.clock, bench.sim)).failures == []

    bench.run(scenario)
    assert bench.sim.outputs_on() == []
