"""The 2450, PSB and IT6000C: transcripts spelt as their references have them, and their quirks."""

import asyncio
import contextlib

import pytest

from instruments.errors import InstrumentFault, LinkError
from instruments.rack import emergency_off
from instruments.roles import Drive, Envelope
from instruments.sim.faults import Fault
from tests.instruments.harness import WIDE_ENVELOPE, alone, play, transcript, unteach

KEITHLEY, EA, ITECH = SOURCES = ("keithley-2450", "ea-psb", "itech-it6000c")
ENVELOPE = Envelope(min_voltage_v=2.4, max_voltage_v=4.25, max_charge_a=2.0, max_discharge_a=5.0)
CHARGE, DISCHARGE, REST = Drive(0.8, 4.2), Drive(-0.8, 2.5), Drive(0, 4.2)


async def charge_then_discharge(source):
    await source.arm(ENVELOPE)
    await source.drive(Drive(1.5, 4.2))
    await source.drive(Drive(-5.0, 2.5))
    reading = await source.read()
    await source.rest()
    await source.off()
    await source.release()
    return reading[1:], source.ratings


def test_keithley_transcript():
    off = """:OUTP OFF | :OUTP? -> 0
        :OUTP:VOLT:SMOD HIMP | :OUTP:VOLT:SMOD? -> HIMP | :OUTP:CURR:SMOD HIMP | :OUTP:CURR:SMOD? -> HIMP"""
    exchanges = transcript(f"""
        *IDN? -> KEITHLEY INSTRUMENTS,MODEL 2460,04000001,1.7.16a
        *LANG? -> SCPI
        {off}
        :SYST:ERR? -> 0,"No error;0;0 0"
        :SENS:CURR:RSEN ON | :SENS:CURR:RSEN? -> 1
        :ROUT:TERM FRON | :ROUT:TERM? -> FRON
        :SENS:FUNC "CURR" | :SENS:FUNC? -> "CURR:DC"
        :SENS:CURR:RANG:AUTO ON | :SENS:CURR:RANG:AUTO? -> 1
        :SENS:CURR:NPLC 1 | :SENS:CURR:NPLC? -> 1
        :SOUR:FUNC VOLT | :SOUR:FUNC? -> VOLT
        :SOUR:VOLT:READ:BACK ON | :SOUR:VOLT:READ:BACK? -> 1
        :SOUR:VOLT:ILIM 0.000001 | :SOUR:VOLT:ILIM? -> 1E-06
        :SOUR:VOLT 0.0000 | :SOUR:VOLT? -> 0
        :SOUR:VOLT:RANG 5.000 | :SOUR:VOLT:RANG? -> 7
        :SYST:ERR? -> 0,"No error;0;0 0"
        :SOUR:VOLT 4.2000 | :SOUR:VOLT? -> 4.2
        :SOUR:VOLT:ILIM 1.500000 | :SOUR:VOLT:ILIM? -> 1.5
        :OUTP ON | :OUTP? -> 1
        :SOUR:VOLT 2.5000 | :SOUR:VOLT? -> 2.5
        :SOUR:VOLT:ILIM 5.000000 | :SOUR:VOLT:ILIM? -> 5
        :READ? "defbuffer1",SOUR,READ -> 3.701200E+00,-4.999800E+00
        :SOUR:VOLT:ILIM 0.000001 | :SOUR:VOLT:ILIM? -> 1E-06
        {off}
    """)
    table = {"driver": KEITHLEY, "sense": True, "options": {"terminals": "front"}}
    assert play(table, exchanges, charge_then_discharge) == ((3.7012, -4.9998), (20, 7, 100))


def test_psb_transcript():
    remote = "SYST:LOCK ON | SYST:LOCK:OWN? -> REMOTE"
    exchanges = transcript(f"""
        *IDN? -> EA Elektro-Automatik GmbH & Co. KG, PSB 10060-60, 2000000001, V3.05, rack 2
        {remote}
        SYST:NOM:VOLT? -> 60.00 V | SYST:NOM:CURR? -> 60.00A | SYST:NOM:POW? -> 1500 W
        SYST:COMM:LAN:TIM 60 | SYST:COMM:LAN:TIM? -> 60
        SYST:ERR? -> 0,"No error" | SYST:COMM:MON:ACT? -> OFF
        OUTP OFF | OUTP? -> OFF
        {remote}
        SYST:ERR? -> 0,"No error"
        CURR 0.000 | CURR? -> 0.00 A | SINK:CURR 0.000 | SINK:CURR? -> 0.00 A
        SYST:CONF:MODE UIP | SYST:CONF:MODE? -> UIP
        POW:STAG:AFT:REM OFF | POW:STAG:AFT:REM? -> OFF
        SYST:CONF:OUTP:REST OFF | SYST:CONF:OUTP:REST? -> OFF
        VOLT:PROT 4.300 | VOLT:PROT? -> 4.30 V
        CURR:PROT 2.261 | CURR:PROT? -> 2.26 A
        POW:PROT 1500.000 | POW:PROT? -> 1500 W | POW 1500.000 | POW? -> 1500 W
        SINK:CURR:PROT 5.561 | SINK:CURR:PROT? -> 5.56 A
        SINK:POW:PROT 1500.000 | SINK:POW:PROT? -> 1500 W | SINK:POW 1500.000 | SINK:POW? -> 1500 W
        SYST:CONF:UVD 2.400 | SYST:CONF:UVD? -> 2.40 V
        SYST:CONF:UVD:ACT ALARM | SYST:CONF:UVD:ACT? -> ALARM
        SYST:COMM:MON:ACT OFF | SYST:COMM:MON:ACT? -> OFF
        SYST:COMM:MON:TIM 15 | SYST:COMM:MON:TIM? -> 15
        SYST:COMM:MON:ACT ON | SYST:COMM:MON:ACT? -> ON
        STAT:QUES:COND? -> 1024 | SYST:ERR? -> 0,"No error"
        {remote}
        SINK:CURR? -> 0.00 A
        VOLT 4.200 | VOLT? -> 4.20 V | CURR 1.500 | CURR? -> 1.50 A
        STAT:QUES:COND? -> 1024
        OUTP ON | OUTP? -> ON
        CURR 0.000 | CURR? -> 0.00 A
        VOLT 2.500 | VOLT? -> 2.50V | SINK:CURR 5.000 | SINK:CURR? -> 5.00A
        MEAS:ARR? -> 3.70V, -5.00A, -18W
        OUTP OFF | OUTP? -> OFF | OUTP OFF | OUTP? -> OFF
        {remote}
        SYST:COMM:MON:ACT OFF | SYST:COMM:MON:ACT? -> OFF
        SYST:LOCK OFF
    """)
    assert play({"driver": EA}, exchanges, charge_then_discharge) == ((3.7, -5.0), (60, 60, 1500))


def test_it6000c_transcript():
    exchanges = transcript("""
        *IDN? -> ITECH Electronics,IT6054C-800-225,800000000000000001,000.006.101,640.R,132.R
        SYST:REM
        OUTP OFF | OUTP? -> 0
        SYST:REM
        FUNC:MODE FIXED | FUNC:MODE? -> FIXed
        FUNC VOLT | FUNC? -> VOLTage
        CURR:LIM 0.00 | CURR:LIM? -> 0 | CURR:LIM:NEG 0.00 | CURR:LIM:NEG? -> 0
        POW:LIM 24 | POW:LIM? -> 24 | POW:LIM:NEG -24 | POW:LIM:NEG? -> -24
        VOLT:PROT 4.30 | VOLT:PROT? -> 4.3 | VOLT:PROT:DEL 0.10 | VOLT:PROT:DEL? -> 0.1
        VOLT:PROT:STAT ON | VOLT:PROT:STAT? -> 1
        VOLT:UND:PROT 2.40 | VOLT:UND:PROT? -> 2.4 | VOLT:UND:PROT:DEL 0.10 | VOLT:UND:PROT:DEL? -> 0.1
        VOLT:UND:PROT:STAT ON | VOLT:UND:PROT:STAT? -> 1
        CURR:PROT 5.55 | CURR:PROT? -> 5.55 | CURR:PROT:DEL 0.10 | CURR:PROT:DEL? -> 0.1
        CURR:PROT:STAT ON | CURR:PROT:STAT? -> 1
        POW:PROT 24.00 | POW:PROT? -> 24 | POW:PROT:DEL 0.10 | POW:PROT:DEL? -> 0.1
        POW:PROT:STAT ON | POW:PROT:STAT? -> 1
        OUTP:PROT:CLE | OUTP? -> 0
        OUTP:PROT:WDOG:DEL 15 | OUTP:PROT:WDOG:DEL? -> 15
        OUTP:PROT:WDOG:STAT ON | OUTP:PROT:WDOG:STAT? -> 1
        CURR:LIM:NEG? -> 0
        VOLT 4.20 | VOLT? -> 4.2 | CURR:LIM 1.50 | CURR:LIM? -> 1.5
        OUTP ON | OUTP? -> 1
        CURR:LIM 0.00 | CURR:LIM? -> 0
        VOLT 2.50 | VOLT? -> 2.5 | CURR:LIM:NEG -5.00 | CURR:LIM:NEG? -> -5.00251
        MEAS:VOLT? -> 3.7012 | MEAS:CURR? -> -4.99986
        OUTP OFF | OUTP? -> 0 | OUTP OFF | OUTP? -> 0
        OUTP:PROT:WDOG:STAT OFF | OUTP:PROT:WDOG:STAT? -> 0
        SYST:LOC
    """)
    assert play({"driver": ITECH}, exchanges, charge_then_discharge) == (
        (3.7012, -4.99986),
        (800, 225, 54000),
    )


@pytest.mark.parametrize("driver", SOURCES)
@pytest.mark.parametrize("currents_a", [(4.0, -0.2), (-6.0, 0.2), (0.2, -6.0), (-0.2, 4.0)])
@pytest.mark.parametrize("loses_a_command", [False, True])
def test_a_reversal_never_passes_through_a_larger_current(driver, currents_a, loses_a_command):
    bench, source = alone(driver, soc=0.5, sense=driver == KEITHLEY)
    first, second = (Drive(each, 4.2 if each > 0 else 2.5) for each in currents_a)

    async def scenario():
        await bench.source.apply(first)
        if loses_a_command:
            source.inject(Fault.DROPPED)
            source.inject(Fault.TIMEOUT)
            with contextlib.suppress(LinkError):
                await bench.source.apply(second)
        await bench.source.apply(second)
        assert bench.cell.current_a == second.current_a

    bench.run(scenario, WIDE_ENVELOPE)
    seen = bench.cell.extremes
    assert (seen.min_current_a, seen.max_current_a) == (min(currents_a), max(currents_a))


@pytest.mark.parametrize("driver", SOURCES)
@pytest.mark.parametrize("drive", [Drive(0.8, 3.6), Drive(-0.8, 4.1)])
def test_a_resting_cell_beyond_the_bound_is_not_driven_the_wrong_way(driver, drive):
    bench, _ = alone(driver)

    async def scenario():
        for each in (REST, drive):
            await bench.source.apply(each)
            await bench.wait(3)

    bench.run(scenario)
    assert max(-bench.cell.extremes.min_current_a, bench.cell.extremes.max_current_a) < 2e-5


@pytest.mark.parametrize("driver", SOURCES)
def test_a_charge_to_below_the_cell_does_not_go_on_with_the_last_discharge(driver):
    bench, _ = alone(driver)

    async def scenario():
        for drive in (DISCHARGE, Drive(0.8, 3.6)):
            await bench.source.apply(drive)
            await bench.source.measure()
        assert bench.cell.current_a == pytest.approx(0, abs=2e-6)

    bench.run(scenario)


@pytest.mark.parametrize("driver", SOURCES)
def test_a_discharge_tapers_at_its_bound(driver):
    bench, _ = alone(driver, soc=0.08)

    async def scenario():
        await bench.source.apply(Drive(-0.8, 3.1))
        assert -0.4 < (await bench.wait(600)).current_a < 0

    bench.run(scenario)
    assert bench.cell.extremes.min_voltage_v == pytest.approx(3.1, abs=0.01)


@pytest.mark.parametrize("driver", [EA, ITECH])
def test_the_watchdog_outlasts_a_slow_poll_and_ends_an_abandoned_charge(driver):
    bench, _ = alone(driver)

    async def scenario():
        await bench.clock.sleep(60)  # It runs out harmlessly before the test has begun.
        await bench.source.apply(CHARGE)
        await bench.clock.sleep(12)
        await bench.source.verify()
        await bench.clock.sleep(15.1)
        assert bench.sim.outputs_on() == []
        with pytest.raises(InstrumentFault):
            await bench.source.verify()

    bench.run(scenario)


@pytest.mark.parametrize(
    ("driver", "query"), [(EA, "SYST:COMM:MON:ACT?"), (ITECH, "OUTP:PROT:WDOG:STAT?")], ids=[EA, ITECH]
)
@pytest.mark.parametrize("is_off", [True, False])
def test_the_watchdog_is_disarmed_only_once_the_output_is_off(driver, query, is_off):
    bench, source = alone(driver)

    async def scenario():
        await bench.source.apply(CHARGE)
        if is_off:
            await bench.source.off()

    bench.run(scenario)
    assert (source.execute(query) in ("OFF", "0")) == is_off


@pytest.mark.parametrize("how", ["connect", "emergency"])
def test_keithley_is_taken_out_of_the_off_state_that_drains_the_cell(how):
    bench, source = alone(KEITHLEY)
    source.execute("*RST;:SOUR:VOLT:ILIM 1")
    assert (bench.sim.outputs_on(), bench.cell.current_a) == ([], -0.1)
    if how == "connect":
        bench.run(lambda: asyncio.sleep(0), envelope=None)
    else:
        bench.clock.run(emergency_off(bench.rack.config, bench.clock, bench.sim))
    assert bench.cell.current_a == 0


def test_keithley_reads_the_cell_and_not_its_setpoint_whatever_it_was_left_in():
    bench, source = alone(KEITHLEY, sense=True)
    source.execute(':SOUR:VOLT:READ:BACK OFF;:SENS:FUNC "VOLT";:SOUR:FUNC CURR;:SOUR:CURR:VLIM 2')

    async def scenario():
        assert (await bench.source.measure()).voltage_v is None
        for drive in (REST, CHARGE, REST, DISCHARGE, REST):
            await bench.source.apply(drive)
            assert (await bench.source.measure()).voltage_v == pytest.approx(bench.cell.voltage_v, abs=1e-3)
        sent = bench.sent("it")
        assert (sent.count(":OUTP ON"), sent.count("*RST")) == (1, 0)

    bench.run(scenario)
    assert bench.cell.extremes.min_current_a == -0.8


def test_keithley_takes_up_a_charge_again_once_the_cell_is_below_its_bound():
    bench, _ = alone(KEITHLEY)

    async def scenario():
        rested_v = bench.cell.voltage_v
        await bench.source.apply(Drive(1.0, 4.2))
        await bench.wait(20)
        await bench.source.apply(Drive(0.5, rested_v + 0.015))
        await bench.source.measure()
        assert abs(bench.cell.current_a) < 2e-6
        await bench.wait(300)
        assert bench.cell.current_a > 0.001

    bench.run(scenario)


@pytest.mark.parametrize(("connection", "sign"), [("absent", 0), ("reversed", -1)])
def test_keithley_shows_an_absent_or_reversed_cell_at_rest(connection, sign):
    bench, _ = alone(KEITHLEY)
    bench.cell.connect(connection)

    async def scenario():
        await bench.source.apply(REST)
        assert (await bench.source.measure()).voltage_v == pytest.approx(
            sign * bench.cell.voltage_v, abs=1e-3
        )

    bench.run(scenario)


@pytest.mark.parametrize("language", ["TSP", "SCPI2400"])
def test_keithley_in_another_language_is_refused_by_name(language):
    bench, source = alone(KEITHLEY)
    source.language = language
    with pytest.raises(InstrumentFault, match=f"its command set is {language}"):
        bench.run(lambda: asyncio.sleep(0))


def test_psb_keeps_an_idle_socket_open():
    bench, _ = alone(EA)

    async def scenario():
        await bench.clock.sleep(9)
        await bench.source.measure()
        assert sum(line.endswith("opened") for line in bench.wire) == 1

    bench.run(scenario)


def test_psb_ends_a_message_at_a_pause():
    bench, source = alone(EA)
    client = source.accept()
    assert client.send(b"OUT") == []
    bench.clock.advance(0.01)
    assert client.send(b"P?\n") == []
    assert source.execute("SYST:ERR?").startswith("-113")


def test_psb_that_is_locked_to_its_panel_is_refused():
    bench, source = alone(EA)
    source.owner = "LOCAL"
    with pytest.raises(InstrumentFault, match="refuses remote control"):
        bench.run(lambda: asyncio.sleep(0))


def test_psb_is_switched_off_though_it_has_left_remote_control_with_its_output_on():
    bench, source = alone(EA)
    source.execute("SYST:LOCK ON;VOLT 4.2;CURR 1;POW 100;OUTP ON;SYST:LOCK OFF")
    assert bench.sim.outputs_on() == ["it"]
    assert bench.clock.run(emergency_off(bench.rack.config, bench.clock, bench.sim)).failures == []
    assert bench.sim.outputs_on() == []


def test_psb_does_not_wait_out_an_old_watchdog_time():
    bench, source = alone(EA)
    source.execute("SYST:LOCK ON;SYST:COMM:MON:TIM 3600;SYST:COMM:MON:ACT ON")
    bench.run(lambda: bench.source.apply(CHARGE))
    bench.clock.advance(16)
    assert bench.sim.outputs_on() == []


def test_psb_without_a_watchdog_does_not_claim_one():
    bench, source = alone(EA)
    unteach(source, "SYSTem:COMMunicate:MONitoring:ACTion")
    bench.run(lambda: bench.source.apply(CHARGE))
    assert bench.cell.current_a == 0.8
    assert "watchdog" not in " ".join(bench.source.charging.protections)


def test_psb_alarm_is_not_erased_by_reading_the_error_queue():
    bench, source = alone(EA)
    source.terminals[1].tripped = "OCP"  # From before the test, so it is acknowledged.

    async def scenario():
        await bench.source.apply(CHARGE)
        source.execute("VOLT:PROT 3")
        for call in (bench.source.verify, lambda: bench.source.arm(ENVELOPE)):
            with pytest.raises(InstrumentFault, match="over-voltage"):
                await call()

    bench.run(scenario)


def test_it6000c_has_its_limits_rewritten_after_the_change_of_priority():
    bench, source = alone(ITECH)
    source.execute("CURR 200")

    async def scenario():
        assert source.execute("CURR:LIM?;CURR:LIM:NEG?") == "0;0"
        await bench.source.apply(Drive(-0.804, 2.501))
        assert source.execute("VOLT?;CURR:LIM?;CURR:LIM:NEG?") == "2.51;0;-0.8"
        assert not [each for each in bench.sent("it") if "SENS" in each or "ERR" in each]

    bench.run(scenario)
    assert source.execute("FUNC VOLT;CURR:LIM?") == "200"
