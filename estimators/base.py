"""The interface that every estimator shares.

Positive current charges. A sample's current is taken to have flowed since the sample before it, because
cyclers and the control loop measure first and then change the setpoint. A missing reading is NaN.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from estimators.errors import EstimatorError

Floats = NDArray[np.float64]


class Estimate(NamedTuple):
    """One sample's result. What a method cannot tell is NaN."""

    soc: float
    soc_std: float
    voltage_v: float
    """The terminal voltage, predicted before the measured one was used."""
    parameters: Mapping[str, float]


@dataclass(frozen=True)
class Estimates:
    """`Estimate` for many samples."""

    soc: Floats
    soc_std: Floats
    voltage_v: Floats
    parameters: Mapping[str, Floats] = field(default_factory=dict)


@dataclass(frozen=True)
class Log:
    """A run with its reference SOC, to fit or train on. Estimators never receive one."""

    name: str
    time_s: Floats
    current_a: Floats
    voltage_v: Floats
    temperature_c: Floats
    """The cell's where it was measured, else the chamber's."""
    soc: Floats
    capacity_ah: float
    fingerprint: str = ""
    """Identifies the measurements, so that a score on a run that was fitted can be flagged."""


def as_samples(
    time_s: ArrayLike, current_a: ArrayLike, voltage_v: ArrayLike, temperature_c: ArrayLike
) -> Floats:
    """One row for each sample. A single number stands for a constant reading."""
    try:
        samples = np.empty((len(np.atleast_1d(time_s)), 4))
        for column, values in enumerate((time_s, current_a, voltage_v, temperature_c)):
            samples[:, column] = values
    except (TypeError, ValueError) as error:
        raise EstimatorError(
            f"time, current, voltage and temperature must be numbers, as many of each: {error}"
        ) from error
    return samples


class Estimator(ABC):
    """Any split of a log into `step` and `run` calls gives the same numbers, bit for bit."""

    @abstractmethod
    def step(self, time_s: float, current_a: float, voltage_v: float, temperature_c: float) -> Estimate:
        """Take one sample."""

    @abstractmethod
    def run(
        self, time_s: ArrayLike, current_a: ArrayLike, voltage_v: ArrayLike, temperature_c: ArrayLike
    ) -> Estimates:
        """Take many samples, carrying on from the last."""

    @abstractmethod
    def save_state(self) -> dict[str, Any]:
        """Everything that changes with samples, as JSON-ready values."""

    @abstractmethod
    def restore_state(self, state: Mapping[str, Any]) -> None: ...

    def warnings(self) -> list[str]:
        """What the user should know about the estimates so far."""
        return []

    def close(self) -> None:  # noqa: B027 - only a user's estimator holds anything
        """Release what it holds. It takes no more samples afterwards."""
