import tomllib

import pytest

from instruments.addresses import parse_address
from instruments.config import BenchConfig
from instruments.locks import serial_number
from instruments.sim.layouts import bench_config, to_toml

LOAD = {"driver": "siglent-sdl1000x", "address": "sim"}
SUPPLY = {"driver": "rigol-dp800", "address": "sim"}
METER = {"driver": "keysight-34465a", "address": "sim"}


@pytest.mark.parametrize(
    ("kind", "spellings"),
    [
        (
            "tcp",
            ["TCPIP::127.0.0.1::5025::SOCKET", "tcpip0::localhost::5025::socket", "tcp://127.0.0.1:5025"],
        ),
        ("tcp", ["TCPIP::[::1]::5025::SOCKET", "[::1]:5025"]),
        ("udp", ["udp://localhost:18190", "UDP://127.0.0.1:18190"]),
        ("serial", ["COM12", "com12", r"\\.\COM12", "ASRLCOM12::INSTR"]),
        ("serial", ["/dev/ttyUSB0", "ASRL/dev/ttyUSB0::INSTR"]),
        ("visa", ["TCPIP::load.lab::INSTR", "TCPIP0::LOAD.lab::inst0::INSTR", "TCPIP::load.lab"]),
        ("visa", ["USB::0x1AB1::0x0E11::DP8B1::INSTR", "USB0::6833::3601::DP8B1::0::INSTR"]),
    ],
)
def test_spellings_of_one_address(kind, spellings):
    addresses = [parse_address(text) for text in spellings]
    assert {(address.kind, address.key) for address in addresses} == {(kind, addresses[0].key)}


@pytest.mark.parametrize(
    ("identity", "serial"),
    [
        ("B&K Precision, 8602, 6021, 1.37-1.42", "8602 6021"),
        ("KORAD-KEL103 V3.30 SN:0123", "KORAD-KEL103 0123"),
        ("KORADKA3005PV2.0", None),
        ("HEWLETT-PACKARD,34970A,0,13-2-2", None),
    ],
)
def test_serial_numbers(identity, serial):
    assert serial_number(identity) == serial


@pytest.mark.parametrize(
    ("instruments", "channels", "message"),
    [
        ({"a": {**LOAD, "driver": "siglent-sdl1000"}}, {}, "did you mean siglent-sdl1000x"),
        ({"a": {**LOAD, "address": "192.0.2.1"}}, {}, "not an address"),
        ({"a": {**LOAD, "address": "TCPIP::localhost::99999::SOCKET"}}, {}, "65535"),
        ({"a": {**LOAD, "address": "TCPIP::localhost::SOCKET"}}, {}, "not an address"),
        ({"a": {**LOAD, "address": "lab..example:5025"}}, {}, "not an address"),
        ({"a": {**LOAD, "write_terminator": ";INP ON\n"}}, {}, "write_terminator"),
        ({"a": {**LOAD, "timeout_s": float("nan")}}, {}, "timeout_s"),
        ({"a": {**LOAD, "options": {"x": 1}}}, {}, "instruments.a: options: x: unknown key"),
        ({"a": LOAD, "t": {**METER, "options": {"thermocouple": "K;*RST"}}}, {}, "thermocouple"),
        ({"a": LOAD, "t": {**METER, "sense": True}}, {}, "sense"),
        ({"a": {**LOAD, "measures": "voltage"}}, {}, "for meters"),
        ({"a:1": LOAD}, {}, "colon"),
        ({"t": METER}, {}, "no load, supply"),
        ({"a": LOAD, "b": LOAD}, {}, "a and b are each a load"),
        ({"a": {**LOAD, "address": "COM3"}, "b": {**SUPPLY, "address": "com3"}}, {}, "has the address of"),
        ({"a": {**SUPPLY, "output": 4}}, {}, "it has 1 to 3"),
        ({"a": LOAD}, {"x": {"source": "b"}}, "channels.x.source: there is no instrument named 'b'"),
        ({"a": SUPPLY}, {"x": {"source": "a:1;*RST"}}, "a name and a number"),
        ({"a": SUPPLY}, {"x": {"source": "a"}, "y": {"source": "a:1"}}, "a:1 is used twice"),
        ({"a": SUPPLY}, {"x": {"source": ["a:1", "a:2"]}}, "not a load and a supply"),
        ({"a": LOAD, "t": METER}, {"x": {"source": "a", "chamber": "t"}}, "t is a meter, not a chamber"),
        ({"a": LOAD, "t": METER}, {"x": {"source": "a", "thermometer": "t", "voltmeter": "t"}}, "used twice"),
    ],
)
def test_a_bad_bench_is_refused_with_its_cause(instruments, channels, message):
    with pytest.raises(ValueError, match=message):
        BenchConfig.model_validate({"instruments": instruments, "channels": channels})


def test_a_bench_survives_toml_and_json():
    odd = {**SUPPLY, "write_terminator": "\0", "options": {"Reads_When_Off": True}}
    for config in (
        bench_config(channels=3),
        BenchConfig(instruments={'my "µ" psu': odd}, safe_temperature_c=20),
    ):
        assert BenchConfig.model_validate(tomllib.loads(to_toml(config))) == config
        assert BenchConfig.model_validate_json(config.model_dump_json()) == config
