"""Numbers with units, as people write them."""

import difflib
import re
from collections.abc import Iterable
from enum import StrEnum
from typing import NamedTuple

from sequences.errors import SequenceError

HOUR_S = 3600.0
DAY_S = 24 * HOUR_S
MIN_PERIOD_S = 0.1
MAX_DURATION_S = 3650 * DAY_S
MAX_REPEATS = 1_000_000
MAX_MAGNITUDE = 1e9
MIN_MAGNITUDE = 1e-9
TEMPERATURE_RANGE_C = (-100.0, 200.0)


class Dimension(StrEnum):
    TIME = "time"
    VOLTAGE = "voltage"
    CURRENT = "current"
    POWER = "power"
    RESISTANCE = "resistance"
    CHARGE = "charge"
    ENERGY = "energy"
    SOC = "soc"
    TEMPERATURE = "temperature"


class Quantity(NamedTuple):
    """A value in the base unit of its dimension. A C-rate has become amperes."""

    dimension: Dimension
    value: float
    c_rate: float | None = None

    def __str__(self) -> str:
        if self.dimension is Dimension.SOC:
            return f"{100 * self.value:.6g} % SOC"
        return f"{self.value:.6g} {_SYMBOLS[self.dimension]}"


_SYMBOLS = {
    Dimension.TIME: "s",
    Dimension.VOLTAGE: "V",
    Dimension.CURRENT: "A",
    Dimension.POWER: "W",
    Dimension.RESISTANCE: "Ohm",
    Dimension.CHARGE: "Ah",
    Dimension.ENERGY: "Wh",
    Dimension.TEMPERATURE: "degC",
}
_SPELLINGS = [
    (Dimension.TIME, 1.0, "s sec secs second seconds"),
    (Dimension.TIME, 1e-3, "ms"),
    (Dimension.TIME, 60.0, "m min mins minute minutes"),
    (Dimension.TIME, HOUR_S, "h hr hrs hour hours"),
    (Dimension.TIME, DAY_S, "d day days"),
    (Dimension.VOLTAGE, 1.0, "v"),
    (Dimension.VOLTAGE, 1e-3, "mv"),
    (Dimension.CURRENT, 1.0, "a"),
    (Dimension.CURRENT, 1e-3, "ma"),
    (Dimension.POWER, 1.0, "w"),
    (Dimension.POWER, 1e-3, "mw"),
    (Dimension.POWER, 1e3, "kw"),
    (Dimension.RESISTANCE, 1.0, "ohm ohms ω"),
    (Dimension.RESISTANCE, 1e-3, "mohm mohms mω"),
    (Dimension.CHARGE, 1.0, "ah a.h"),
    (Dimension.CHARGE, 1e-3, "mah ma.h"),
    (Dimension.ENERGY, 1.0, "wh w.h"),
    (Dimension.ENERGY, 1e-3, "mwh mw.h"),
    (Dimension.SOC, 1e-2, "% %soc"),
    (Dimension.TEMPERATURE, 1.0, "degc °c ºc oc ℃"),
]
_UNITS = {name: (dimension, factor) for dimension, factor, names in _SPELLINGS for name in names.split()}
_C_RATES = {"c": 1.0, "mc": 1e-3}
_NUMBER = r"[+-]?(?:[0-9]+(?:[.,][0-9]*)?|\.[0-9]+)(?:e[+-]?[0-9]+)?"
_WITH_UNIT = re.compile(rf"({_NUMBER})\s*([^0-9]*)", re.IGNORECASE)
_C_FRACTION = re.compile(rf"({_NUMBER})?\s*c\s*/\s*({_NUMBER})", re.IGNORECASE)
_SWITCHES = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


def quoted(value: object) -> str:
    """A user's value, made short and safe for a message."""
    text = str(value)
    return repr(text if len(text) <= 100 else text[:97] + "...")


def unknown(what: str, word: str, known: Iterable[str]) -> SequenceError:
    """The error for a word that is not among the known ones."""
    choices = list(known)
    close = difflib.get_close_matches(word[:100].lower(), choices, n=1)
    hint = f" (did you mean {close[0]!r}?)" if close else ""
    return SequenceError(f"unknown {what} {quoted(word)}{hint}; known: {', '.join(choices) or 'none'}")


def _plain(value: object) -> str:
    return str(value).strip().replace("−", "-")


def parse_number(value: object) -> float:
    """A finite number, with a decimal point or an unambiguous decimal comma."""
    text = _plain(value)
    if not re.fullmatch(_NUMBER, text, re.IGNORECASE):
        raise SequenceError(f"{quoted(value)} is not a number")
    if re.fullmatch(r"[+-]?[1-9][0-9]{0,2},[0-9]{3}", text):
        raise SequenceError(
            f"the comma in {text!r} is ambiguous: write {text.replace(',', '.')} or {text.replace(',', '')}"
        )
    number = float(text.replace(",", "."))
    if number and not MIN_MAGNITUDE <= abs(number) <= MAX_MAGNITUDE:
        raise SequenceError(f"{quoted(value)} is out of range")
    return number


def parse_quantity(value: object, capacity_ah: float) -> Quantity:
    """A number and its unit, such as `4200 mV`, `C/20` or `80 % SOC`."""
    text = _plain(value)
    if fraction := _C_FRACTION.fullmatch(text):
        divisor = parse_number(fraction[2])
        if divisor == 0:
            raise SequenceError(f"{quoted(text)} divides by zero")
        rate = parse_number(fraction[1] or 1) / divisor
        return Quantity(Dimension.CURRENT, rate * capacity_ah, rate)
    match = _WITH_UNIT.fullmatch(text)
    if not match or not match[2]:
        raise SequenceError(f"{quoted(text)} is not a number with a unit, such as 1.5 A, C/2, 4.2 V or 10 s")
    number, unit = parse_number(match[1]), "".join(match[2].lower().split())
    if match[2].startswith(("MOhm", "MΩ")):
        raise SequenceError(f"{quoted(text)} is ambiguous: write mOhm for milliohms")
    if unit in _C_RATES:
        rate = number * _C_RATES[unit]
        return Quantity(Dimension.CURRENT, rate * capacity_ah, rate)
    if unit not in _UNITS:
        raise unknown("unit", match[2], [*_SYMBOLS.values(), "C", "% SOC", "min", "h"])
    dimension, factor = _UNITS[unit]
    return Quantity(dimension, float(f"{number * factor:.15g}"))  # So that 4200 mV equals 4.2 V.


def parse_positive(value: object, capacity_ah: float, *dimensions: Dimension) -> Quantity:
    """A quantity above zero in one of these dimensions."""
    quantity = parse_quantity(value, capacity_ah)
    if quantity.dimension not in dimensions:
        raise SequenceError(f"{quoted(value)} is not a {' or '.join(dimensions)}")
    if quantity.value <= 0:
        raise SequenceError(f"{quoted(value)} must be above zero")
    return quantity


def parse_duration(value: object, *, allow_zero: bool = False) -> float:
    """Seconds, from a time with its unit or a bare number of seconds."""
    text = _plain(value)
    quantity = parse_quantity(f"{text} s" if text[-1:].isdigit() else text, capacity_ah=1.0)
    if quantity.dimension is not Dimension.TIME:
        raise SequenceError(f"{quoted(value)} is not a time")
    if not (MIN_PERIOD_S <= quantity.value <= MAX_DURATION_S or (allow_zero and quantity.value == 0)):
        raise SequenceError(f"a time must lie between {MIN_PERIOD_S} s and 10 years, not {quoted(value)}")
    return quantity.value


def parse_temperature(value: object) -> float:
    """Degrees Celsius. Where only a temperature can stand, `25` and `25 C` will do."""
    match = _WITH_UNIT.fullmatch(_plain(value))
    unit = "".join(match[2].lower().split()) if match else ""
    if not match or (unit not in ("", "c") and _UNITS.get(unit) != (Dimension.TEMPERATURE, 1.0)):
        raise SequenceError(f"{quoted(value)} is not a temperature, such as 25 degC")
    temperature_c = parse_number(match[1])
    low, high = TEMPERATURE_RANGE_C
    if not low <= temperature_c <= high:
        raise SequenceError(f"a temperature must lie between {low:g} and {high:g} degC, not {quoted(value)}")
    return temperature_c


def parse_count(value: object) -> int:
    text = _plain(value)
    if not re.fullmatch(r"[0-9]{1,9}(\.0)?", text) or not 1 <= float(text) <= MAX_REPEATS:
        raise SequenceError(f"a count must be a whole number from 1 to {MAX_REPEATS:,}, not {quoted(value)}")
    return int(float(text))


def parse_switch(value: object) -> bool:
    switch = (_SWITCHES | {"1": True, "0": False}).get(_plain(value).lower())
    if switch is None:
        raise SequenceError(f"{quoted(value)} is neither true nor false")
    return switch


def parse_repeat(value: object) -> int | None:
    """How often a profile plays: a count, `false` for once, or `true` (giving None) until the step ends."""
    switch = _SWITCHES.get(_plain(value).lower())
    if switch is None:
        return parse_count(value)
    return None if switch else 1


def format_duration(duration_s: float) -> str:
    """A time that `parse_duration` reads back, in the largest unit that keeps it whole."""
    for unit, length_s in (("h", HOUR_S), ("min", 60.0)):
        if duration_s and duration_s % length_s == 0:
            return f"{duration_s / length_s:.0f} {unit}"
    return f"{duration_s:.10g} s"
