"""The three kinds of output: electronic loads, power supplies and bidirectional sources."""

from math import ceil, floor, inf
from typing import Annotated

from pydantic import Field

from instruments.drivers.output import Output
from instruments.drivers.settings import Choice, Number
from instruments.roles import Drive, Envelope


class Load(Output):
    """Constant current or power. Constant voltage is not used, because nothing would limit its current."""

    role = "load"
    current_sign = -1
    holds_voltage = False
    mode: Choice | None = None
    current_mode = "CURR"
    power_mode = "POW"
    current: Number
    power: Number
    """Needed if it `holds_power`."""

    async def program(self, drive: Drive) -> None:
        if drive.power_w is None:
            await self.select(self.current_mode)
            await self.hold(self.current, -drive.current_a)
        else:
            await self.select(self.power_mode)
            await self.hold(self.power, -drive.power_w)

    async def select(self, mode: str) -> None:
        """Change mode with the input off, so that the new mode's old setpoint is never drawn."""
        if self.mode and not await self.holds(self.mode, mode):
            await self.rest()
            await self.hold(self.mode, mode)


class Charger(Output):
    """An output that can raise the cell's voltage."""

    class Options(Output.Options):
        ovp_margin_v: Annotated[float, Field(ge=0, le=2)] = 0.05
        """How far above the cell's highest voltage the over-voltage protection is set."""

    options: Options

    def trip_voltage_v(self, envelope: Envelope) -> float:
        return min(envelope.max_voltage_v + self.options.ovp_margin_v, self.ratings.voltage_v)

    async def hold_limits(self, current: Number, current_a: float, voltage: Number, voltage_v: float) -> None:
        """A lower current is set first and a higher one last, so that it never meets the other's voltage."""
        settings = [(voltage, voltage_v), (current, current_a)]
        # A limit whose last change failed may still be high.
        if current_a < self._held.get(current, inf if self.is_on else 0.0):
            settings.reverse()
        for setting, value in settings:
            await self.hold(setting, value)


class Supply(Charger):
    """Constant current up to a voltage, then constant voltage."""

    role = "supply"
    voltage: Number
    current: Number

    class Options(Charger.Options):
        reads_when_off: bool = False
        """Whether the supply still sees the cell with its output off. Behind a diode it does not."""

    options: Options

    async def set_up(self) -> None:
        await super().set_up()
        self.sees_cell_while_off = self.options.reads_when_off

    async def program(self, drive: Drive) -> None:
        await self.hold_limits(self.current, drive.current_a, self.voltage, drive.voltage_v)


class Bidirectional(Charger):
    """One output for both directions. `program` gets drives of either sign."""

    role = "bidirectional"


class TwoLimitSource(Bidirectional):
    """Heads for one voltage, within one current limit for charging and another for discharging."""

    voltage: Number
    charge_limit: Number
    discharge_limit: Number

    class Options(Bidirectional.Options):
        watchdog_s: Annotated[int, Field(ge=10, le=600)] = 15
        """The silence after which it switches off. A resting test may be silent for nearly 10 s."""

    options: Options

    @property
    def watchdog_in_words(self) -> str:
        return f"switches off after {self.options.watchdog_s} s of silence (watchdog)"

    async def program(self, drive: Drive) -> None:
        limit, opposite = self.charge_limit, self.discharge_limit
        if drive.current_a < 0:
            limit, opposite = opposite, limit
        # The new voltage may lie on either side of the cell's, so the wrong way is shut first.
        await self.hold(opposite, 0.0)
        await self.hold_limits(limit, abs(drive.current_a), self.voltage, drive.voltage_v)


def in_hundredths(drive: Drive) -> Drive:
    """For an instrument with steps of 10 mV: the voltage rounded to the side that is safe for the cell."""
    hundredths = round(100 * drive.voltage_v, 6)
    return drive._replace(voltage_v=(floor if drive.current_a > 0 else ceil)(hundredths) / 100)
