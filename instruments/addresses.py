"""Where an instrument is, from the ways in which people write it."""

import ipaddress
import os
import re
from typing import Literal, NamedTuple

from instruments.errors import BenchFileError

IN_PROCESS = "sim"

_HOST = r"(?:\[(?P<ipv6>[0-9a-f:.]+)\]|(?P<host>[\w-]{1,63}(?:\.[\w-]{1,63})*\.?))"
_SOCKET = re.compile(rf"TCPIP\d*::{_HOST}::(?P<port>\d+)::SOCKET", re.I | re.A)
_URL = re.compile(rf"(?:(?P<scheme>tcp|udp)://)?{_HOST}:(?P<port>\d+)", re.I | re.A)
_VISA_SERIAL = re.compile(r"ASRL(?P<port>.+?)(?:::INSTR)?", re.I)
_SERIAL = re.compile(r"(?:\\\\\.\\)?COM\d+|/.+", re.I)
_VISA = re.compile(r"(?P<bus>TCPIP|USB|GPIB|VXI|PXI|VICP|PRLGX-\w+?)(?P<board>\d*)::(?P<rest>.+)", re.I)


class Address(NamedTuple):
    kind: Literal["tcp", "udp", "serial", "visa", "sim"]
    target: str
    """A host, a serial port or a VISA resource."""
    port: int = 0

    @property
    def is_loopback(self) -> bool:
        try:
            return self.kind in ("tcp", "udp") and ipaddress.ip_address(self.target).is_loopback
        except ValueError:
            return False

    @property
    def key(self) -> str:
        """The same for every spelling of one address."""
        if self.kind == "serial" and self.target.startswith("/"):
            return f"serial {os.path.realpath(self.target)}"
        if visa := _VISA.fullmatch(self.target):
            rest = re.sub(r"(::inst0)?(::instr)?$", "", visa["rest"].lower(), count=1)
            if visa["bus"].upper() == "USB":  # Identifiers are written in hexadecimal or in decimal.
                rest = re.sub(
                    r"\b0x([0-9a-f]+)\b", lambda digits: str(int(digits[1], 16)), rest
                ).removesuffix("::0")
            return f"visa {visa['bus'].lower()}{visa['board'] or 0} {rest}"
        return f"{self.kind} {self.target.lower()} {self.port}"


def parse_address(text: str) -> Address:
    if text == IN_PROCESS:
        return Address("sim", text)
    if network := _SOCKET.fullmatch(text) or _URL.fullmatch(text):
        return _network_address(network)
    if serial := _VISA_SERIAL.fullmatch(text):
        return Address("serial", _numbered_port(int(port)) if (port := serial["port"]).isdecimal() else port)
    if _SERIAL.fullmatch(text):
        return Address("serial", text.removeprefix("\\\\.\\"))
    if _VISA.fullmatch(text) and "SOCKET" not in text.upper().split("::"):
        return Address("visa", text)
    raise BenchFileError(
        f"{text!r} is not an address; write a VISA resource such as TCPIP::192.168.1.20::5025::SOCKET, "
        "a serial port such as COM3 or /dev/ttyUSB0, or udp://HOST:PORT"
    )


def _network_address(match: re.Match[str]) -> Address:
    port = int(match["port"])
    if not 0 < port < 65536:
        raise BenchFileError(f"the port in {match.string!r} must be from 1 to 65535")
    host = (match["host"] or match["ipv6"]).lower()
    is_udp = (match.groupdict().get("scheme") or "").lower() == "udp"
    return Address("udp" if is_udp else "tcp", "127.0.0.1" if host == "localhost" else host, port)


def _numbered_port(number: int) -> str:
    return f"COM{number}" if os.name == "nt" else f"/dev/ttyS{number - 1}"
