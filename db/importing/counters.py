"""One net counter from a cycler's own: signed or not, single or paired, running on or reset."""

import numpy as np

from db.importing.measurements import Findings, Flags, Floats
from db.importing.quantities import key_of
from db.importing.table import Table
from db.importing.timeline import filled_forward

_AGREEMENT = 2.0  # Coarse sampling can put the integral this far off; a wrong unit puts it further.
_REST_SHARE = 0.01


def net_counter(
    table: Table, quantity: str, flow: Floats, starts: Flags, findings: Findings
) -> Floats | None:
    """The counter of "charge" or "energy", whose `flow` is current or power. None if there is no good one."""
    numbers = table.numbers
    single, pair = numbers.get(quantity), (f"{quantity}_in", f"{quantity}_out")
    if (
        single is not None
        and table.vendor.verbatim
        and key_of(table.columns[quantity].header).startswith("net")
    ):
        return single
    if np.isnan(flow).all() or len(flow) < 2:
        return None
    meter = _Meter(numbers["time"], filled_forward(flow), starts)
    choices = []
    if all(name in numbers for name in pair):
        into, out = (meter.rising(np.abs(filled_forward(numbers[name]))) for name in pair)
        choices.append((pair[0], into - out, np.isnan(numbers[pair[0]] + numbers[pair[1]])))
    if single is not None:
        choices.append((quantity, meter.best_reading(filled_forward(single)), np.isnan(single)))
    for _, net, missing in choices:
        if meter.agrees_with(net):
            return np.where(missing, np.nan, net)
    if choices and quantity == "charge":
        findings.warn(
            f"{table.columns[choices[0][0]].header} disagrees with the current over time, and is not used. "
            "Check the units of time and current"
        )
    return None


class _Meter:
    """What the sampled flow says that a counter should do in each interval, in hours times the flow."""

    def __init__(self, time_s: Floats, flow: Floats, starts: Flags) -> None:
        hours = np.diff(time_s) / 3600
        self._flow = flow
        self._starts = starts[1:]
        self._expected = hours * (flow[:-1] + flow[1:]) / 2
        self._most = hours * np.maximum(np.abs(flow[:-1]), np.abs(flow[1:]))
        self._least = hours * np.minimum(np.abs(flow[:-1]), np.abs(flow[1:])) * (flow[:-1] * flow[1:] > 0)
        self._active = np.maximum(np.abs(flow[:-1]), np.abs(flow[1:])) > _REST_SHARE * np.abs(flow).max()

    def rising(self, counter: Floats) -> Floats:
        """A counter that only rises, without its resets."""
        before, after = counter[:-1], counter[1:]
        fell = after < before * np.where(self._starts, 1 - 1e-6, 0.5)
        return _carried_over(counter, fell)

    def best_reading(self, counter: Floats) -> Floats:
        """The counter as signed either way or as a magnitude, whichever follows the flow best."""
        before, after = counter[:-1], counter[1:]
        reach = 1.5 * self._most
        resets = (np.abs(after) <= reach) & (np.abs(after - before) > reach + np.abs(after))
        signed = _carried_over(counter, resets & (self._starts | (np.abs(before) > 10 * reach)))
        ways = np.sign(np.where(self._flow[1:] != 0, self._flow[1:], self._flow[:-1]))
        moves = np.diff(self.rising(np.abs(counter))) * ways
        unsigned = np.cumsum(np.append(abs(counter[0]) * np.sign(self._flow[0]), moves))
        errors = [
            np.abs(np.diff(net) - self._expected)[self._active].sum() for net in (signed, -signed, unsigned)
        ]
        errors[2] *= 1.1  # On a tie the signed counter wins: it also counts what a gap in the log hides.
        return (signed, 0.0 - signed, unsigned)[int(np.argmin(errors))]

    def agrees_with(self, net: Floats) -> bool:
        counted = (np.diff(net) * np.sign(self._expected))[self._active].sum()
        least, most = self._least[self._active].sum(), self._most[self._active].sum()
        return bool(least / _AGREEMENT <= counted <= most * _AGREEMENT)


def _carried_over(counter: Floats, resets: Flags) -> Floats:
    return np.asarray(counter + np.append(0.0, np.cumsum(np.where(resets, counter[:-1], 0.0))))
