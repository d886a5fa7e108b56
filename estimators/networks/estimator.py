"""A network as an estimator, alone or behind the ASTSEKF."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from pydantic import TypeAdapter, ValidationError

from estimators.base import Estimate, Estimates, Estimator, Floats, as_samples
from estimators.errors import EstimatorError
from estimators.networks.astsekf import Astsekf
from estimators.networks.narx import Narx
from estimators.networks.network import DELAYS, Network, feed_forward, scale, to_output, to_soc
from estimators.networks.ranges import RangeWatch
from estimators.networks.settings import FilterSettings, first_problem
from estimators.networks.signals import Cleaner, Readings, TrailingSums, select, settled, signals_of


@dataclass
class _State:
    network_soc: float
    cleaner: Cleaner
    sums: TrailingSums
    watch: RangeWatch
    narx: Narx | None
    filter: Astsekf | None


class NetworkEstimator(Estimator):
    """A feed-forward network has no use for `initial_soc`, except as its answer until the first reading."""

    def __init__(
        self,
        network: Network,
        *,
        initial_soc: float,
        capacity_ah: float,
        previous_capacity_ah: float | None = None,
        filter_settings: FilterSettings | None = None,
    ) -> None:
        self._network = network
        self._layers = network.arrays()
        self._settings = filter_settings
        self._capacity_assumed = network.takes_capacity and previous_capacity_ah is None
        if network.takes_capacity and previous_capacity_ah is not None:
            capacity_ah = previous_capacity_ah
        if not (math.isfinite(initial_soc) and 0 < capacity_ah < math.inf):
            raise EstimatorError(f"cannot start at an SOC of {initial_soc} with {capacity_ah} Ah")
        self._capacity_ah = capacity_ah
        self._state = _State(
            initial_soc,
            Cleaner(),
            TrailingSums(),
            RangeWatch(),
            Narx(to_output(np.full(DELAYS, initial_soc)).tolist()) if network.kind == "narx" else None,
            Astsekf.starting_at(initial_soc, filter_settings) if filter_settings else None,
        )

    def step(self, time_s: float, current_a: float, voltage_v: float, temperature_c: float) -> Estimate:
        one = self.run([time_s], [current_a], [voltage_v], [temperature_c])
        parameters = {name: values.item() for name, values in one.parameters.items()}
        return Estimate(one.soc.item(), one.soc_std.item(), math.nan, parameters)

    def run(
        self, time_s: ArrayLike, current_a: ArrayLike, voltage_v: ArrayLike, temperature_c: ArrayLike
    ) -> Estimates:
        state = self._state
        readings = state.cleaner.clean(as_samples(time_s, current_a, voltage_v, temperature_c))
        answers = np.append(state.network_soc, self._ask_network(select(readings, readings.complete)))
        state.network_soc = float(answers[-1])
        network_soc = answers[np.cumsum(readings.complete)]
        unknown = np.full(len(network_soc), math.nan)
        if state.filter is None or self._settings is None:
            return Estimates(network_soc, unknown, unknown.copy())
        soc, soc_std = state.filter.advance(self._settings, self._capacity_ah, readings, network_soc).T
        return Estimates(soc, soc_std, unknown, {"network_soc": network_soc})

    def _ask_network(self, readings: Readings) -> Floats:
        network, state = self._network, self._state
        sums = state.sums.advance(readings, network.window_s)
        signals = signals_of(readings, sums, self._capacity_ah)
        state.watch.observe(network, settled(signals, sums))
        rows = scale(network.inputs, signals)
        if state.narx is None:
            outputs = feed_forward(self._layers, rows)
        else:
            outputs = state.narx.advance(self._layers, network.tick_s, readings.clock_s, rows)
        return np.clip(to_soc(outputs), min(network.soc.low, 0.0), max(network.soc.high, 1.0))

    def save_state(self) -> dict[str, Any]:
        return asdict(self._state)

    def restore_state(self, state: Mapping[str, Any]) -> None:
        try:
            restored = TypeAdapter(_State).validate_python(dict(state))
        except ValidationError as error:
            raise EstimatorError(f"the saved state is not this estimator's: {first_problem(error)}") from None
        if not self._is_ours(restored):
            raise EstimatorError(
                "the saved state is not this estimator's: it is of another method or network"
            )
        self._state = restored

    def _is_ours(self, state: _State) -> bool:
        if (state.filter is None) != (self._settings is None):
            return False
        if state.narx is None:
            return self._network.kind != "narx"
        sizes = (0, DELAYS * len(self._network.inputs))
        return (
            self._network.kind == "narx"
            and len(state.narx.outputs) == DELAYS
            and len(state.narx.inputs) in sizes
        )

    def warnings(self) -> list[str]:
        found = self._state.watch.warnings(self._network, self._capacity_ah)
        if self._capacity_assumed:
            found.append(
                "the network takes the capacity of the cell's previous full discharge; there is none, "
                f"so it was given {self._capacity_ah:.3g} Ah"
            )
        return found
