"""Gives a phrase its meaning for one cell: units, signs, default ends and limits."""

import re
from dataclasses import replace

from sequences.cell import CellSpec
from sequences.conditions import Comparison, Condition, parse_conditions, thresholds
from sequences.errors import SequenceError
from sequences.grammar import Phrase
from sequences.profiles import Profile
from sequences.steps import Soak, Step, StepKind
from sequences.units import (
    DAY_S,
    HOUR_S,
    MAX_DURATION_S,
    MIN_PERIOD_S,
    Dimension,
    parse_duration,
    parse_number,
    parse_positive,
    parse_quantity,
    parse_repeat,
    parse_switch,
    parse_temperature,
    quoted,
)

DEFAULT_PERIOD_S = 1.0
DEFAULT_CAP_S = DAY_S
SOAK_TOLERANCE_C = 2.0
SOAK_TIMEOUT_S = 6 * HOUR_S
_SIGNED_KINDS = {
    Dimension.CURRENT: StepKind.CURRENT,
    Dimension.POWER: StepKind.POWER,
    Dimension.RESISTANCE: StepKind.RESISTANCE,
}


def resolve_step(phrase: Phrase, cell: CellSpec, previous: Step | None) -> Step:
    """Any step but a profile. A hold takes its current limit from the `previous` step."""
    if phrase.verb == "soak":
        return _soak(phrase)
    if "for" not in phrase.clauses and "until" not in phrase.clauses:
        raise SequenceError("the step never ends: add 'for' and a time, or 'until' and a condition")
    if phrase.verb == "rest":
        return _ending(_blank(phrase, StepKind.REST), phrase, cell, direction=0)
    quantity = parse_quantity(phrase.target, cell.capacity_ah)
    if quantity.value < 0:
        raise SequenceError("the verb and the sign disagree: write Charge or Discharge, and a positive value")
    if quantity.dimension is Dimension.VOLTAGE:
        return _hold(phrase, cell, previous)
    if quantity.dimension not in _SIGNED_KINDS:
        raise SequenceError(f"{quoted(phrase.target)} is not a current, C-rate, power, resistance or voltage")
    if phrase.verb == "hold":
        raise SequenceError(f"'Hold' gives a {quantity.dimension} no direction: write Charge or Discharge")
    if quantity.value == 0:
        if quantity.dimension is Dimension.RESISTANCE:
            raise SequenceError("0 Ohm is a short circuit")
        return _ending(_blank(phrase, StepKind.REST), phrase, cell, direction=0)
    direction = 1 if phrase.verb == "charge" else -1
    step = _blank(phrase, _SIGNED_KINDS[quantity.dimension])
    if step.kind is StepKind.CURRENT and "max_current" in phrase.clauses:
        raise SequenceError("a constant current takes no maximum current")
    clip_v = _clip_voltages(phrase, cell)
    step = replace(
        step,
        value=direction * quantity.value,
        direction=direction,
        duration_s=max(MIN_PERIOD_S, 2 * HOUR_S / quantity.c_rate) if quantity.c_rate else DEFAULT_CAP_S,
        max_current_a=_max_current_a(phrase, cell),
        clip_min_v=min(clip_v) if clip_v and direction < 0 else None,
        clip_max_v=max(clip_v) if clip_v and direction > 0 else None,
    )
    return _ending(step, phrase, cell, direction=direction)


def resolve_profile(phrase: Phrase, cell: CellSpec, profile: Profile, index: int) -> Step:
    """Unless the phrase bounds that side itself, it clips at the charge voltage and ends at the cut-off."""
    clauses = phrase.clauses
    regen = parse_switch(clauses.get("regen", True))
    net = (profile.charging.mean if regen else 0.0) - profile.discharging.mean
    direction = (net > 0) - (net < 0)
    step = replace(
        _blank(phrase, StepKind.PROFILE),
        value=_scale(phrase, cell, profile),
        direction=direction,
        duration_s=max(DEFAULT_CAP_S, profile.duration_s),
        profile=index,
        regen=regen,
    )
    step = _ending(step, phrase, cell, direction=direction)
    passes = parse_repeat(clauses.get("repeat", "for" in clauses or "until" in clauses))
    if passes is not None:
        played_s = passes * profile.duration_s
        if played_s > MAX_DURATION_S:
            raise SequenceError(f"{passes} passes would take more than 10 years")
        step = replace(step, duration_s=played_s if step.capped else min(played_s, step.duration_s))
        step = replace(step, capped=False)
    return _bounded(step, _clip_voltages(phrase, cell), cell)


def _bounded(step: Step, clip_v: list[float], cell: CellSpec) -> Step:
    floor_v = max((voltage for voltage in clip_v if voltage <= cell.nominal_voltage_v), default=None)
    ceiling_v = min((voltage for voltage in clip_v if voltage > cell.nominal_voltage_v), default=None)
    if len(clip_v) == 2:
        floor_v, ceiling_v = sorted(clip_v)
    conditions = step.conditions
    if floor_v is None and not thresholds(conditions, Dimension.VOLTAGE, Comparison.FALLS):
        conditions += (Condition(Dimension.VOLTAGE, Comparison.FALLS, cell.cutoff_voltage_v),)
    if ceiling_v is None and not thresholds(conditions, Dimension.VOLTAGE, Comparison.RISES):
        ceiling_v = cell.charge_voltage_v
    return replace(step, conditions=conditions, clip_min_v=floor_v, clip_max_v=ceiling_v)


def _blank(phrase: Phrase, kind: StepKind) -> Step:
    period_s = parse_duration(phrase.clauses.get("period", DEFAULT_PERIOD_S))
    return Step(phrase.text, kind, duration_s=DEFAULT_CAP_S, capped=True, period_s=period_s)


def _ending(step: Step, phrase: Phrase, cell: CellSpec, *, direction: int) -> Step:
    """Adds the conditions. Any time among them, or after "for", takes the place of the cap."""
    conditions: tuple[Condition, ...] = ()
    if "until" in phrase.clauses:
        mixed = step.kind is StepKind.PROFILE
        conditions = parse_conditions(phrase.clauses["until"], cell, direction=direction, mixed=mixed)
    times_s = thresholds(conditions, Dimension.TIME)
    if "for" in phrase.clauses:
        times_s.append(parse_duration(phrase.clauses["for"]))
    return replace(
        step,
        conditions=tuple(condition for condition in conditions if condition.dimension is not Dimension.TIME),
        duration_s=min(times_s, default=step.duration_s),
        capped=not times_s,
    )


def _hold(phrase: Phrase, cell: CellSpec, previous: Step | None) -> Step:
    if "clip" in phrase.clauses:
        raise SequenceError("a voltage hold cannot be clipped")
    voltage_v = parse_positive(phrase.target, cell.capacity_ah, Dimension.VOLTAGE).value
    direction = {"charge": 1, "discharge": -1}.get(
        phrase.verb, 1 if voltage_v >= cell.nominal_voltage_v else -1
    )
    if previous and previous.direction and voltage_v in thresholds(previous.conditions, Dimension.VOLTAGE):
        direction = previous.direction
    usual_a = abs(previous.value) if previous and previous.kind is StepKind.CURRENT else cell.capacity_ah
    step = replace(
        _blank(phrase, StepKind.VOLTAGE),
        value=voltage_v,
        direction=direction,
        # Only the measured voltage tells which way a hold will go, so the default suits both.
        max_current_a=_max_current_a(phrase, cell) or min(usual_a, cell.current_limit_a(0)),
    )
    return _ending(step, phrase, cell, direction=0)


def _soak(phrase: Phrase) -> Step:
    soak = Soak(
        temperature_c=parse_temperature(phrase.target),
        tolerance_c=parse_temperature(str(phrase.clauses.get("tolerance", SOAK_TOLERANCE_C)).lstrip("±")),
        dwell_s=parse_duration(phrase.clauses.get("for", 0), allow_zero=True),
        timeout_s=parse_duration(phrase.clauses.get("timeout", SOAK_TIMEOUT_S)),
    )
    if soak.tolerance_c <= 0:
        raise SequenceError("the tolerance must be above zero")
    return replace(_blank(phrase, StepKind.SOAK), soak=soak, duration_s=soak.timeout_s + soak.dwell_s)


def _max_current_a(phrase: Phrase, cell: CellSpec) -> float | None:
    if "max_current" not in phrase.clauses:
        return None
    return parse_positive(phrase.clauses["max_current"], cell.capacity_ah, Dimension.CURRENT).value


def _clip_voltages(phrase: Phrase, cell: CellSpec) -> list[float]:
    clip = phrase.clauses.get("clip", [])
    entries = clip if isinstance(clip, list) else re.split(r"\b(?:and|or)\b", str(clip), flags=re.IGNORECASE)
    if len(entries) > 2:
        raise SequenceError("'clip' takes one voltage, or a floor and a ceiling")
    return [parse_positive(entry, cell.capacity_ah, Dimension.VOLTAGE).value for entry in entries]


def _scale(phrase: Phrase, cell: CellSpec, profile: Profile) -> float:
    if "peak" not in phrase.clauses:
        scale = parse_number(phrase.clauses.get("scale", 1))
        if scale <= 0:
            raise SequenceError("the scale must be above zero")
        return scale
    if "scale" in phrase.clauses:
        raise SequenceError("give a scale or a peak, not both")
    peak = parse_positive(phrase.clauses["peak"], cell.capacity_ah, Dimension.CURRENT, Dimension.POWER)
    if not profile.discharging.peak:
        raise SequenceError("the profile never discharges, so it has no peak to scale")
    to_watts = {Dimension.CURRENT: cell.nominal_voltage_v, Dimension.POWER: 1.0}
    return (
        peak.value
        * to_watts[peak.dimension]
        / to_watts[Dimension(profile.quantity)]
        / profile.discharging.peak
    )
