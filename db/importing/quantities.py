"""The quantities that an import looks for, their units, and the headers that they commonly go by.

Headers are compared as keys: in lower case, without spaces or punctuation. So `Current (mA)`,
`current_ma` and `Current/mA` are all the name `current` followed by the unit `ma`.
"""

import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple, TypeVar

from db.importing.measurements import Floats

Reading = TypeVar("Reading", float, Floats)


class Unit(NamedTuple):
    """How to get from a file's unit to ours. Dividing by 1000 is exact where multiplying by 0.001 is not."""

    times: float = 1.0
    per: float = 1.0
    zero: float = 0.0

    def convert(self, theirs: Reading) -> Reading:
        return (theirs - self.zero) * self.times / self.per


def _units(*groups: tuple[str, Unit]) -> dict[str, Unit]:
    return {"": Unit()} | {name: unit for names, unit in groups for name in names.split()}


_MILLI, _MICRO, _KILO = Unit(per=1e3), Unit(per=1e6), Unit(times=1e3)
_CLOCK_FORMATS = "hms hmmss hhmmss hminsms hmsms hhmmssms hhmmsssss hhmmss000 dhhmmss ddhhmmss"
TIME = _units(
    (f"s sec secs second seconds {_CLOCK_FORMATS}", Unit()),
    ("ms msec millisecond milliseconds", _MILLI),
    ("min mins minute minutes", Unit(times=60)),
    ("h hr hrs hour hours", Unit(times=3600)),
    ("d day days", Unit(times=86400)),
)
CURRENT = _units(
    ("a amp amps ampere amperes", Unit()),
    ("ma mamp mamps milliamp milliamps milliampere", _MILLI),
    ("ua", _MICRO),
    ("ka", _KILO),
)
VOLTAGE = _units(("v volt volts", Unit()), ("mv mvolt mvolts millivolt millivolts", _MILLI), ("uv", _MICRO))
POWER = _units(("w watt watts", Unit()), ("mw", _MILLI), ("kw", _KILO))
CHARGE = _units(
    ("ah ahr amphr amphours", Unit()), ("mah mahr mamphr", _MILLI), ("uah", _MICRO), ("as", Unit(per=3600))
)
ENERGY = _units(("wh whr watthr watthours", Unit()), ("mwh mwhr mwatthr", _MILLI), ("kwh", _KILO))
TEMPERATURE = _units(
    ("c degc oc celsius degreesc degreec", Unit()),
    ("k kelvin", Unit(zero=273.15)),
    ("f degf fahrenheit", Unit(times=5, per=9, zero=32)),
)
COUNT = _units(("1 no", Unit()))
DATE = _units(("s second utc iso yyyymmddhhmmss", Unit()))


@dataclass(frozen=True)
class Quantity:
    """`names` are in order of preference. One that ends in + counts only if a unit follows it."""

    units: Mapping[str, Unit]
    names: str


QUANTITIES = {
    "step": Quantity(COUNT, "stepid stepindex step stepnumber stepnum pgmstep schritt 工步号"),
    "step_count": Quantity(COUNT, "stepcount"),
    "cycle": Quantity(COUNT, "cyclecount cycleindex cyclenumber cycleid cycle cyc zyklus 循环号"),
    "mode": Quantity(COUNT, "steptype stepname status mode state md stepmode direction 工步类型"),
    "date": Quantity(
        DATE,
        "unixtime datetime dateandtime timestamp absolutetime realtime systemtime date epoch datum 绝对时间",
    ),
    "time": Quantity(
        TIME,
        "testtime totaltime cumulativetime runtime progtime programtime elapsedtime timeelapsed elapsed "
        "test+ 总时间 time relativetime duration timestamp+ t zeit temps tiempo 时间 +",
    ),
    "step_time": Quantity(TIME, "steptime tstep step+"),
    "current": Quantity(
        CURRENT,
        "current currentmeasured measuredcurrent cellcurrent batterycurrent i icell ibat ibatt cur curr "
        "strom courant corriente 电流 +",
    ),
    "voltage": Quantity(
        VOLTAGE,
        "voltage voltagemeasured measuredvoltage cellvoltage batteryvoltage terminalvoltage potential ecell "
        "u v ucell vcell vbat vbatt vol volt e+ spannung tension 电压 +",
    ),
    "power": Quantity(POWER, "power p leistung +"),
    "temperature": Quantity(
        TEMPERATURE,
        "surfacetemperature surfacetemp celltemperature celltemp batterytemperature batterytemp "
        "temperaturemeasured temperature temp temperaturet temperaturea auxtemperature auxtemp logtemp "
        "tcell t temperatur 温度",
    ),
    "ambient": Quantity(
        TEMPERATURE,
        "ambienttemperature ambienttemp ambient tamb chambertemperature chambertemp environmenttemperature",
    ),
    "charge": Quantity(CHARGE, "netcapacity netcharge ahaccu amphours capacity cap q+ 容量 +"),
    "charge_in": Quantity(CHARGE, "chargingcapacity chargecapacity chgcap capchg qcharge"),
    "charge_out": Quantity(CHARGE, "dischargingcapacity dischargecapacity dchgcap capdchg qdischarge"),
    "energy": Quantity(ENERGY, "netenergy whaccu watthours energy ener 能量 +"),
    "energy_in": Quantity(ENERGY, "chargingenergy chargeenergy chgenergy energycharge"),
    "energy_out": Quantity(ENERGY, "dischargingenergy dischargeenergy dchgenergy energydischarge"),
    "soc_reference": Quantity(COUNT, "socreference"),
    "simulated": Quantity(COUNT, "simulated"),
}
_MICRO_SIGN = re.compile(r"μ|(?<=[(\[/_ ])(?:\?|[^\x00-\x7f]{1,3})(?=[av])")  # Also when it was garbled.
UNIT_NAMES = frozenset(name for quantity in QUANTITIES.values() for name in quantity.units) - {"", "1"}


@lru_cache(maxsize=4096)
def key_of(header: str) -> str:
    text = unicodedata.normalize("NFKC", header[:200]).lower()
    text = _MICRO_SIGN.sub("u", text)
    return re.sub(r"[^a-z0-9\u4e00-\u9fff]", "", text)
