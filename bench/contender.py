"""An estimator whose failure is noted instead of raised, live and in replay."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from estimators.base import Estimates, Estimator, Floats
from estimators.errors import EstimatorError, EstimatorFailure
from estimators.registry import Spec
from estimators.scores import Scorer


def final_parameters(estimates: Estimates) -> dict[str, float]:
    last = {name: float(values[-1]) for name, values in estimates.parameters.items() if len(values)}
    return {name: value for name, value in last.items() if math.isfinite(value)}


class Contender:
    """One estimator among several. Whatever goes wrong in it, the others go on."""

    def __init__(self, spec: Spec, make: Callable[[Spec], Estimator]) -> None:
        self.label = spec.label
        self.scorer = Scorer()
        self._estimator: Estimator | None = None
        self.failure: str | None = None
        self._parameters: dict[str, float] = {}
        try:
            self._estimator = make(spec)
        except EstimatorFailure as error:
            self.failure = str(error)

    def run(self, time_s: Floats, current_a: Floats, voltage_v: Floats, celsius: Floats) -> Estimates | None:
        if self._estimator is None or self.failure:
            return None
        try:
            estimates = self._estimator.run(time_s, current_a, voltage_v, celsius)
        except Exception as error:
            self.failure = _describe(error)
            return None
        if len(lost := np.flatnonzero(~np.isfinite(estimates.soc))):
            self.failure = f"it gave no SOC at {time_s[lost[0]]:.0f} s"
        self._parameters = final_parameters(estimates)
        return estimates

    def outcome(self) -> dict[str, Any]:
        """A failed estimator has no scores, which would flatter it."""
        if self._estimator is None or self.failure:
            return {"failure": self.failure}
        try:
            warnings = self._estimator.warnings()
        except Exception as error:
            return {"failure": _describe(error)}
        scores = self.scorer.scores().to_json()
        return {"scores": scores, "warnings": warnings, "final_parameters": self._parameters}

    def close(self) -> None:
        if self._estimator is not None:
            self._estimator.close()


def _describe(error: Exception) -> str:
    ours = isinstance(error, EstimatorError | EstimatorFailure)
    return str(error) if ours else f"{type(error).__name__}: {error}"
