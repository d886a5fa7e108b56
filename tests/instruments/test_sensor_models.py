"""The Espec, 34970A and DMM6500: transcripts spelt as their references have them, and their quirks."""

import asyncio

import pytest

from instruments.errors import InstrumentFault, LinkError
from instruments.rack import Rack, leave_chambers_safe
from instruments.sim.faults import Fault
from tests.instruments.harness import play, rig, transcript

LOAD = {"driver": "siglent-sdl1000x", "address": "sim"}


def beside_a_load(driver, **keys):
    bench = rig({"instruments": {"load": LOAD, "it": {"driver": driver, "address": "sim", **keys}}})
    return bench, bench.sim.instruments["it"]


@pytest.mark.parametrize("monitor", ["23.0,85,CONSTANT,0", "23.0,,CONSTANT,0", "23.0, CONSTANT, 0"])
@pytest.mark.parametrize(("prefix", "options"), [("", {}), ("3,", {"line_address": 3})])
def test_espec_transcript(monitor, prefix, options):
    async def scenario(chamber):
        await chamber.set_temperature(-10)
        return await chamber.temperature_c(), chamber.range_c

    exchanges = transcript(
        f"""
        {prefix}TYPE? -> T,T,S2,160.0
        {prefix}TEMP? -> 23.0,25.0,105.0,-25.0
        {prefix}TEMP, S-10.0 -> OK:TEMP, S -10.0
        {prefix}TEMP? -> 23.0,-10.0,105.0,-25.0
        {prefix}MODE,CONSTANT -> OK: mode, constant
        {prefix}MODE? -> CONSTANT
        {prefix}MON? -> {monitor}
        """,
        terminator="\r\n",
        reply_terminator="\r\n",
    )
    assert play({"driver": "espec", "options": options}, exchanges, scenario) == (23.0, (-25, 85))


def test_34970a_transcript():
    exchanges = transcript("""
        *IDN? -> Agilent Technologies,34972A,MY00000001,1.17-1.12-02-02
        SYST:ERR? -> +0,"No error"
        CONF:TEMP TC,K,(@203) | SENS:FUNC? (@203) -> "TEMP"
        SENS:TEMP:TRAN:TC:TYPE K,(@203) | SENS:TEMP:TRAN:TC:TYPE? (@203) -> K
        UNIT:TEMP C,(@203) | UNIT:TEMP? (@203) -> C
        SENS:TEMP:TRAN:TC:RJUN:TYPE INT,(@203) | SENS:TEMP:TRAN:TC:RJUN:TYPE? (@203) -> INT
        SENS:TEMP:TRAN:TC:CHEC ON,(@203) | SENS:TEMP:TRAN:TC:CHEC? (@203) -> 1
        FORM:READ:UNIT OFF | FORM:READ:UNIT? -> 0
        FORM:READ:CHAN OFF | FORM:READ:CHAN? -> 0
        FORM:READ:TIME OFF | FORM:READ:TIME? -> 0
        SYST:ERR? -> +0,"No error"
        ROUT:SCAN (@203);:READ? -> +2.53120000E+01
        ROUT:SCAN (@203);:READ? -> -9.90000000E+37
    """)

    async def scenario(meter):
        assert await meter.read() == 25.312
        with pytest.raises(InstrumentFault, match="open"):
            await meter.read()

    play({"driver": "keysight-34970a", "input": 203, "measures": "temperature"}, exchanges, scenario)


@pytest.mark.parametrize(
    ("measures", "settings"),
    [
        ("voltage", ':SENS:FUNC "VOLT:DC" | :SENS:FUNC? -> VOLT:DC'),
        (
            "temperature",
            """:SENS:FUNC "TEMP" | :SENS:FUNC? -> "TEMP"
            :SENS:TEMP:TRAN TC | :SENS:TEMP:TRAN? -> TC
            :SENS:TEMP:TC:TYPE K | :SENS:TEMP:TC:TYPE? -> K
            :SENS:TEMP:UNIT CELS | :SENS:TEMP:UNIT? -> CELS
            :SENS:TEMP:TC:RJUN:RSEL SIM | :SENS:TEMP:TC:RJUN:RSEL? -> SIM
            :SENS:TEMP:TC:RJUN:SIM 23.0 | :SENS:TEMP:TC:RJUN:SIM? -> 23
            :SENS:TEMP:ODET ON | :SENS:TEMP:ODET? -> 1""",
        ),
    ],
)
def test_dmm6500_transcript(measures, settings):
    exchanges = transcript(f"""
        *IDN? -> KEITHLEY INSTRUMENTS,MODEL DMM6500,04000001,1.7.12b
        *LANG? -> SCPI
        :SYST:ERR? -> 0,"No error;0;0 0"
        {settings}
        :SYST:ERR? -> 0,"No error;0;0 0"
        :READ? -> 3.701200E+00
    """)
    table = {"driver": "keithley-dmm6500", "measures": measures}
    assert play(table, exchanges, lambda meter: meter.read()) == 3.7012


def test_espec_gives_its_reason_for_refusing():
    bench, chamber = beside_a_load("espec", options={"line_address": 2})
    chamber.is_protected = True
    with pytest.raises(InstrumentFault, match=r"refused TEMP, S30\.0: PROTECT ON; .* panel"):
        bench.run(lambda: bench.channel.chamber.set_temperature(30))


def test_espec_limits_are_obeyed_and_left_alone():
    bench, chamber = beside_a_load("espec")
    assert chamber.execute("TEMP, H50.0").startswith("OK:")
    with pytest.raises(InstrumentFault, match="60 °C is outside -40 to 50 °C"):
        bench.run(lambda: bench.channel.chamber.set_temperature(60))
    assert (chamber.upper_limit_c, chamber.mode) == (50, "STANDBY")


def test_espec_reports_being_stopped_and_the_code_of_an_alarm():
    bench, chamber = beside_a_load("espec")

    async def scenario():
        assert await bench.channel.chamber.temperature_c() == pytest.approx(25, abs=0.2)
        await bench.channel.chamber.set_temperature(30)
        chamber.execute("MODE,STANDBY")
        with pytest.raises(InstrumentFault, match="STANDBY"):
            await bench.channel.chamber.temperature_c()
        chamber.inject(Fault.ALARM)
        with pytest.raises(InstrumentFault, match="alarm 7"):
            await bench.channel.chamber.temperature_c()

    bench.run(scenario)


def test_espec_is_not_started_by_being_left_safe():
    bench, chamber = beside_a_load("espec")
    chamber.execute("TEMP, S60.0")
    assert bench.clock.run(leave_chambers_safe(bench.rack.config, bench.clock, bench.sim)) == []
    assert (chamber.setpoint_c, chamber.mode) == (25, "STANDBY")


def test_espec_needs_its_pauses():
    bench, _ = beside_a_load("espec", gap_s=0.25)
    with pytest.raises(LinkError):
        bench.run(lambda: bench.channel.chamber.set_temperature(30))


def test_espec_chambers_of_one_type_are_not_taken_for_one_instrument(monkeypatch):
    bench, _ = beside_a_load("espec")
    taken = []
    monkeypatch.setattr("instruments.rack.transport_for", lambda name, *_: bench.sim.transport(name))
    monkeypatch.setattr(
        "instruments.locks.InstrumentLocks._take", lambda _, name, key: taken.append((name, key))
    )

    async def scenario():
        async with Rack(bench.rack.config, bench.clock):
            assert [name for name, key in taken if key.startswith("serial number")] == ["load"]

    bench.clock.run(scenario())


def test_34970a_gives_each_cell_its_own_inputs_through_any_fault():
    bench = rig(
        {
            "instruments": {
                "load1": LOAD,
                "load2": LOAD,
                "daq": {"driver": "keysight-34970a", "address": "sim"},
            },
            "channels": {
                "a": {"source": "load1", "thermometer": "daq:205", "voltmeter": "daq:102"},
                "b": {"source": "load2", "thermometer": "daq:101"},
            },
        }
    )
    daq, (a, b) = bench.sim.instruments["daq"], bench.rack.channels.values()
    daq.execute("UNIT:TEMP F,(@101)")
    bench.sim.cells["b"].heat(2)

    async def scenario():
        await bench.clock.sleep(3600)
        cells = bench.sim.cells
        truths = [cells["a"].temperature_c, cells["a"].voltage_v, cells["b"].temperature_c]
        assert truths[2] > truths[0] + 10
        for fault in (Fault.LATE, Fault.GARBLED, Fault.DISCONNECT, Fault.TIMEOUT, Fault.DROPPED):
            daq.inject(fault)
            reads = (meter.read() for meter in (a.thermometer, a.voltmeter, b.thermometer))
            results = await asyncio.gather(*reads, return_exceptions=True)
            for result, truth in zip(results, truths, strict=True):
                assert isinstance(result, LinkError) or result == pytest.approx(truth, abs=0.1)
        assert results == pytest.approx(truths, abs=0.1)

    bench.run(scenario)


@pytest.mark.parametrize(("options", "reading_c"), [({}, 18), ({"cold_junction_c": 30}, 25)])
def test_dmm6500_is_only_as_good_as_its_stated_cold_junction(options, reading_c):
    bench, meter = beside_a_load("keithley-dmm6500", options=options)
    meter.terminals_c = 30
    meter.execute(":SENS:TEMP:UNIT FAHR")
    assert bench.run(bench.channel.thermometer.read) == pytest.approx(reading_c, abs=0.1)


def test_dmm6500_in_another_language_is_refused_by_name():
    bench, meter = beside_a_load("keithley-dmm6500")
    meter.language = "TSP"
    with pytest.raises(InstrumentFault, match="its command set is TSP"):
        bench.run(lambda: asyncio.sleep(0))
