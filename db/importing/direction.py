"""Which way the current flows, checked against the voltage, which rises on charge and falls on discharge."""

import re

import numpy as np
from numpy.typing import NDArray

from db.importing.measurements import Findings, Flags, Floats, Integers, Sign

_DISCHARGE = re.compile(r"(?i)(?<![a-z])d(?![a-z])|dis|dch|dsg|dsch|d[eé]charg|descarg|entlad|放电")
_REST_SHARE = 0.02  # Of the peak current.
_JUMP_SHARE = 0.1
_FEW_JUMPS = 4
_JUMP_V = 0.002
_TREND_V = 0.01
_DECISIVE_V = 0.03
_SWING_SHARE = 0.07  # Of the voltage: more than self-heating or relaxation explain.
_DECISIVE_SHARE = 0.8  # Of the evidence.
_DOUBTFUL_SHARE = 0.35


def signed_current(
    current_a: Floats,
    voltage_v: Floats,
    modes: NDArray[np.object_] | None,
    starts: Flags,
    sign: Sign,
    findings: Findings,
) -> Floats:
    """The current with charge positive."""
    if sign is Sign.DISCHARGE_POSITIVE:
        current_a = 0.0 - current_a
    elif modes is not None and _is_never_negative(current_a):
        current_a = _signed_by_mode(current_a, modes)
    known = ~np.isnan(current_a + voltage_v)
    if known.sum() < 2 or not current_a[known].any():
        return current_a
    if sign is Sign.FROM_VOLTAGE:
        directions = np.full(len(current_a), np.nan)
        directions[known] = _directions(current_a[known], voltage_v[known], starts[known])
        return np.asarray(np.abs(current_a) * directions + 0.0)
    return 0.0 - current_a if _is_reversed(current_a[known], voltage_v[known], sign, findings) else current_a


def _signed_by_mode(current_a: Floats, modes: NDArray[np.object_]) -> Floats:
    discharging = np.isin(modes, [mode for mode in set(modes) if _DISCHARGE.search(mode)])
    if not (current_a[discharging] > 1e-3 * np.nanmax(current_a)).any():
        return current_a
    return np.where(discharging, 0.0 - np.abs(current_a), current_a)


def _is_reversed(current_a: Floats, voltage_v: Floats, sign: Sign, findings: Findings) -> bool:
    jumps = _jumps_v(current_a, voltage_v)
    if sign is Sign.AUTO and _is_never_negative(current_a) and _goes_both_ways(current_a, voltage_v, jumps):
        raise findings.error(
            "the current is never negative, yet the voltage shows both charge and discharge, so its sign is "
            "missing. Name a column that tells them apart with --column mode=HEADER, or pass "
            "--sign from-voltage to give each step the direction in which its voltage moves. If it is all "
            "one direction after all, pass --sign charge-positive or --sign discharge-positive"
        )
    evidence = np.concatenate([jumps, _trends_v(current_a, voltage_v)])
    total = np.abs(evidence).sum()
    against = -evidence[evidence < 0].sum() / total if total > 2 * _JUMP_V else 0.0
    if against >= _DECISIVE_SHARE and total > _DECISIVE_V and sign is Sign.AUTO:
        findings.warn(
            "the voltage rises with negative current and falls with positive, so the file uses the opposite "
            "sign convention and the current is reversed. --sign charge-positive keeps it as it is"
        )
        return True
    if against >= _DOUBTFUL_SHARE:
        findings.warn(
            "the voltage tends to fall on charge or rise on discharge: check the sign, and see --sign"
        )
    return False


def _is_never_negative(current_a: Floats) -> bool:
    """Apart from an offset at rest."""
    return bool(np.nanmin(current_a) >= -1e-3 * np.nanmax(current_a))


def _flowing(current_a: Floats) -> Floats:
    """The sign of the current, and zero at rest."""
    return np.where(np.abs(current_a) > _REST_SHARE * np.abs(current_a).max(), np.sign(current_a), 0.0)


def _stretches(flowing: Floats, starts: Flags | None = None) -> tuple[Integers, Integers]:
    """The first and last row of each stretch in one direction or at rest."""
    changes = np.diff(flowing) != 0
    edges = np.flatnonzero(changes if starts is None else changes | starts[1:])
    return np.append(0, edges + 1), np.append(edges, len(flowing) - 1)


def _jumps_v(current_a: Floats, voltage_v: Floats) -> Floats:
    """The voltage's jump at each jump of the current: positive where they go the same way."""
    current_change, voltage_change = np.diff(current_a), np.diff(voltage_v)
    clear = (np.abs(current_change) > _JUMP_SHARE * np.abs(current_a).max()) & (
        np.abs(voltage_change) > _JUMP_V
    )
    return np.asarray(np.sign(current_change[clear]) * voltage_change[clear])


def _trends_v(current_a: Floats, voltage_v: Floats) -> Floats:
    """How far the voltage follows the current over each stretch, unless a falling current explains it."""
    flowing = _flowing(current_a)
    first, last = _stretches(flowing)
    before = np.maximum(first - 1, 0)
    trends = flowing[first] * (voltage_v[last] - voltage_v[before])
    sustained = flowing[first] * (current_a[last] - 0.9 * current_a[before]) >= 0
    return np.asarray(trends[sustained & (np.abs(trends) > _TREND_V)])


def _goes_both_ways(current_a: Floats, voltage_v: Floats, jumps: Floats) -> bool:
    """Whether the voltage shows both directions, in its jumps or in its swings at a steady current."""
    along, against = (int((way * jumps > _TREND_V).sum()) for way in (1, -1))
    if min(along, against) >= max(_FEW_JUMPS, 0.1 * (along + against)):
        return True
    trends = _trends_v(current_a, voltage_v)
    rise_v, fall_v = _largest_swings_v(current_a, voltage_v)
    rise_v, fall_v = float(trends.max(initial=rise_v)), -float(trends.min(initial=-fall_v))
    swing_v = max(_SWING_SHARE * float(np.median(voltage_v)), _DECISIVE_V)
    return rise_v > swing_v and (fall_v > swing_v or against >= max(_FEW_JUMPS, along))


def _largest_swings_v(current_a: Floats, voltage_v: Floats) -> tuple[float, float]:
    """The largest rise and the largest fall of the voltage while the current is steady."""
    level = np.abs(np.diff(current_a)) <= _JUMP_SHARE * np.abs(current_a[1:])
    inside = np.append(level, True) & np.append(True, level) & (_flowing(current_a) > 0)
    first, last = _stretches(inside.astype(np.float64))
    high, low = np.maximum.reduceat(voltage_v, first), np.minimum.reduceat(voltage_v, first)
    # A falling discharge current lets the voltage rise too, but not up to a hold at the top of its range.
    sustained = current_a[last] >= (1 - _JUMP_SHARE) * np.maximum.reduceat(current_a, first)
    held = voltage_v[last] > voltage_v.max() - _DECISIVE_V
    rises = np.maximum(high - voltage_v[first], voltage_v[last] - low)[inside[first] & (sustained | held)]
    falls = np.maximum(voltage_v[first] - low, high - voltage_v[last])[inside[first]]
    return float(rises.max(initial=0.0)), float(falls.max(initial=0.0))


def _directions(current_a: Floats, voltage_v: Floats, starts: Flags) -> Floats:
    """+1 or -1 for each row, by the way that its step's voltage moves. A voltage hold keeps the last one."""
    first, last = _stretches(_flowing(np.abs(current_a)), starts)
    moves = voltage_v[last] - voltage_v[np.maximum(first - 1, 0)]
    after_rest = np.append(True, _flowing(current_a)[last[:-1]] == 0)
    clear = (_flowing(current_a)[first] != 0) & (after_rest | (np.abs(moves) > _DECISIVE_V))
    latest = np.maximum.accumulate(np.where(clear, np.arange(len(first)), clear.argmax()))
    return np.repeat(np.where(moves[latest] < 0, -1.0, 1.0), last - first + 1)
