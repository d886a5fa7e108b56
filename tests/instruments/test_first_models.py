"""The SDL1000X, DP800, F4T and 34465A: transcripts spelt as their references have them, and their quirks."""

import pytest

from instruments.errors import InstrumentFault, LinkError
from instruments.roles import Drive, Envelope
from instruments.sim.faults import Fault
from tests.instruments.harness import play, rig, transcript

LOAD, SUPPLY = "siglent-sdl1000x", "rigol-dp800"
ENVELOPE = Envelope(min_voltage_v=2.4, max_voltage_v=4.25, max_charge_a=2.0, max_discharge_a=3.0)


def test_sdl1000x_transcript():
    async def scenario(load):
        await load.arm(ENVELOPE)
        await load.drive(Drive(-2.5, 2.5))
        reading = await load.read()
        await load.drive(Drive(-3.0, 2.5, power_w=-10.0))
        await load.off()
        return reading[1:], load.ratings

    exchanges = transcript("""
        *IDN? -> Siglent Technologies,SDL1020X,SDL13GCX0001,1.1.1.23R4
        :SOUR:INP:STAT OFF
        :SOUR:INP:STAT? -> 0
        SYST:ERR? -> -113, Undefined header
        SYST:ERR? -> +0, No error
        SYST:SENS ON
        SYST:SENS? -> 1
        :SOUR:FUNC CURR
        :SOUR:FUNC? -> CURRENT
        :SOUR:CURR:IRANG 5
        :SOUR:CURR:IRANG? -> 5
        :SOUR:CURR:VRANG 36
        :SOUR:CURR:VRANG? -> 36
        :SOUR:POW:IRANG 5
        :SOUR:POW:IRANG? -> 5
        :SOUR:POW:VRANG 36
        :SOUR:POW:VRANG? -> 36
        :SOUR:VOLT:LEV:ON 2.400
        :SOUR:VOLT:LEV:ON? -> 2.400000
        :SOUR:VOLT:LATC OFF
        :SOUR:VOLT:LATC? -> 0
        :SOUR:CURR:PROT:LEV 3.350
        :SOUR:CURR:PROT:LEV? -> 3.350000
        :SOUR:CURR:PROT:DEL 0.100
        :SOUR:CURR:PROT:DEL? -> 0.100000
        :SOUR:CURR:PROT:STAT ON
        :SOUR:CURR:PROT:STAT? -> 1
        :SOUR:POW:PROT:LEV 14.24
        :SOUR:POW:PROT:LEV? -> 14.240000
        :SOUR:POW:PROT:DEL 0.100
        :SOUR:POW:PROT:DEL? -> 0.100000
        :SOUR:POW:PROT:STAT ON
        :SOUR:POW:PROT:STAT? -> 1
        SYST:ERR? -> +0, No error
        :SOUR:FUNC? -> CURRENT
        :SOUR:CURR:LEV:IMM 2.500
        :SOUR:CURR:LEV:IMM? -> 2.500000
        :SOUR:INP:STAT ON
        :SOUR:INP:STAT? -> 1
        MEAS:VOLT? -> 3.701200
        MEAS:CURR? -> 2.499800
        :SOUR:INP:STAT OFF
        :SOUR:INP:STAT? -> 0
        :SOUR:FUNC POW
        :SOUR:FUNC? -> POWER
        :SOUR:POW:LEV:IMM 10.000
        :SOUR:POW:LEV:IMM? -> 10.000000
        :SOUR:INP:STAT ON
        :SOUR:INP:STAT? -> 1
        :SOUR:INP:STAT OFF
        :SOUR:INP:STAT? -> 0
    """)
    assert play({"driver": LOAD, "sense": True}, exchanges, scenario) == ((3.7012, -2.4998), (150, 30, 200))


@pytest.mark.parametrize(("address", "terminator"), [("127.0.0.1:5555", "\n"), ("COM3", "\r\n")])
def test_dp832_transcript(address, terminator):
    async def scenario(supply):
        await supply.arm(ENVELOPE)
        await supply.drive(Drive(1.25, 4.2))
        reading = await supply.read()
        with pytest.raises(InstrumentFault, match="over-voltage"):
            await supply.verify()
        await supply.off()
        await supply.release()
        return reading[1:], supply.ratings

    text = """
        *IDN? -> RIGOL TECHNOLOGIES,DP832A,DP8B000001,00.01.16
        :SYST:REM
        :OUTP CH3,OFF
        :OUTP? CH3 -> OFF
        :SYST:REM
        :SYST:ERR? -> 0,"No error"
        :OUTP:OVP:VAL CH3,4.300
        :OUTP:OVP:VAL? CH3 -> 4.300
        :OUTP:OVP CH3,ON
        :OUTP:OVP? CH3 -> ON
        :OUTP:OVP:QUES? CH3 -> YES
        :OUTP:OVP:CLEAR CH3
        :OUTP:OCP:VAL CH3,2.250
        :OUTP:OCP:VAL? CH3 -> 2.250
        :OUTP:OCP CH3,ON
        :OUTP:OCP? CH3 -> ON
        :OUTP:OCP:QUES? CH3 -> NO
        :SYST:ERR? -> 0,"No error"
        :SOUR3:VOLT 4.200
        :SOUR3:VOLT? -> 4.200
        :SOUR3:CURR 1.250
        :SOUR3:CURR? -> 1.250
        :OUTP:OVP:QUES? CH3 -> NO
        :OUTP:OCP:QUES? CH3 -> NO
        :OUTP CH3,ON
        :OUTP? CH3 -> ON
        :MEAS:VOLT? CH3 -> 3.9012
        :MEAS:CURR? CH3 -> 1.2497
        :OUTP:OVP:QUES? CH3 -> YES
        :OUTP CH3,OFF
        :OUTP? CH3 -> OFF
        :SYST:LOC
    """
    config = {"driver": SUPPLY, "address": address, "output": 3}
    assert play(config, transcript(text, terminator), scenario) == ((3.9012, 1.2497), (5, 3, 15))


F4T = '*IDN? -> "Watlow Electric","F4T1L4EAA1H1AAA",12345,"4.08"'


@pytest.mark.parametrize(("unit", "setpoint", "reading"), [("C", "-10.0", "25.00"), ("F", "14.0", "77.00")])
def test_f4t_transcript(unit, setpoint, reading):
    async def scenario(chamber):
        await chamber.set_temperature(-10)
        temperature_c = await chamber.temperature_c()
        with pytest.raises(InstrumentFault, match="stopped"):
            await chamber.temperature_c()
        return temperature_c

    exchanges = transcript(f"""
        {F4T}
        :UNIT:TEMPERATURE? -> {unit}
        :UNIT:TEMPERATURE? -> {unit}
        :SOURCE:CLOOP1:SPOINT {setpoint}
        :SOURCE:CLOOP1:SPOINT? -> {setpoint}
        :OUTPUT1:STATE ON
        :OUTPUT1:STATE? -> ON
        :OUTPUT1:STATE? -> ON
        :SOURCE:CLOOP1:ERROR? -> NONE
        :SOURCE:CLOOP1:PVALUE? -> {reading}
        :OUTPUT1:STATE? -> OFF
    """)
    assert play({"driver": "watlow-f4t", "options": {"run_output": 1}}, exchanges, scenario) == 25


def test_f4t_does_not_guess_its_unit():
    with pytest.raises(LinkError, match="Fahrenheit"):
        play({"driver": "watlow-f4t"}, transcript(f"{F4T}\n:UNIT:TEMPERATURE?"), None)


def test_f4t_cascade_on_old_firmware():
    config = {"driver": "watlow-f4t", "options": {"unit": "F", "cascade": True}}
    exchanges = transcript(f"{F4T}\n:SOURCE:CASCADE1:INNER:PVALUE? -> 32.0")
    assert play(config, exchanges, lambda chamber: chamber.temperature_c()) == 0


def test_34465a_transcript():
    async def scenario(meter):
        temperature_c = await meter.read()
        with pytest.raises(InstrumentFault, match="open"):
            await meter.read()
        return temperature_c

    exchanges = transcript("""
        *IDN? -> Keysight Technologies,34465A,MY54500001,A.02.17
        SYST:ERR? -> +0,"No error"
        CONF:TEMP TC,K
        FUNC? -> "TEMP"
        UNIT:TEMP C
        UNIT:TEMP? -> C
        TEMP:TRAN:TC:RJUN:TYPE INT
        TEMP:TRAN:TC:RJUN:TYPE? -> INT
        TEMP:TRAN:TC:CHEC ON
        TEMP:TRAN:TC:CHEC? -> 1
        SYST:ERR? -> +0,"No error"
        READ? -> +2.51234000E+01
        READ? -> -9.90000000E+37
    """)
    assert play({"driver": "keysight-34465a", "measures": "temperature"}, exchanges, scenario) == 25.1234


def test_sdl_simulator_has_the_measured_quirks():
    load = rig([LOAD]).sim.instruments["load"]
    assert load.execute(":SOUR:CURR:LEV:IMM 9;:SOUR:CURR:LEV:IMM?") == "5.000000"
    assert load.execute("SYST:ERR?") == "+0, No error"
    assert load.execute(":SOUR:INP:STAT ON;:SOUR:INP:STAT?;:SOUR:FUNC CURR;:SOUR:INP:STAT?") == "10"
    assert load.execute("NONSENSE?") is None
    client = load.accept()
    assert load.accept() is None
    client.send(b"".join(b"CURR 0.%d\n" % tenths for tenths in range(1, 10)))
    assert load.settings[1]["current"] < 0.9


def test_a_clamped_setpoint_is_caught_before_the_input_goes_on():
    bench = rig([LOAD])

    async def scenario():
        bench.sim.instruments["load"].settings[1]["CURRENT A"] = 2
        await bench.source.apply(Drive(-3, 2.5))

    with pytest.raises(InstrumentFault, match=r"did not take :SOUR:CURR:LEV:IMM 3.000: it reports 2.000"):
        bench.run(scenario, ENVELOPE)
    assert bench.cell.charge_ah == 0


@pytest.mark.parametrize(("panel", "is_protected"), [("", True), ("VOLT:LATC ON", False)])
def test_von_protects_an_abandoned_cell_only_with_its_latch_off(panel, is_protected):
    bench = rig([LOAD], soc=0.1)
    bench.sim.instruments["load"].execute("BATT:FUNC;BATT:LEV 20")

    async def scenario():
        bench.sim.instruments["load"].execute(panel)
        await bench.source.apply(Drive(-2.5, 2.5))
        assert bench.cell.current_a == -2.5
        await bench.clock.sleep(3600)

    bench.run(scenario, ENVELOPE)
    assert (bench.cell.extremes.min_voltage_v > 2.37) == is_protected


def test_dp800_repeats_its_reading_and_trips_on_over_voltage():
    bench = rig([SUPPLY], soc=1.02)

    async def scenario():
        await bench.source.apply(Drive(0.1, 4.25))
        assert len({(await bench.source.measure()).current_a for _ in range(3)}) == 1
        bench.sim.instruments["supply"].execute("VOLT 5;CURR 2")
        await bench.clock.sleep(600)
        with pytest.raises(InstrumentFault, match="over-voltage"):
            await bench.source.verify()

    bench.run(scenario, ENVELOPE)
    assert bench.cell.extremes.max_voltage_v < 4.305


def test_f4t_takes_25_for_fahrenheit_and_a_ramp_does_not_hide_a_setpoint():
    bench = rig([LOAD, "watlow-f4t"])
    chamber = bench.sim.instruments["chamber"]
    chamber.execute(":SOURCE:CLOOP1:SPOINT 25;:SOURCE:CLOOP1:RACTION BOTH")
    assert chamber.setpoint_c == pytest.approx(-3.9, abs=0.05)
    bench.run(lambda: bench.channel.chamber.set_temperature(40))
    assert chamber.setpoint_c == pytest.approx(40)


def test_sensor_faults_show_in_the_readings():
    bench = rig([LOAD])
    load = bench.sim.instruments["load"]

    async def scenario():
        await bench.source.apply(Drive(-1, 2.5))
        before = await bench.wait(1)
        load.inject(Fault.STUCK, 100)
        assert (await bench.wait(60))[1:] == before[1:]
        load.repair()
        bench.cell.connect("reversed")
        assert (await bench.wait(1)).voltage_v < -3
        bench.cell.connect("absent")
        assert (await bench.wait(1))[1:] == pytest.approx((0, 0), abs=0.005)
        bench.cell.connect("normal")
        load.inject(Fault.LOST_SENSE)
        assert (await bench.wait(1))[1:] == pytest.approx((0, -1), abs=0.005)

    bench.run(scenario)
