"""A cell's model: an equivalent circuit with parameters by SOC and temperature."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from estimators import circuit, model_file
from estimators.base import Floats
from estimators.errors import EstimatorError
from estimators.extended import ExtendedCircuit


@dataclass(frozen=True, eq=False)
class CellModel:
    capacity_ah: float
    """The charge between SOC 0 and 1."""
    table: Floats
    """The plain nRC circuit, packed for the look-ups in `estimators.circuit`."""
    made_from: tuple[str, ...] = ()
    """Fingerprints of the runs that it was fitted to."""
    extended: ExtendedCircuit | None = None
    """A closer fit to the same runs, with current-dependent resistance, slow terms and hysteresis."""

    @classmethod
    def constant(
        cls,
        capacity_ah: float,
        ocv_v: ArrayLike,
        r0_ohm: float,
        pairs: Sequence[tuple[float, float]],
        soc: ArrayLike | None = None,
    ) -> Self:
        """A circuit in which only OCV varies. A pair is (resistance in ohms, time constant in seconds).

        `ocv_v` is given at `soc`, by default evenly spaced from 0 to 1.
        """
        ocv_v = np.asarray(ocv_v, dtype=float)
        knots = np.linspace(0.0, 1.0, ocv_v.size) if soc is None else np.asarray(soc, dtype=float)

        def everywhere(value: float) -> list[list[float]]:
            return [[value] * knots.size]

        document = {
            "format": model_file.FORMAT,
            "version": model_file.VERSION,
            "capacity_ah": capacity_ah,
            "circuit": {
                "soc": knots.tolist(),
                "temperature_c": [circuit.ROOM_TEMPERATURE_C],
                "ocv_v": [ocv_v.tolist()],
                "r0_ohm": everywhere(r0_ohm),
                "pairs": [{"r_ohm": everywhere(r), "tau_s": everywhere(tau)} for r, tau in pairs],
            },
        }
        return cls.from_json(document)

    @classmethod
    def from_json(cls, document: Mapping[str, Any], source: str = "the model") -> Self:
        """Raises EstimatorError, naming `source`, for a corrupt, foreign or newer document."""
        checked = model_file.check(document, source)
        extended = checked.extended.circuit() if checked.extended else None
        return cls(checked.capacity_ah, checked.circuit.packed(), tuple(checked.made_from), extended)

    def to_json(self) -> dict[str, Any]:
        return {
            "format": model_file.FORMAT,
            "version": model_file.VERSION,
            "capacity_ah": self.capacity_ah,
            "made_from": list(self.made_from),
            "circuit": model_file.unpack_circuit(self.table),
            "extended": model_file.unpack_extended(self.extended) if self.extended else None,
        }

    @property
    def pairs(self) -> int:
        return int(self.table.shape[0] - circuit.FIRST_PAIR) // 2

    def ocv(self, soc: float, temperature_c: float = circuit.ROOM_TEMPERATURE_C) -> float:
        return circuit.ocv_and_slope(self.table, float(soc), float(temperature_c))[0]

    def soc_at(self, voltage_v: float, temperature_c: float = circuit.ROOM_TEMPERATURE_C) -> float:
        """The SOC at which the rested cell shows this voltage. Not clipped."""
        return circuit.soc_at(self.table, float(voltage_v), float(temperature_c))

    def simulate(
        self,
        time_s: ArrayLike,
        current_a: ArrayLike,
        temperature_c: ArrayLike,
        soc: ArrayLike,
        *,
        plain: bool = False,
    ) -> Floats:
        """Open-loop terminal voltage from rest. `soc` is the initial SOC, or the SOC of every sample.

        It is that of the extended circuit, if the model has one and `plain` is not set.
        """
        time_s = np.asarray(time_s, dtype=float)
        interval_s = np.diff(time_s, prepend=time_s[:1])
        if not np.all(interval_s >= 0.0):
            raise EstimatorError("cannot simulate: time is missing or runs backwards")
        current_a, temperature_c = (np.full(time_s.shape, x, dtype=float) for x in (current_a, temperature_c))
        soc = np.array(soc, dtype=float)
        if soc.ndim == 0:
            soc = soc + np.cumsum(current_a * interval_s) / (3600.0 * self.capacity_ah)
        elif soc.shape != time_s.shape:
            raise EstimatorError(f"cannot simulate: {soc.size} SOCs were given for {time_s.size} times")
        if self.extended and not plain:
            return self.extended.terminal_voltage(interval_s, current_a, temperature_c, soc)
        return circuit.terminal_voltage(self.table, interval_s, current_a, temperature_c, soc)
