"""Linear least squares for y = sum(surface_j(SOC, T) * feature_j), with smooth surfaces on shared knots.

Smoothness is a prior, so knots that the data never reach take their values from their neighbours.
Unknowns are ordered by SOC knot, which makes the normal equations banded.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, optimize, sparse

from estimators.base import Floats

TEMPERATURE_STEP_K = 5.0
MAX_TEMPERATURE_KNOTS = 16
EMPTY_SOC = 0.1
MAX_PIVOTS = 25
FLATTEST_OCV_V = 0.01
"""Per unit of SOC."""


@dataclass(frozen=True)
class Knots:
    soc: Floats
    temperature_c: Floats

    @classmethod
    def covering(
        cls,
        soc: Floats,
        temperature_c: Floats,
        soc_step: float,
        temperature_step_k: float = TEMPERATURE_STEP_K,
    ) -> "Knots":
        """They lie closer at both ends of SOC, where OCV bends most."""
        fine = np.linspace(soc.min(), soc.max(), 1001)
        density = (
            1.0 + 3.0 * np.exp((fine[0] - fine) / 0.05) + 5.0 * np.exp((fine - fine[-1]) / 0.015)
        ) / soc_step
        count = np.cumsum(density) * (fine[1] - fine[0])
        soc_knots = np.interp(np.linspace(count[0], count[-1], math.ceil(count[-1]) + 1), count, fine)
        coldest, warmest = np.quantile(temperature_c, [0.001, 0.999])
        if warmest - coldest < TEMPERATURE_STEP_K / 2:
            return cls(soc_knots, np.array([np.mean(temperature_c)]))
        steps = np.clip(round((warmest - coldest) / temperature_step_k), 1, MAX_TEMPERATURE_KNOTS - 1)
        return cls(soc_knots, np.linspace(coldest, warmest, steps + 1))

    @property
    def count(self) -> int:
        return len(self.soc) * len(self.temperature_c)


@dataclass(frozen=True)
class Prior:
    """Standard deviations of a surface, in units of its `scale`. Infinity leaves that aspect free."""

    scale: Floats | float = 1.0
    """One value, or one for each temperature knot."""
    mean: float = 0.0
    size: float = np.inf
    """Of its distance from `mean`."""
    by_soc: float = np.inf
    """Of its change over the whole of SOC, as a random walk."""
    bend: float = np.inf
    """Likewise of its slope, in the middle of SOC. Far more is allowed at the ends."""
    by_temperature: float = np.inf
    """Of its change over 10 K."""
    twist: float = np.inf
    """Of the change over the whole of SOC of its change over 10 K."""
    when_empty: float = 1.0
    """How many times as large all these are at SOC 0."""
    positive: bool = True

    def precision(self, knots: Knots) -> sparse.csr_array:
        freedom = 1.0 + (self.when_empty - 1.0) * np.exp(-np.maximum(knots.soc, 0.0) / EMPTY_SOC)
        soc_level, soc_slope, soc_bend = _roughness(knots.soc, freedom)
        level, slope, _ = _roughness(knots.temperature_c / 10.0, np.ones(len(knots.temperature_c)))
        penalty = sparse.kron(
            soc_level / self.size**2 + soc_slope / self.by_soc**2 + soc_bend / self.bend**2, level
        ) + sparse.kron(soc_level / self.by_temperature**2 + soc_slope / self.twist**2, slope)
        unscale = sparse.diags_array(1.0 / np.resize(self.scale, knots.count))
        return unscale @ penalty @ unscale


def _roughness(knots: Floats, freedom: Floats) -> list[sparse.csr_array]:
    """Quadratic forms for a curve's mean square, and the integrals of its squared slope and curvature."""
    widths = np.diff(knots)[:, None]
    slope = np.diff(np.eye(len(knots)), axis=0) / widths
    spans = (widths[1:] + widths[:-1]) / 2
    bend = np.diff(slope, axis=0) / np.sqrt(spans) * (spans / widths.max(initial=0.0)) ** 2
    level = np.diag(1.0 / freedom**2) / len(knots)
    forms = level, slope.T @ (slope * widths / (freedom[1:] * freedom[:-1])[:, None]), bend.T @ bend
    return [sparse.csr_array(form) for form in forms]


def _neighbours(knots: Floats, values: Floats) -> tuple[NDArray[np.intp], Floats]:
    """The two knots around each value, and their shares in it."""
    position = np.interp(values, knots, np.arange(len(knots)))
    below = np.minimum(position.astype(np.intp), max(len(knots) - 2, 0))
    share = position - below
    return np.stack([below, np.minimum(below + 1, len(knots) - 1)], 1), np.stack([1.0 - share, share], 1)


class Regression:
    """The places of the observations and the priors, ready for any features, targets and weights."""

    def __init__(self, knots: Knots, soc: Floats, temperature_c: Floats, priors: Sequence[Prior]) -> None:
        self.knots, self._places = knots, (soc, temperature_c)
        soc_knots, soc_shares = _neighbours(knots.soc, soc)
        temperature_knots, temperature_shares = _neighbours(knots.temperature_c, temperature_c)
        corners = soc_knots[:, :, None] * len(knots.temperature_c) + temperature_knots[:, None, :]
        self._corners = corners.reshape(-1, 4)
        self._shares = (soc_shares[:, :, None] * temperature_shares[:, None, :]).reshape(-1, 4)
        order = np.argsort(self._corners[:, 0], kind="stable")
        self._cells = np.split(order, np.flatnonzero(np.diff(self._corners[order, 0])) + 1)
        self._positive = np.tile([prior.positive for prior in priors], knots.count)
        self._at_zero = np.zeros_like(self._positive)
        self._prior, self._prior_moments = self._banded_prior(priors)

    def with_priors(self, priors: Sequence[Prior]) -> "Regression":
        return Regression(self.knots, *self._places, priors)

    def _banded_prior(self, priors: Sequence[Prior]) -> tuple[Floats, Floats]:
        """The normal equations of the priors alone. Entry (i, j) is at [i - j, j], as LAPACK has it."""
        count = len(priors)
        unknowns = self.knots.count * count
        bands = np.zeros((min((2 * len(self.knots.temperature_c) + 1) * count, unknowns), unknowns))
        moments = np.zeros(unknowns)
        for index, prior in enumerate(priors):
            precision = prior.precision(self.knots)
            moments[index::count] = precision @ np.resize(prior.mean * prior.scale, self.knots.count)
            lower = sparse.tril(precision, format="coo")
            bands[(lower.row - lower.col) * count, lower.col * count + index] = lower.data
        return bands, moments

    def solve(self, features: Floats, target: Floats, weight: Floats) -> Floats:
        """The surfaces, as [feature, temperature knot, SOC knot]. A weight is an inverse variance."""
        count = features.shape[1]
        bands, moments = self._prior.copy(), self._prior_moments.copy()
        for rows in self._cells:
            design = (self._shares[rows, :, None] * features[rows, None, :]).reshape(len(rows), -1)
            unknowns = (self._corners[rows[0], :, None] * count + np.arange(count)).ravel()
            weighted = design.T * weight[rows]
            i, j = np.nonzero(unknowns[:, None] >= unknowns)
            np.add.at(bands, (unknowns[i] - unknowns[j], unknowns[j]), (weighted @ design)[i, j])
            np.add.at(moments, unknowns, weighted @ target[rows])
        solution = self._solve_positive(bands, moments)
        return solution.reshape(len(self.knots.soc), -1, count).T.copy()

    def _solve_positive(self, bands: Floats, moments: Floats) -> Floats:
        """Block pivoting: pin what goes negative, free what pulls upwards, until nothing changes.

        A stiff spring does the pinning, so the sign of a pinned unknown shows which way it pulls.
        """
        diagonal = bands[0].copy()
        for _ in range(MAX_PIVOTS):
            bands[0] = diagonal * np.where(self._at_zero, 1e8, 1.0)
            solution: Floats = linalg.solveh_banded(bands, moments, lower=True, check_finite=False)
            negative = self._positive & (solution < 0.0)
            if np.array_equal(negative, self._at_zero):
                break
            self._at_zero = negative
        return np.where(negative, 0.0, solution)

    def values(self, surfaces: Floats) -> Floats:
        """Each surface at each observation, as [observation, surface]."""
        by_knot = surfaces.T.reshape(self.knots.count, -1)
        values: Floats = np.einsum("nc,ncs->ns", self._shares, by_knot[self._corners])
        return values

    def predict(self, surfaces: Floats, features: Floats) -> Floats:
        predicted: Floats = np.einsum("ns,ns->n", self.values(surfaces), features)
        return predicted


def rising(soc: Floats, ocv_v: Floats) -> Floats:
    """The nearest OCV surface that rises with SOC, and so has an inverse."""
    ramp_v = FLATTEST_OCV_V * soc
    return np.array([optimize.isotonic_regression(row - ramp_v).x + ramp_v for row in ocv_v])
