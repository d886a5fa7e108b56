"""Which transport an address needs. pyvisa and pyserial are imported only when they are used."""

from instruments.addresses import parse_address
from instruments.config import InstrumentConfig
from instruments.errors import BenchFileError
from instruments.transports.base import Transport
from instruments.transports.sockets import TcpTransport, UdpTransport
from instruments.wire import Wire


def transport_for(name: str, config: InstrumentConfig, wire: Wire) -> Transport:
    address = parse_address(config.address)
    if address.kind == "sim":
        raise BenchFileError(f'{name}: the address "sim" needs a simulator in this process')
    if address.kind == "udp":
        return UdpTransport(address, wire.timeout_s)
    if address.kind == "visa" or config.visa:
        from instruments.transports.visa import VisaTransport

        resource_names = {
            "tcp": f"TCPIP::{address.target}::{address.port}::SOCKET",
            "serial": f"ASRL{address.target.removeprefix('COM')}::INSTR",
        }
        return VisaTransport(resource_names.get(address.kind, address.target), config.visa or "", wire)
    if address.kind == "serial":
        from instruments.transports.serial_port import SerialTransport

        return SerialTransport(address.target, wire.baud, wire.timeout_s)
    return TcpTransport(address, wire.timeout_s)
