"""Drivers that users add: by a TOML file, or by an entry point."""

import re
import tomllib
from pathlib import Path

import pytest

from instruments.config import BenchConfig
from instruments.errors import InstrumentFault
from instruments.rack import Rack
from instruments.roles import Drive
from tests.instruments.harness import ENVELOPE, play, rig

MANUAL = (Path(__file__).parents[2] / "docs" / "instruments.md").read_text(encoding="utf-8")
LOAD = tomllib.loads(re.search(r"```toml\n(# my-load.toml.*?)```", MANUAL, re.S)[1])
SUPPLY = tomllib.loads("""
    role = "supply"
    identity = "DP811"
    max_voltage_v = 30
    max_current_a = 3
    ports = [1, 2]
    [commands]
    output = { set = "OUTP CH{n},{value}", query = "OUTP? CH{n}" }
    voltage = "SOUR{n}:VOLT {value}"
    current = "SOUR{n}:CURR {value}"
    over_voltage = "SOUR{n}:VOLT:PROT {value}"
    setup = ["SOUR{n}:VOLT:PROT:STAT ON"]
    measure_voltage = "MEAS:VOLT? CH{n}"
    measure_current = "MEAS:CURR? CH{n}"
""")
CHAMBER = tomllib.loads("""
    Role = "Chamber"
    identity = "Watlow"
    [commands]
    setup = [{ set = "UNIT:TEMPERATURE C", query = "UNIT:TEMPERATURE?", expect = "C" }]
    setpoint = { set = "SOURCE:CLOOP1:SPOINT {value}", decimals = 1 }
    measure_temperature = "SOURCE:CLOOP1:PVALUE?"
""")
METER = {"role": "meter", "identity": "34465A", "commands": {"measure_temperature": "MEAS:TEMP? TC,K"}}


def described(description, **keys):
    return {"driver": "mine.toml", "address": "sim", "description": description, **keys}


def test_a_whole_bench_of_described_instruments():
    bench = rig()
    descriptions = {"load": LOAD, "supply": SUPPLY, "chamber": CHAMBER, "thermometer": METER}
    config = BenchConfig(instruments={name: described(each) for name, each in descriptions.items()})
    bench.rack = Rack(BenchConfig.model_validate_json(config.model_dump_json()), bench.clock, bench.sim)

    async def scenario():
        await bench.channel.chamber.set_temperature(10)
        await bench.clock.sleep(7200)
        for drive in (Drive(0.5, 4.2), Drive(-0.9, 2.5), Drive(0, 4.2)):
            await bench.source.apply(drive)
            assert (await bench.wait(2)).current_a == pytest.approx(drive.current_a, abs=0.005)
            assert bench.cell.current_a == drive.current_a
        assert await bench.channel.thermometer.read() == pytest.approx(10, abs=0.2)

    bench.run(scenario)
    load, supply = (bench.sim.instruments[name].settings[1] for name in ("load", "supply"))
    assert (load["von"], load["latch"], supply["OVP level"], supply["OVP"]) == (2.38, False, 4.3, True)
    assert bench.source.discharging.protections == ("under-voltage stop", "over-current trip")


def test_a_mistaken_command_is_reported_by_the_instrument():
    bench = rig(["siglent-sdl1000x"])
    mistaken = {**LOAD, "commands": {**LOAD["commands"], "setup": ["NONSENSE 1"]}}
    bench.rack = Rack(BenchConfig(instruments={"load": described(mistaken)}), bench.clock, bench.sim)
    with pytest.raises(InstrumentFault, match="-113 Undefined header"):
        bench.run(None)


def test_a_bidirectional_source_reverses_with_its_output_off():
    commands = {
        "output": {"set": "O {value}", "on": "1", "off": "0"},
        "voltage": "V {value}",
        "current": "P {value}",
        "sink_current": "N -{value}",
        "measure_voltage": "MV?",
        "measure_current": "MI?",
    }
    description = {"role": "bidirectional", "identity": "ACME", "max_voltage_v": 9, "max_current_a": 9}
    settings = [
        "O 0",
        "N -0.000",
        "V 4.200",
        "P 1.000",
        "O 1",
        "O 0",
        "P 0.000",
        "V 2.500",
        "N -0.500",
        "O 1",
    ]
    exchanges = [(b"*IDN?\n", b"ACME\n")]
    for header, value in map(str.split, settings):
        exchanges += [f"{header} {value}\n".encode(), (f"{header}?\n".encode(), f"{value}\n".encode())]
    exchanges += [(b"MV?\n", b"3.70 V\n"), (b"MI?\n", b"-0.50A\n")]

    async def scenario(source):
        await source.arm(ENVELOPE)
        await source.drive(Drive(1.0, 4.2))
        await source.drive(Drive(-0.5, 2.5))
        return (await source.read())[1:]

    assert play(described({**description, "commands": commands}), exchanges, scenario) == (3.7, -0.5)


@pytest.mark.parametrize(
    ("commands", "message"),
    [
        ({"output": None}, "a supply needs commands.output"),
        ({"setpoint": "T {value}"}, "no use for commands.setpoint"),
        ({"current": "CURR"}, "commands.current.set: must hold {value}"),
        ({"current": "CURR {value}"}, "must say which one"),
        ({"current": "CURR CH{n},{value}"}, "cannot be guessed"),
        ({"current": "CURR{n} {value}\nOUTP ON"}, "one line"),
        ({"current": "CURR{n} {value};OUTP ON"}, "single command"),
        ({"current": "CURR{n} {value} {x.__class__}"}, "braces"),
        ({"output": {"set": "OUTP{n} {value}", "off": "0;OUTP 1"}}, "commands.output.off"),
        ({"setup": ["*OPC?"]}, "must not be a query"),
        ({"measure_voltage": "MEAS{n}"}, "must be a query"),
        ({"curent": "CURR {value}"}, "commands.curent: unknown key"),
    ],
)
def test_a_bad_description_is_refused_with_its_file_and_key(commands, message):
    description = {**SUPPLY, "commands": {**SUPPLY["commands"], **commands}}
    with pytest.raises(ValueError, match=rf"instruments\.psu: mine\.toml: .*{re.escape(message)}"):
        BenchConfig(instruments={"psu": described(description)})


def test_a_driver_from_an_entry_point(tmp_path, monkeypatch):
    package = tmp_path / "acme-1.0.dist-info"
    package.mkdir()
    (package / "METADATA").write_text("Name: acme\nVersion: 1.0\n")
    (package / "entry_points.txt").write_text(
        "[cellbench.drivers]\nacme = acme_driver:AcmeLoad\nbroken = acme_driver:Missing\nother = os:getcwd\n"
    )
    (tmp_path / "acme_driver.py").write_text(
        re.search(r"```python\n(# acme_driver.py.*?)```", MANUAL, re.S)[1]
    )
    monkeypatch.syspath_prepend(tmp_path)
    exchanges = [(b"*IDN?\n", b"ACME,EL300,1,1\n"), (b"MEAS:CURR?\n", b"1.5\n")]
    assert play({"driver": "acme"}, exchanges, lambda load: load.read_current()) == -1.5
    for name, message in (("broken", "cannot be loaded"), ("other", "does not extend")):
        with pytest.raises(ValueError, match=message):
            BenchConfig(instruments={"load": {"driver": name, "address": "sim"}})
