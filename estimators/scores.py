"""How far estimates are from the reference. A point is 0.01 of SOC."""

import math
from dataclasses import asdict, dataclass

import numpy as np

from estimators.base import Estimates, Floats

CONVERGED_POINTS = 2.0


@dataclass(frozen=True)
class Scores:
    """Over every sample that has a reference, convergence included. What cannot be told is None."""

    sample_count: int
    rmse_points: float | None
    mae_points: float | None
    max_error_points: float | None
    converge_s: float | None
    """From the first sample until the error stays within 2 points. None if it ends outside."""
    voltage_rmse_v: float | None
    coverage: float | None
    """The share of samples whose three-sigma band holds the reference."""
    band_points: float | None
    """The mean of three sigma, which is half the band's width."""

    def to_json(self) -> dict[str, float | None]:
        return asdict(self)


class _Mean:
    def __init__(self) -> None:
        self.count = 0
        self._total = 0.0

    def add(self, values: Floats) -> None:
        self.count += len(values)
        self._total += float(values.sum())

    def value(self) -> float | None:
        return self._total / self.count if self.count else None

    def root(self) -> float | None:
        return math.sqrt(self._total / self.count) if self.count else None


class Scorer:
    """Scores a run a piece at a time, in constant memory."""

    def __init__(self) -> None:
        self._squared, self._absolute, self._voltage, self._held, self._band = (_Mean() for _ in range(5))
        self._largest = 0.0
        self._start_s: float | None = None
        self._within_since_s: float | None = None

    def add(self, time_s: Floats, reference: Floats | None, estimates: Estimates, voltage_v: Floats) -> None:
        voltage_error_v = estimates.voltage_v - voltage_v
        self._voltage.add(voltage_error_v[np.isfinite(voltage_error_v)] ** 2)
        if reference is None:
            return
        error = 100 * np.abs(estimates.soc - reference)
        scored = np.isfinite(error)
        if not scored.any():
            return
        error, band = error[scored], 300 * estimates.soc_std[scored]
        self._squared.add(error**2)
        self._absolute.add(error)
        self._largest = max(self._largest, float(error.max()))
        banded = np.isfinite(band)
        self._band.add(band[banded])
        self._held.add((error <= band)[banded].astype(np.float64))
        self._follow_convergence(time_s[scored], error)

    def _follow_convergence(self, time_s: Floats, error: Floats) -> None:
        if self._start_s is None:
            self._start_s = float(time_s[0])
        outside = np.flatnonzero(error > CONVERGED_POINTS + 1e-9)  # 0.82 - 0.80 is a hair over 0.02.
        if len(outside):
            after = outside[-1] + 1
            self._within_since_s = float(time_s[after]) if after < len(time_s) else None
        elif self._within_since_s is None:
            self._within_since_s = float(time_s[0])

    def scores(self) -> Scores:
        since_s, start_s = self._within_since_s, self._start_s
        return Scores(
            sample_count=self._squared.count,
            rmse_points=self._squared.root(),
            mae_points=self._absolute.value(),
            max_error_points=self._largest if self._squared.count else None,
            converge_s=None if since_s is None or start_s is None else since_s - start_s,
            voltage_rmse_v=self._voltage.root(),
            coverage=self._held.value(),
            band_points=self._band.value(),
        )


def score(time_s: Floats, reference: Floats | None, estimates: Estimates, voltage_v: Floats) -> Scores:
    """Without a reference, only the voltage is scored."""
    scorer = Scorer()
    scorer.add(time_s, reference, estimates, voltage_v)
    return scorer.scores()
