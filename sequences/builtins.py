"""The built-in tests, written in the same steps as a user's file."""

from collections.abc import Callable
from typing import NamedTuple

from sequences import preparation
from sequences.cell import CellSpec
from sequences.compiling import compile_sequence, located
from sequences.errors import SequenceError
from sequences.parameters import Parameter, Parameters, Settings
from sequences.playback import (
    CUTOFF,
    cutoff_voltage_v,
    playback_parameters,
    playback_step,
    require_within_limits,
)
from sequences.preparation import Setup, amperes, until_voltage
from sequences.steps import Sequence
from sequences.units import HOUR_S, format_duration, parse_count, parse_switch, unknown


class Builtin(NamedTuple):
    summary: str
    parameters: tuple[Parameter, ...]
    """Its own. Those of `preparation.PARAMETERS` apply to every built-in."""
    write: Callable[[Setup], list[object]]
    prepare: Callable[[Setup], list[str]] = Setup.preparation


class _Pulses(NamedTuple):
    discharge_s: float
    regen_ratio: float
    move_c_rate: float


_HPPC_VARIANTS = {
    "paper": _Pulses(10, 1.0, 1.0),
    "hybrid": _Pulses(10, 0.75, 1.0),
    "ev": _Pulses(30, 0.75, 1 / 3),
}
_REGEN_S = 10.0


def _discharge(setup: Setup, rate: str) -> str:
    current_a = setup.parameters.current_a(rate, -1)
    return f"{until_voltage(-current_a, cutoff_voltage_v(setup), setup.cell)} {setup.parameters.period()}"


def _before_cccv(setup: Setup) -> list[str]:
    if not setup.suits_charging or setup.parameters.is_given("charge_temperature"):
        return setup.soak_for_charging()
    return setup.soak_for_test("charge_soak") if setup.prepare else setup.reach_temperature()


def _cccv(setup: Setup) -> list[object]:
    after = [] if setup.suits_charging else setup.soak_for_test()
    return [*setup.full_charge(setup.parameters.period()), *after]


def _capacity(setup: Setup) -> list[object]:
    return [_discharge(setup, "rate"), *setup.parameters.rest("rest", setup.slow)]


def _ocv(setup: Setup) -> list[object]:
    parameters = setup.parameters
    rest = parameters.rest("rest", setup.slow)
    steps: list[object] = [_discharge(setup, "rate"), *rest]
    if parameters.read("recharge", parse_switch) if parameters.is_given("recharge") else setup.suits_charging:
        charge = until_voltage(parameters.current_a("rate", 1), setup.cell.charge_voltage_v, setup.cell)
        steps += [f"{charge} {parameters.period()}", *rest]
    return steps


def _hppc(setup: Setup) -> list[object]:
    parameters, cell = setup.parameters, setup.cell
    variant = _HPPC_VARIANTS[parameters.choice("variant", _HPPC_VARIANTS)]
    points, fast = parameters.read("points", parse_count), parameters.period("pulse_period")
    pulse_a = parameters.current_a("pulse", -1)
    regen_a = min(variant.regen_ratio * pulse_a, cell.max_charge_current_a)
    steps = [
        f"Rest for 5 s {fast}",
        f"Discharge at {amperes(pulse_a)} for {variant.discharge_s:g} s {fast}",
        f"Rest for 40 s {fast}",
    ]
    move_as = cell.capacity_ah * HOUR_S / points - pulse_a * variant.discharge_s
    if parameters.read("regen", parse_switch):
        move_as += regen_a * _REGEN_S
        steps += [
            f"Charge at {amperes(regen_a)} for {_REGEN_S:g} s, clip at {cell.charge_voltage_v:.12g} V {fast}",
            f"Rest for 40 s {fast}",
        ]
    move_a = min(variant.move_c_rate * cell.capacity_ah, cell.max_discharge_current_a)
    if parameters.is_given("rate"):
        move_a = parameters.current_a("rate", -1)
    if move_as / move_a < 1:
        raise SequenceError(f"{points} points leave no charge to take out between the pulses")
    move = format_duration(round(move_as / move_a, 1))
    steps += [f"Discharge at {amperes(move_a)} for {move} {parameters.period()}"]
    steps += parameters.rest("rest", setup.slow)
    loop = {"repeat": points, "until": f"< {cutoff_voltage_v(setup):.12g} V", "steps": steps}
    return [loop, f"Rest for 1 min {parameters.period()}"]


def _dst(setup: Setup) -> list[object]:
    by_power = setup.parameters.choice("by", ("power", "current")) == "power"
    return [playback_step("dst" if by_power else "dst-current", setup)]


def _ageing(setup: Setup) -> list[object]:
    """Every cycle and check-up starts and ends full."""
    parameters = setup.parameters
    cycles, interval = parameters.read("cycles", parse_count), parameters.read("checkup_every", parse_count)
    rest, fast = parameters.rest("rest", setup.slow), parameters.period("pulse_period")
    cycle = [_discharge(setup, "rate"), *rest, *setup.recharge()]
    until_empty = f"{cutoff_voltage_v(setup):.12g} V"
    checkup_steps = [
        _discharge(setup, "checkup_rate"),
        *rest,
        *setup.recharge(),
        f"Rest for 5 s {fast}",
        f"Discharge at {amperes(parameters.current_a('pulse', -1))} for 10 s or until {until_empty} {fast}",
        f"Rest for 40 s {fast}",
        *setup.recharge(),
    ]
    checkup = {"repeat": 1, "cycle": True, "steps": checkup_steps}

    def block(count: int) -> list[object]:
        return [{"repeat": count, "cycle": True, "steps": cycle}, checkup]

    blocks, remainder = divmod(cycles, interval)
    steps: list[object] = [checkup]
    if blocks:
        steps.append({"repeat": blocks, "steps": block(interval)})
    return steps + block(remainder) if remainder else steps


_PULSE = Parameter("pulse", "1C", "current of the discharge pulse")
_PULSE_PERIOD = Parameter("pulse_period", "0.1 s", "sample period around the pulses")
_PLAYBACK = playback_parameters(repeat=True)


def _period(default: str) -> Parameter:
    return Parameter("period", default, "sample period")


_BUILTINS = {
    "cccv": Builtin(
        "A full charge: constant current, then constant voltage", (_period("10 s"),), _cccv, _before_cccv
    ),
    "capacity": Builtin(
        "A constant-current discharge from full to the cut-off",
        (
            Parameter("rate", "C/2", "discharge current"),
            Parameter("rest", "10 min", "rest at the end"),
            CUTOFF,
            _period("1 s"),
        ),
        _capacity,
    ),
    "ocv": Builtin(
        "A slow discharge and charge, for the open-circuit voltage",
        (
            Parameter("rate", "C/20", "current in both directions"),
            Parameter("rest", "1 h", "rest after each direction"),
            Parameter("recharge", "", "whether to charge too; by default only from 10 to 45 degC"),
            CUTOFF,
            _period("10 s"),
        ),
        _ocv,
    ),
    "hppc": Builtin(
        "Discharge and regen pulses at every 10 % of capacity",
        (
            Parameter("variant", "paper", "paper, hybrid or ev"),
            _PULSE,
            Parameter("regen", "true", "false leaves out the charging pulse"),
            Parameter("points", "10", "number of pulse sets"),
            Parameter("rate", "", "current between the sets; 1C, or C/3 for ev"),
            Parameter("rest", "1 h", "rest between the sets"),
            CUTOFF,
            _PULSE_PERIOD,
            _period("1 s"),
        ),
        _hppc,
    ),
    "dst": Builtin(
        "The USABC Dynamic Stress Test, to the cut-off",
        (Parameter("by", "power", "power or current"), *_PLAYBACK),
        _dst,
    ),
    "dst-paper": Builtin(
        "The C/2 and 1C pattern that Takyi-Aninakwa et al. call DST, to the cut-off",
        _PLAYBACK,
        lambda setup: [playback_step("dst-paper", setup)],
    ),
    "bbdst": Builtin(
        "The Beijing bus cycle, to the cut-off", _PLAYBACK, lambda setup: [playback_step("bbdst", setup)]
    ),
    "ageing": Builtin(
        "Full cycles, with a periodic check-up of capacity and resistance",
        (
            Parameter("cycles", "100", "number of cycles, not counting check-ups"),
            Parameter("checkup_every", "25", "cycles between check-ups"),
            Parameter("rate", "1C", "discharge current of a cycle"),
            Parameter("checkup_rate", "C/3", "discharge current of a check-up"),
            _PULSE,
            Parameter("rest", "10 min", "rest after each charge and discharge"),
            CUTOFF,
            _PULSE_PERIOD,
            _period("10 s"),
        ),
        _ageing,
    ),
}
NAMES = tuple(_BUILTINS)


class Description(NamedTuple):
    summary: str
    parameters: tuple[Parameter, ...]


def describe() -> dict[str, Description]:
    """Each built-in's summary and every parameter that it takes."""
    return {
        name: Description(builtin.summary, builtin.parameters + preparation.PARAMETERS)
        for name, builtin in _BUILTINS.items()
    }


def build(
    name: str,
    cell: CellSpec,
    *,
    temperature_c: float | None = None,
    prepare: bool = True,
    parameters: Settings = None,
    has_chamber: bool = True,
) -> Sequence:
    """A built-in test scaled to the cell, after a soak and a full charge unless `prepare` is false."""
    if name.lower() not in _BUILTINS:
        raise unknown("built-in sequence", name, NAMES)
    name = name.lower()
    builtin = _BUILTINS[name]
    with located(name):
        values = Parameters(describe()[name].parameters, parameters, cell)
        setup = Setup(cell, values, temperature_c, prepare, has_chamber)
        sequence = compile_sequence(
            name,
            cell,
            builtin.write(setup),
            preparation=builtin.prepare(setup),
            temperature_c=setup.temperature_c,
        )
        require_within_limits(sequence)
    return sequence
