"""A drive cycle as a whole test."""

from sequences import drive_cycles
from sequences.errors import SequenceError
from sequences.parameters import Parameter
from sequences.preparation import Setup
from sequences.steps import Sequence, walk
from sequences.units import Dimension, parse_number, parse_positive, parse_repeat, parse_switch

CUTOFF = Parameter("cutoff", "", "end at this voltage in place of the cell's cut-off")


def playback_parameters(*, repeat: bool) -> tuple[Parameter, ...]:
    return (
        Parameter("peak", "", "largest discharge, in W, A or C"),
        Parameter("scale", "", "factor on the whole cycle, in place of peak"),
        Parameter("regen", "true", "false turns the charging parts into rests"),
        Parameter("repeat", str(repeat).lower(), "true (to the cut-off), false (once) or a number of passes"),
        Parameter("max_time", "", "end after this long"),
        CUTOFF,
        Parameter("period", "1 s", "sample period"),
    )


def playback_step(reference: str, setup: Setup) -> str:
    parameters, cell = setup.parameters, setup.cell
    passes = parameters.read("repeat", parse_repeat)
    words = [f'Run "{reference}"' if reference not in drive_cycles.NAMES else f"Run {reference}"]
    if parameters.is_given("peak"):
        dimensions = (Dimension.POWER, Dimension.CURRENT)
        words.append(
            f"at {parameters.read('peak', lambda v: parse_positive(v, cell.capacity_ah, *dimensions))}"
        )
    if parameters.is_given("scale"):
        words.append(f"scaled by {parameters.read('scale', parse_number):g}")
    if passes is not None:
        words.append("once" if passes == 1 else f"{passes} times")
    if not parameters.read("regen", parse_switch):
        words.append("without regen")
    if parameters.is_given("max_time"):
        words.append(f"for {parameters.duration('max_time')} or")
    cutoff_v = cutoff_voltage_v(setup)
    words.append(f"until {'< ' if cutoff_v > cell.nominal_voltage_v else ''}{cutoff_v:.12g} V")
    words.append(parameters.period())
    return " ".join(words)


def cutoff_voltage_v(setup: Setup) -> float:
    cell = setup.cell
    if not setup.parameters.is_given("cutoff"):
        return cell.cutoff_voltage_v
    cutoff = setup.parameters.read("cutoff", lambda v: parse_positive(v, cell.capacity_ah, Dimension.VOLTAGE))
    if not cell.cutoff_voltage_v <= cutoff.value < cell.charge_voltage_v:
        raise SequenceError(
            f"parameter cutoff: {cutoff} is outside the cell's {cell.cutoff_voltage_v:g} to "
            f"{cell.charge_voltage_v:g} V"
        )
    return cutoff.value


def require_within_limits(sequence: Sequence) -> None:
    """Refuses a profile that is too large for the cell, and says what would fit."""
    for step in walk(sequence.steps):
        if (profile := sequence.profile_of(step)) is None:
            continue
        largest = drive_cycles.largest_scale(profile, sequence.cell, regen=step.regen)
        if step.value > largest * (1 + 1e-9):
            unit, fitting = "W" if profile.quantity == "power" else "A", 0.99 * largest
            raise SequenceError(
                f"the cycle would pass the cell's current limits; scale={fitting:.3g} "
                f"or peak={fitting * profile.discharging.peak:.3g}{unit} would fit"
            )
