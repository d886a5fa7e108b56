"""What simulated instruments of one kind have in common."""

from abc import abstractmethod
from collections.abc import Mapping
from math import inf

from instruments.sim.circuit import Regulation, Terminal
from instruments.sim.faults import Fault
from instruments.sim.instrument import OVERFLOW, Site
from instruments.sim.scpi import Handler, Refused, Request, ScpiInstrument


class SimulatedSource(ScpiInstrument):
    """A load, a supply or a bidirectional source. A model turns its settings into a `Regulation`."""

    output_count = 1
    current_sign = 1
    """-1 if it reports discharge as positive."""
    voltage_noise_v, voltage_resolution_v = 0.0003, 0.0001
    current_noise_a, current_resolution_a = 0.0005, 0.0001

    def __init__(self, site: Site) -> None:
        self.terminals: dict[int, Terminal] = {}
        for port in range(1, self.output_count + 1):
            self.terminals[port] = Terminal(site.name if port == 1 else f"{site.name}:{port}")
            if port in site.circuits:
                site.circuits[port].terminals.append(self.terminals[port])
        super().__init__(site)

    @abstractmethod
    def regulation(self, port: int) -> Regulation:
        """What the output does while it is on."""

    def leak(self, port: int) -> Regulation | None:
        """What the output does while it is off."""
        return None

    def output(self, notation: str) -> None:
        """Declare the command that switches an output, and its query."""
        self.on(notation, lambda request: self.switch(request.port, self.to_flag(request)))
        self.on(notation + "?", lambda request: self.flag_words[self.terminals[request.port].on])

    def remote_sense(self, notation: str) -> None:
        self.flag(notation, "sense")

    def measurements(self, voltage: str, current: str, power: str | None = None) -> None:
        """Declare the queries that answer with bare numbers."""
        spec = self.number_format
        self.on(voltage, lambda request: format(self.voltage_v(request.port), spec))
        self.on(current, lambda request: format(self.current_a(request.port), spec))
        if power:
            self.on(
                power,
                lambda request: format(self.voltage_v(request.port) * self.current_a(request.port), spec),
            )

    def alarms(self, bits: Mapping[str | None, int]) -> None:
        """Declare the questionable status register, with the weight of each kind of trip."""
        self.on("STATus:QUEStionable:CONDition?", lambda _: str(bits.get(self.terminals[1].tripped, 0)))

    def switch(self, port: int, on: bool) -> None:
        self.terminals[port].on = on

    def voltage_v(self, port: int) -> float:
        circuit, terminal = self.site.circuits.get(port), self.terminals[port]
        terminal.sense_lost = self.suffers(Fault.LOST_SENSE)
        unloaded_v = (
            terminal.regulation.ceiling_v if terminal.on and terminal.regulation.ceiling_v < inf else 0.0
        )
        truth_v = circuit.seen_v(terminal) if circuit else unloaded_v
        return self.reading((port, "V"), truth_v, self.voltage_noise_v, self.voltage_resolution_v)

    def current_a(self, port: int) -> float:
        """With the instrument's own sign."""
        truth_a = self.current_sign * self.terminals[port].current_a
        return self.reading((port, "A"), truth_a, self.current_noise_a, self.current_resolution_a)

    def reset(self) -> None:
        super().reset()
        for terminal in self.terminals.values():
            terminal.on, terminal.tripped = False, None

    def inject(self, fault: Fault, duration_s: float | None = None) -> None:
        self._catch_up()
        super().inject(fault, duration_s)
        if fault is Fault.PANEL_OFF:
            for terminal in self.terminals.values():
                terminal.on = False
        self.regulate()

    def obey(self, handler: Handler, request: Request, is_query: bool) -> str | None:
        if request.port not in self.terminals:
            raise Refused(-224, "Illegal parameter value")
        self._catch_up()
        answer = handler(request)
        if not is_query:
            self.regulate()
        return answer

    def regulate(self) -> None:
        """Put the settings into effect."""
        for port, terminal in self.terminals.items():
            terminal.regulation, terminal.leak = self.regulation(port), self.leak(port)
            terminal.sense = self.settings[port].get("sense", False)
            terminal.sense_lost = self.suffers(Fault.LOST_SENSE)
            if port in self.site.circuits:
                self.site.circuits[port].solve()

    def _catch_up(self) -> None:
        for circuit in self.site.circuits.values():
            circuit.advance()


class SimulatedLoad(SimulatedSource):
    """For settings named `mode` (CC, CV, CP or CR, in any spelling that `modes` lists) and its levels."""

    current_sign = -1
    modes = ("CURRENT", "VOLTAGE", "POWER")

    def sinking(self, port: int, rated_a: float, floor_v: float = 0.0, trip_a: float = inf) -> Regulation:
        """Draws by the settings `mode`, `current`, `voltage` and `power`, and lets go at `floor_v`."""
        settings = self.settings[port]
        limits = Regulation(floor_v=floor_v, lowest_a=-rated_a, highest_a=0.0, trip_above_a=trip_a)
        constant_current, constant_voltage, constant_power = self.modes
        if settings["mode"] == constant_current:
            return limits._replace(current_a=-settings["current"])
        if settings["mode"] == constant_voltage:
            return limits._replace(current_a=-rated_a, floor_v=settings["voltage"])
        if settings["mode"] == constant_power:
            return limits._replace(power_w=-settings["power"])
        return limits  # Constant resistance is not simulated.

    def von_floor_v(self, port: int) -> float:
        """By the settings `von` and `latch`. Once a latched load has started, it sinks down to zero."""
        settings = self.settings[port]
        circuit = self.site.circuits.get(port)
        has_started = circuit and (self.terminals[port].current_a or circuit.seen_v() > settings["von"])
        return 0.0 if settings["latch"] and has_started else float(settings["von"])


class SimulatedSupply(SimulatedSource):
    """Stands behind a contactor: while it is off it neither sees nor drains the cell."""

    def sourcing(self, port: int, trip_v: float = inf, trip_a: float = inf) -> Regulation:
        """Sources by the settings `voltage` and `current`."""
        current_a, ceiling_v = self.settings[port]["current"], self.settings[port]["voltage"]
        return Regulation(
            current_a, None, -inf, ceiling_v, 0.0, current_a, trip_above_v=trip_v, trip_above_a=trip_a
        )

    def voltage_v(self, port: int) -> float:
        return super().voltage_v(port) if self.terminals[port].on else 0.0


class SimulatedChamber(ScpiInstrument):
    setpoint_c: float

    def __init__(self, site: Site) -> None:
        self.setpoint_c = site.air.room_c
        super().__init__(site)

    def head_for(self, setpoint_c: float, running: bool = True) -> None:
        self.setpoint_c = setpoint_c
        self.site.air.head_for(setpoint_c if running else self.site.air.room_c, self.clock.now())

    def temperature_c(self) -> float:
        return self.reading("air", self.site.air.temperature_c(self.clock.now()), 0.02, 0.01)


class SimulatedMeter(ScpiInstrument):
    number_format = "+.8E"

    def voltage_v(self, port: int) -> float:
        circuit = self.site.circuits.get(port)
        truth_v = circuit.seen_v() if circuit and not self.suffers(Fault.LOST_SENSE) else 0.0
        return self.reading((port, "V"), truth_v, 1e-5, 1e-6)

    def temperature_c(self, port: int, detects_open_sensor: bool) -> float:
        """An open thermocouple passes for room temperature, unless the meter looks for it."""
        circuit = None if self.suffers(Fault.LOST_SENSE) else self.site.circuits.get(port)
        if circuit is None and detects_open_sensor:
            return OVERFLOW
        return self.reading(
            (port, "C"), circuit.temperature_c if circuit else self.site.air.room_c, 0.02, 0.001
        )
