"""The DL3000, 8600, IT8500+ and KEL103: transcripts spelt as their references have them, and their quirks."""

import asyncio

import pytest

from instruments.errors import InstrumentFault, LinkError
from instruments.roles import Drive, Envelope
from instruments.sim.faults import Fault
from tests.instruments.harness import WIDE_ENVELOPE, alone, play, transcript, unteach

ENVELOPE = Envelope(min_voltage_v=2.4, max_voltage_v=4.0, max_charge_a=2.0, max_discharge_a=3.0)
DISCHARGE = Drive(-1.0, 2.5)


async def discharge(load):
    await load.arm(ENVELOPE)
    await load.drive(Drive(-2.5, 2.5))
    reading = await load.read()
    await load.off()
    await load.release()
    return reading[1:], load.ratings


def test_dl3000_transcript():
    exchanges = transcript(
        """
        *IDN? -> RIGOL TECHNOLOGIES,DL3031A,DL3D000000001,00.01.05.00.01
        :SYST:ERR? -> 0,"No error" | :SOUR:BATT:VST? -> 0.000000
        :SYST:ERR? -> 0,"No error" | :SOUR:SENS? -> 0
        :SOUR:INP:STAT OFF | :SOUR:INP:STAT? -> 0
        :SYST:ERR? -> 0,"No error"
        :SOUR:SENS ON | :SOUR:SENS? -> 1
        :SOUR:TRAN:STAT 0 | :SOUR:TRAN:STAT? -> 0
        :SOUR:FUNC CURR | :SOUR:FUNC? -> CC
        :SOUR:CURR:RANG 3.350 | :SOUR:CURR:RANG? -> 6.000000
        :SOUR:CURR:ILIM 3.350 | :SOUR:CURR:ILIM? -> 3.350000
        :SOUR:CURR:VON 2.400 | :SOUR:CURR:VON? -> 2.400000
        :SOUR:BATT:RANG 3.350 | :SOUR:BATT:RANG? -> 6.000000
        :SOUR:BATT:VST 2.400 | :SOUR:BATT:VST? -> 2.400000
        :SOUR:BATT:VEN 1 | :SOUR:BATT:VEN? -> 1
        :SOUR:BATT:CEN 0 | :SOUR:BATT:CEN? -> 0
        :SOUR:BATT:TEN 0 | :SOUR:BATT:TEN? -> 0
        :SOUR:FUNC:MODE BATT | :SOUR:FUNC:MODE? -> BATT
        :SYST:ERR? -> 0,"No error"
        :SOUR:CURR:LEV:IMM 2.500 | :SOUR:CURR:LEV:IMM? -> 2.500000
        :SOUR:BATT:LEV:IMM 2.500 | :SOUR:BATT:LEV:IMM? -> 2.500000
        :STAT:QUES:COND? -> 16384
        :SOUR:INP:STAT ON | :SOUR:INP:STAT? -> 1
        :MEAS:VOLT? -> 3.701200 | :MEAS:CURR? -> 2.499800
        :SOUR:INP:STAT OFF | :SOUR:INP:STAT? -> 0
        """,
        terminator="\r\n",
        reply_terminator="\n\n",
    )
    table = {"driver": "rigol-dl3000", "address": "COM3", "sense": True}
    assert play(table, exchanges, discharge) == ((3.7012, -2.4998), (150, 60, 350))


def test_bk8600_transcript():
    exchanges = transcript("""
        *IDN? -> B&K Precision, 8602, 860001234567, 1.37-1.42
        SYST:REM
        INP OFF | INP? -> 0
        SYST:REM | SYST:ERR? -> 0,"No Error"
        REM:SENS OFF | REM:SENS? -> 0
        STAT:QUES:COND? -> 8194 | PROT:CLE | INP OFF | INP? -> 0
        FUNC CURR | FUNC? -> CURRENT
        CURR:RANG 3.350 | CURR:RANG? -> 15.0000
        VOLT:RANG 4.000 | VOLT:RANG? -> 50.000
        VOLT:ON 2.400 | VOLT:ON? -> 2.400
        VOLT:LATC OFF | VOLT:LATC? -> 0
        CURR:PROT 3.350 | CURR:PROT? -> 3.3500 | CURR:PROT:DEL 1 | CURR:PROT:DEL? -> 1
        POW:PROT 13.400 | POW:PROT? -> 13.40 | POW:PROT:DEL 1 | POW:PROT:DEL? -> 1
        CURR:PROT:STAT ON | CURR:PROT:STAT? -> 1
        SYST:ERR? -> 0,"No Error"
        FUNC? -> CURR
        CURR 2.500 | CURR? -> 2.5000
        STAT:QUES:COND? -> 16384
        INP ON | INP? -> 1
        MEAS:VOLT? -> 3.7012 | MEAS:CURR? -> 2.4998
        INP OFF | INP? -> 0
        SYST:LOC
    """)
    assert play({"driver": "bk-8600"}, exchanges, discharge) == ((3.7012, -2.4998), (500, 15, 200))


def test_it8500_transcript():
    exchanges = transcript("""
        *IDN? -> ITECH Ltd, IT8511A+, 000000000000000001, 1.21-1.28
        SYST:REM
        INP 0 | INP? -> 0
        SYST:REM | SYST:ERR? -> 0,"No error"
        SYST:SENS ON | SYST:SENS? -> 1
        FUNC CURR | FUNC? -> CURRent
        CURR:RANG 3.350 | CURR:RANG? -> 30.000
        VOLT:RANG 4.000 | VOLT:RANG? -> 18.000
        VOLT:ON 2.410 | VOLT:ON? -> 2.410
        VOLT:OFF 2.400 | VOLT:OFF? -> 2.400
        CURR:PROT 3.350 | CURR:PROT? -> 3.350
        POW:PROT 13.400 | POW:PROT? -> 13.40
        SYST:ERR? -> 0,"No error"
        FUNC? -> CURR
        CURR 2.500 | CURR? -> 2.5000
        STAT:QUES:COND? -> 0
        INP 1 | INP? -> 1
        MEAS:VOLT? -> 3.7012 | MEAS:CURR? -> 2.4998
        INP 0 | INP? -> 0
        SYST:LOC
    """)
    table = {"driver": "itech-it8500", "sense": True}
    assert play(table, exchanges, discharge) == ((3.7012, -2.4998), (120, 30, 150))


@pytest.mark.parametrize(
    ("options", "setting"),
    [
        ({}, ":FUNC? -> CC | :CURR 2.500A | :CURR? -> 2.5000A"),
        (
            {"battery_slot": 3},
            ":BATT 3,3.350A,2.500A,2.400V,999AH,9999M | :RCL:BATT 3 | "
            ":RCL:BATT? ->  3.350A, 2.500A, 2.400V,999.00AH,9999.0M | :FUNC? -> BATTERY",
        ),
    ],
)
def test_kel103_transcript(options, setting):
    exchanges = transcript(f"""
        *IDN? -> RND 320-KEL103 V2.60 SN:01234567
        :INP OFF | :INP? -> OFF
        :SYST:COMP ON | :SYST:COMP? -> ON
        :FUNC CC | :FUNC? -> CC
        :CURR:UPP 3.350A | :CURR:UPP? -> 3.3500A
        {setting}
        :INP ON | :INP? -> ON
        :MEAS:VOLT? -> 3.7012V | :MEAS:CURR? -> 1.0003A
        :INP OFF | :INP? -> OFF
    """)
    table = {"driver": "korad-kel103", "sense": True, "options": options}
    assert play(table, exchanges, discharge) == ((3.7012, -1.0003), (120, 30, 300))


@pytest.mark.parametrize(
    ("driver", "options", "is_protected"),
    [
        ("rigol-dl3000", {}, True),
        ("rigol-dl3000", {"battery_mode": False}, False),
        ("bk-8600", {}, True),
        ("itech-it8500", {}, True),
        ("korad-kel103", {"battery_slot": 1}, True),
        ("korad-kel103", {}, False),
    ],
)
def test_a_load_stops_by_itself_exactly_where_it_says_so(driver, options, is_protected):
    bench, _ = alone(driver, soc=0.1, options=options)

    async def scenario():
        await bench.source.apply(DISCHARGE)
        await bench.rack.close()
        await bench.clock.sleep(3600)

    bench.run(scenario)
    assert (bench.cell.extremes.min_voltage_v > 2.3) == is_protected
    claims = [each for each in bench.source.discharging.protections if "only if" not in each]
    assert any("lowest voltage" in each for each in claims) == is_protected


@pytest.mark.parametrize("driver", ["rigol-dl3000", "bk-8600", "itech-it8500", "korad-kel103"])
def test_a_low_range_or_limit_that_was_left_behind_is_raised(driver):
    bench, load = alone(driver)
    load.execute(":CURR:UPP 1A" if driver == "korad-kel103" else "CURR:RANG MIN")

    async def scenario():
        await bench.source.apply(Drive(-9.0, 2.5))
        assert bench.cell.current_a == -9

    bench.run(scenario, WIDE_ENVELOPE)


@pytest.mark.parametrize(
    ("driver", "trip", "message"),
    [
        ("rigol-dl3000", "OCP", "over-current and a protection shutdown"),
        ("bk-8600", "OTP", "over-temperature"),
        ("itech-it8500", "OVP", "reports over-voltage$"),  # The 8600 has its shutdown in this bit.
    ],
)
def test_a_trip_is_named(driver, trip, message):
    bench, load = alone(driver)

    async def scenario():
        await bench.source.apply(DISCHARGE)
        load.terminals[1].tripped = trip
        with pytest.raises(InstrumentFault, match=message):
            await bench.source.verify()

    bench.run(scenario)


@pytest.mark.parametrize(("driver", "advice"), [("itech-it8500", "IT-E121"), ("korad-kel103", "udp://")])
def test_silence_comes_with_advice(driver, advice):
    bench, load = alone(driver)
    load.inject(Fault.TIMEOUT, 60)
    with pytest.raises(LinkError, match=advice):
        bench.run(lambda: asyncio.sleep(0))


@pytest.mark.parametrize("battery_mode", [True, False])
def test_dl3000_draws_the_right_current_whatever_it_was_left_in_or_reports(battery_mode):
    bench, load = alone("rigol-dl3000", options={"battery_mode": battery_mode})
    load.execute(":SOUR:BATT:LEV:IMM 4;:SOUR:FUNC:MODE BATT;:SOUR:FUNC VOLT;:SOUR:TRAN:STAT 1")
    load.misreported_style = "WAV"
    assert bench.sim.outputs_on() == ["it"]

    async def scenario():
        await bench.source.apply(Drive(-0.3, 2.5))
        assert bench.cell.current_a == -0.3
        assert load.settings[1]["style"] == ("BATT" if battery_mode else "FIX")
        assert not [each for each in bench.sent("it") if "KEY" in each or "OCP" in each or "RST" in each]

    bench.run(scenario)


def test_dl3000_with_old_firmware_works_and_says_what_it_lacks():
    bench, load = alone("rigol-dl3000")
    unteach(load, "SOURce:BATTary:VSTop", "SOURce:SENSe")

    async def scenario():
        await bench.source.apply(DISCHARGE)
        assert bench.cell.current_a == -1
        assert "Von Latch" in bench.source.discharging.protections[0]

    bench.run(scenario)
    bench, load = alone("rigol-dl3000", sense=True)
    unteach(load, "SOURce:SENSe")
    with pytest.raises(InstrumentFault, match="cannot switch remote sense"):
        bench.run(scenario)


def test_dl3000_does_not_give_up_its_stop_voltage_over_a_lost_reply():
    bench, load = alone("rigol-dl3000")
    load.on("SOURce:BATTary:VSTop?", lambda _: None)
    with pytest.raises(LinkError, match="VST"):
        bench.run(lambda: asyncio.sleep(0))


def test_bk8600_clears_an_old_trip_without_switching_back_on():
    bench, load = alone("bk-8600")
    load.execute("CURR:PROT 1;CURR:PROT:STAT ON;CURR 2;INP ON;CURR 0.5")
    assert load.terminals[1].tripped == "OCP"
    history = bench.cell.record()

    async def scenario():
        assert not any(state.current_a for state in history)
        await bench.source.apply(DISCHARGE)
        assert not [each for each in bench.sent("it") if ";" in each]

    bench.run(scenario)


def test_kel103_is_never_sent_a_voltage_or_a_power():
    bench, load = alone("korad-kel103")
    assert load.execute(":POW:UPP 5W;:POW 6W;:POW?") == "7500.0000W"
    assert load.execute(":VOLT 3V;:FUNC?") == "CV"

    async def scenario():
        await bench.source.apply(DISCHARGE)
        assert bench.cell.current_a == -1
        assert not bench.source.discharging.holds_power
        assert not [each for each in bench.sent("it") if each.startswith((":VOLT", ":POW"))]

    bench.run(scenario)


def test_kel103_stays_off_if_its_battery_memory_was_not_written():
    bench, load = alone("korad-kel103", options={"battery_slot": 1})
    load.execute(":BATT 1,30A,7A,1V,11AH,30M")

    async def scenario():
        load.inject(Fault.DROPPED)
        with pytest.raises(InstrumentFault, match="did not enter Battery mode"):
            await bench.source.apply(DISCHARGE)
        assert bench.sim.outputs_on() == []

    bench.run(scenario)
