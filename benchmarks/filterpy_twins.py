"""filterpy's filters on a Cellbench model: the tests' oracle, and the baseline for speed.

The model is written again here in plain Python, for one temperature and logs with no missing readings.
"""

import math
from bisect import bisect_right
from typing import Any

import numpy as np
from filterpy.kalman import (
    CubatureKalmanFilter,
    ExtendedKalmanFilter,
    MerweScaledSigmaPoints,
    UnscentedKalmanFilter,
)
from filterpy.kalman.CubatureKalmanFilter import spherical_radial_sigmas

from estimators.base import Floats
from estimators.filters.settings import Kalman, Unscented
from estimators.model import CellModel


class Twin:
    """`step` returns SOC and its standard deviation."""

    def __init__(self, model: CellModel, soc: float, settings: Kalman, kalman: Any) -> None:
        circuit = model.to_json()["circuit"]
        self._knots: list[float] = circuit["soc"]
        self._ocv_v: list[float] = circuit["ocv_v"][0]
        self._r0_ohm: list[float] = circuit["r0_ohm"][0]
        self._pairs = [(pair["r_ohm"][0], pair["tau_s"][0]) for pair in circuit["pairs"]]
        self._capacity_as = 3600 * model.capacity_ah
        self._time_s: float | None = None
        self._q = np.diag([settings.q, *[settings.q_rc] * model.pairs])
        self.kalman = kalman
        kalman.x = np.array([soc, *[0.0] * model.pairs])
        kalman.P = np.diag([settings.p0, *[settings.p0_rc] * model.pairs])
        kalman.R = np.array([[settings.r]])

    def step(self, time_s: float, current_a: float, voltage_v: float) -> tuple[float, float]:
        elapsed_s = 0.0 if self._time_s is None else time_s - self._time_s
        self._time_s = time_s
        moved = current_a * elapsed_s / self._capacity_as
        knot, share = self._locate(self.kalman.x.item(0) + moved)
        share = min(max(share, 0.0), 1.0)

        def read(row: list[float]) -> float:
            return row[knot] + share * (row[knot + 1] - row[knot])

        kept = [math.exp(-elapsed_s / read(tau_s)) for _, tau_s in self._pairs]
        driven = [(1 - a) * read(r_ohm) * current_a for a, (r_ohm, _) in zip(kept, self._pairs, strict=True)]
        self._a, self._bu = np.array([1.0, *kept]), np.array([moved, *driven])
        self._ohmic_v = read(self._r0_ohm) * current_a
        self.kalman.Q = self._q * elapsed_s
        self._filter(voltage_v)
        return self.kalman.x.item(0), math.sqrt(self.kalman.P[0, 0])

    def _filter(self, voltage_v: float) -> None:
        raise NotImplementedError

    def _locate(self, soc: float) -> tuple[int, float]:
        knot = min(max(bisect_right(self._knots, soc) - 1, 0), len(self._knots) - 2)
        return knot, (soc - self._knots[knot]) / (self._knots[knot + 1] - self._knots[knot])

    def transition(self, x: Floats, _: float) -> Floats:
        moved: Floats = self._a * x + self._bu
        return moved

    def voltage(self, x: Floats) -> Floats:
        soc, *pairs_v = x.tolist()
        knot, share = self._locate(soc)
        ocv_v = self._ocv_v[knot] + share * (self._ocv_v[knot + 1] - self._ocv_v[knot])
        return np.array([ocv_v + sum(pairs_v) + self._ohmic_v])

    def jacobian(self, x: Floats) -> Floats:
        knot, _ = self._locate(x.item(0))
        slope = (self._ocv_v[knot + 1] - self._ocv_v[knot]) / (self._knots[knot + 1] - self._knots[knot])
        return np.array([[slope, *[1.0] * len(self._pairs)]])


class ExtendedTwin(Twin):
    def __init__(self, model: CellModel, soc: float, settings: Kalman) -> None:
        super().__init__(model, soc, settings, ExtendedKalmanFilter(1 + model.pairs, 1))
        self.kalman.B = np.eye(1 + model.pairs)

    def _filter(self, voltage_v: float) -> None:
        self.kalman.F = np.diag(self._a)
        self.kalman.predict(self._bu)
        self.kalman.update(voltage_v, self.jacobian, self.voltage)


class UnscentedTwin(Twin):
    def __init__(self, model: CellModel, soc: float, settings: Unscented) -> None:
        n = 1 + model.pairs
        points = MerweScaledSigmaPoints(n, settings.alpha, settings.beta, settings.kappa)
        kalman = UnscentedKalmanFilter(n, 1, 1.0, hx=self.voltage, fx=self.transition, points=points)
        super().__init__(model, soc, settings, kalman)

    def _filter(self, voltage_v: float) -> None:
        self.kalman.predict()
        self.kalman.update(voltage_v)


class CubatureTwin(Twin):
    def __init__(self, model: CellModel, soc: float, settings: Kalman) -> None:
        kalman = CubatureKalmanFilter(1 + model.pairs, 1, 1.0, hx=self.voltage, fx=self.transition)
        super().__init__(model, soc, settings, kalman)

    def _filter(self, voltage_v: float) -> None:
        self.kalman.predict()
        # filterpy keeps the points from before Q was added. The cubature filter as published draws new ones.
        self.kalman.sigmas_f = spherical_radial_sigmas(self.kalman.x, self.kalman.P)
        self.kalman.update(np.array([voltage_v]))
