"""Identification pulse by pulse, with a polynomial OCV (Takyi-Aninakwa et al. 2022, equations 2 to 4)."""

from collections.abc import Sequence

import numpy as np
from scipy import optimize

from estimators.base import Floats
from estimators.errors import EstimatorError
from estimators.fitting.evidence import Trace, by_chamber
from estimators.fitting.pulses import Pulse, PulseSet, find_pulse_sets, nearest_1c
from estimators.fitting.surfaces import rising
from estimators.model_file import pack

OCV_ORDER = 7
FEWEST_SETS = 3
SOC_KNOTS = 51
LONGEST_RELAXATION_S = 600.0
EDGE_SAMPLES = 3


def fit_pulses(traces: Sequence[Trace], pairs: int) -> Floats:
    """The plain circuit, with a temperature knot for each chamber temperature that has pulses."""
    found = [[each for trace in group for each in find_pulse_sets(trace)] for group in by_chamber(traces)]
    chambers = [sets for sets in found if len({round(each[0].soc, 2) for each in sets}) >= FEWEST_SETS]
    if not chambers:
        raise EstimatorError(
            f"the pulse method needs HPPC pulses after a rest at {FEWEST_SETS} or more SOCs, and these runs "
            f"have them at {max(map(len, found), default=0)}. The default method takes any run"
        )
    chambers.sort(key=_temperature_c)
    tested = [pulses[0].soc for sets in chambers for pulses in sets]
    soc = np.linspace(min(tested), max(tested), SOC_KNOTS)
    grids = np.stack([_curves(sets, soc, pairs) for sets in chambers], axis=1)
    return pack(soc, [_temperature_c(sets) for sets in chambers], [rising(soc, grids[0]), *grids[1:]])


def _temperature_c(sets: Sequence[PulseSet]) -> float:
    return float(np.mean([pulses[0].temperature_c for pulses in sets]))


def _curves(sets: Sequence[PulseSet], soc: Floats, pairs: int) -> Floats:
    """OCV, R0, and each pair's resistance and time constant, at each of `soc`."""
    sets = sorted(sets, key=lambda pulses: pulses[0].soc)
    tested = np.array([pulses[0].soc for pulses in sets])
    order = min(OCV_ORDER, len(np.unique(tested.round(2))) - 1)
    polynomial = np.polynomial.Polynomial.fit(tested, [pulses[0].rest_v for pulses in sets], order)
    inside = np.clip(soc, tested[0], tested[-1])  # A polynomial is wild outside its data.
    ocv_v = polynomial(inside) + polynomial.deriv()(inside) * (soc - inside)
    chosen = [nearest_1c(pulses, -1.0) or pulses[0] for pulses in sets]
    parameters = np.array([_identify(pulse, pairs) for pulse in chosen])
    return np.array([ocv_v, *(np.interp(soc, tested, column) for column in parameters.T)])


def _identify(pulse: Pulse, pairs: int) -> list[float]:
    trace = pulse.trace
    _, on_v = _edge(trace.voltage_v, pulse.before)
    relaxing, off_v = _edge(trace.voltage_v, pulse.end)
    r0_ohm = max((on_v - off_v) / (2.0 * pulse.current_a), 0.0)

    rest = slice(relaxing, pulse.rest_end + 1)
    time_s = trace.time_s[rest] - trace.time_s[relaxing]
    usable = (time_s <= LONGEST_RELAXATION_S) & (np.abs(trace.soc[rest] - trace.soc[relaxing]) < 0.002)
    usable[-1] = False  # It may have been read after the next pulse began.
    if usable.sum() < 2 * pairs + 2 or time_s[usable][-1] <= 0.0:
        raise EstimatorError(f"{trace.name} has too few samples after its pulse at SOC {pulse.soc:.2f}")
    sizes_ohm, taus_s = _exponentials(time_s[usable], trace.voltage_v[rest][usable] / pulse.current_a, pairs)
    # The paper divides by the current alone, which holds only for a pulse that is long beside tau.
    r_ohm = sizes_ohm / -np.expm1(-pulse.duration_s / taus_s)
    return [r0_ohm, *np.column_stack([r_ohm, taus_s]).ravel()]


def _edge(voltage_v: Floats, last: int) -> tuple[int, float]:
    """The first sample after a jump of voltage, and the jump. It may lead or lag that of the current."""
    first = max(last - 1, 0)
    jumps_v = np.diff(voltage_v[first : last + EDGE_SAMPLES + 1])
    large = np.flatnonzero(np.abs(jumps_v) >= 0.5 * np.abs(jumps_v).max())
    before, after = first + large[0], first + min(large[-1], large[0] + 1) + 1
    return int(after), float(voltage_v[after] - voltage_v[before])


def _exponentials(time_s: Floats, values: Floats, count: int) -> tuple[Floats, Floats]:
    """The sizes and time constants of a constant plus `count` decays, fastest first."""

    def solve(log_taus: Floats) -> tuple[Floats, Floats]:
        decays = np.exp(-time_s[:, None] / np.exp(log_taus))
        decays, centred = decays - decays.mean(axis=0), values - values.mean()
        sizes = optimize.nnls(decays, centred)[0]
        return sizes, (decays @ sizes - centred) / (np.ptp(values) + 1e-12)

    bounds = np.log([time_s[time_s > 0.0][0] / 2.0, time_s[-1]])
    start = np.linspace(bounds[0], bounds[1], count + 2)[1:-1]
    log_taus = np.sort(optimize.least_squares(lambda x: solve(x)[1], start, bounds=bounds).x)
    return solve(log_taus)[0], np.exp(log_taus)
