"""The base of estimators whose work is done by a compiled kernel.

A kernel is `kernel(samples, results, states, *constants)`, and loops over the samples:

- `samples[k]` is time, current, voltage and temperature, which `admit` cleans.
- `results[:, k]` takes SOC, its standard deviation, the predicted voltage, then the named parameters.
- `states[0]` is a NumPy record, made by `new_state`, of everything that changes.

One sample is a loop of one, so live and replayed estimates are the same code.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from estimators.base import Estimate, Estimates, Estimator, Floats, as_samples
from estimators.circuit import ROOM_TEMPERATURE_C
from estimators.errors import EstimatorError
from estimators.jit import bind, part

Record: TypeAlias = Any
"""One element of a structured array. Compiled code reads its fields as attributes."""

OVERFLOW = 1e9
"""Instruments report an overload as 9.9e37."""


def new_record(**fields: ArrayLike) -> NDArray[np.void]:
    """An array of one record, whose fields have the given values, types and shapes."""
    values = {name: np.asarray(value) for name, value in fields.items()}
    layout = np.dtype([(name, value.dtype, value.shape) for name, value in values.items()], align=True)
    return np.array([tuple(values.values())], dtype=layout)


def new_state(**fields: ArrayLike) -> NDArray[np.void]:
    """A record with these fields and the ones that `admit` keeps."""
    # They come last so that no layout begins with another, which numba would take for a subtype and warn of.
    return new_record(**fields, time_s=math.nan, current_a=0.0, temperature_c=ROOM_TEMPERATURE_C)


@part
def admit(state: Record, sample: Floats) -> tuple[float, float, float, float]:
    """The time since the last sample, and this one's current, voltage and temperature.

    Only the voltage can be NaN. A missing current or temperature is the last known one. Without its current
    a voltage says nothing of SOC, so it counts as missing too. Missing or backward time stands still.
    """
    time_s, current_a, voltage_v, temperature_c = sample[0], sample[1], sample[2], sample[3]
    elapsed_s = 0.0
    if math.isfinite(time_s):
        if time_s > state.time_s:
            elapsed_s = time_s - state.time_s
        state.time_s = time_s
    if abs(temperature_c) < OVERFLOW:
        state.temperature_c = temperature_c
    if abs(current_a) < OVERFLOW:
        state.current_a = current_a
    if not (abs(current_a) < OVERFLOW and abs(voltage_v) < OVERFLOW):
        voltage_v = math.nan
    return elapsed_s, state.current_a, voltage_v, state.temperature_c


class CompiledEstimator(Estimator):
    """Compiles or loads its kernel as it is made, so that the first sample is as fast as any."""

    def __init__(
        self,
        kernel: Callable[..., None],
        state: NDArray[np.void],
        constants: Sequence[Any] = (),
        parameters: Sequence[str] = (),
    ) -> None:
        self._kernel = kernel
        self._state = state
        self._arguments = (state, *constants)
        self._parameters = tuple(parameters)
        sample, result = np.empty((1, 4)), np.empty((3 + len(parameters), 1))
        self._step = bind(kernel, sample, result, *self._arguments)
        # A memoryview takes and gives scalars faster than an array does.
        self._inputs: Any = sample[0].data
        self._outputs: Any = result.reshape(-1).data
        self.run([], [], [], [])

    def step(self, time_s: float, current_a: float, voltage_v: float, temperature_c: float) -> Estimate:
        inputs, outputs = self._inputs, self._outputs
        inputs[0], inputs[1], inputs[2], inputs[3] = time_s, current_a, voltage_v, temperature_c
        self._step()
        parameters = dict(zip(self._parameters, outputs[3:], strict=True)) if self._parameters else {}
        return Estimate(outputs[0], outputs[1], outputs[2], parameters)

    def run(
        self, time_s: ArrayLike, current_a: ArrayLike, voltage_v: ArrayLike, temperature_c: ArrayLike
    ) -> Estimates:
        samples = as_samples(time_s, current_a, voltage_v, temperature_c)
        results = np.empty((3 + len(self._parameters), len(samples)))
        self._kernel(samples, results, *self._arguments)
        soc, soc_std, predicted_v, *values = results
        return Estimates(soc, soc_std, predicted_v, dict(zip(self._parameters, values, strict=True)))

    def save_state(self) -> dict[str, Any]:
        """NaN is saved as None, which strict JSON allows."""
        fields = {name: self._state[name][0] for name in self._state.dtype.names or ()}
        return {
            name: np.where(np.isnan(value), np.array(None), value).tolist() for name, value in fields.items()
        }

    def restore_state(self, state: Mapping[str, Any]) -> None:
        restored = self._state.copy()
        try:
            if set(state) != set(restored.dtype.names or ()):
                raise ValueError("its fields differ")
            for name, saved in state.items():
                value = np.array(saved, dtype=restored[name].dtype)
                if value.shape != restored[name].shape[1:]:
                    raise ValueError(f"{name} has another size")
                restored[name] = value
        except (TypeError, ValueError) as error:
            raise EstimatorError(f"the saved state is not this estimator's: {error}") from error
        self._state[:] = restored
