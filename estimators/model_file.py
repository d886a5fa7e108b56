"""The JSON form of a cell model. A grid has one list per temperature, with one value per SOC."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Annotated, Any, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from estimators import circuit, extended
from estimators.base import Floats
from estimators.errors import EstimatorError

FORMAT = "cellbench-model"
VERSION = 1
MAX_PAIRS = 3
MAX_TERMS = 16

Value = TypeVar("Value")
Grid = list[list[Value]]
Volts = Annotated[float, Field(ge=-1e4, le=1e4)]
Ohms = Annotated[float, Field(ge=0.0, le=1e6)]
Seconds = Annotated[float, Field(ge=1e-6, le=1e9)]


def pack(soc: ArrayLike, temperature_c: ArrayLike, grids: Iterable[ArrayLike]) -> Floats:
    """A table for `estimators.circuit`. Each grid is broadcast to (temperatures, SOCs)."""
    knots = np.meshgrid(np.asarray(soc, dtype=float), np.asarray(temperature_c, dtype=float))
    return np.array([*knots, *(np.broadcast_to(grid, knots[0].shape) for grid in grids)], dtype=float)


class _Part(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, strict=True)


class _Table(_Part):
    soc: list[Annotated[float, Field(ge=-10.0, le=10.0)]] = Field(min_length=2, max_length=2000)
    temperature_c: list[Annotated[float, Field(ge=-273.0, le=1000.0)]] = Field(min_length=1, max_length=100)
    ocv_v: Grid[Volts]

    def grids(self) -> Sequence[Grid[float]]:
        """In the order of the packed rows."""
        raise NotImplementedError

    def packed(self) -> Floats:
        return pack(self.soc, self.temperature_c, self.grids())

    @model_validator(mode="after")
    def _is_a_table(self) -> Self:
        for grid in self.grids():
            if len(grid) != len(self.temperature_c) or any(len(row) != len(self.soc) for row in grid):
                raise ValueError("every grid needs one list per temperature, with one value per SOC")
        for name in ("soc", "temperature_c", "ocv_v"):
            if np.any(np.diff(getattr(self, name)) < 1e-9):
                raise ValueError(f"{name} must rise from each value to the next")
        return self


class _Pair(_Part):
    r_ohm: Grid[Ohms]
    tau_s: Grid[Seconds]


class _Circuit(_Table):
    r0_ohm: Grid[Ohms]
    pairs: list[_Pair] = Field(min_length=1, max_length=MAX_PAIRS)

    def grids(self) -> Sequence[Grid[float]]:
        return [self.ocv_v, self.r0_ohm, *(grid for pair in self.pairs for grid in (pair.r_ohm, pair.tau_s))]


class _Term(_Part):
    tau_s: float = Field(0.0, ge=0.0, le=1e9)
    knee_a: float = Field(0.0, ge=0.0, le=1e9)
    swing_ah: float = Field(0.0, ge=0.0, le=1e9)
    onset_a: float = Field(0.0, ge=0.0, le=1e9)
    gain: Grid[Ohms]


class _Extended(_Table):
    lag_per_a: Grid[Annotated[float, Field(ge=0.0, le=1e9)]]
    rest_error_v: Grid[Annotated[float, Field(ge=0.0, le=1e4)]]
    load_error_ohm: Grid[Ohms]
    terms: list[_Term] = Field(min_length=1, max_length=MAX_TERMS)

    def grids(self) -> Sequence[Grid[float]]:
        gains = [term.gain for term in self.terms]
        return [self.ocv_v, self.lag_per_a, self.rest_error_v, self.load_error_ohm, *gains]

    def circuit(self) -> extended.ExtendedCircuit:
        terms = [extended.Term(term.tau_s, term.knee_a, term.swing_ah, term.onset_a) for term in self.terms]
        return extended.ExtendedCircuit(self.packed(), np.array(terms))


class Document(_Part):
    format: str
    version: int = Field(ge=1)
    capacity_ah: float = Field(ge=1e-6, le=1e6)
    made_from: list[str] = []
    circuit: _Circuit
    extended: _Extended | None = None


def check(document: object, source: str) -> Document:
    if not isinstance(document, Mapping) or document.get("format") != FORMAT:
        raise EstimatorError(f'{source} is not a cell model: it lacks "format": "{FORMAT}"')
    version = document.get("version")
    if isinstance(version, int) and version > VERSION:
        raise EstimatorError(
            f"{source} is a newer model, of format version {version}; this Cellbench reads version {VERSION}"
        )
    try:
        return Document.model_validate(dict(document))
    except ValidationError as error:
        first = error.errors()[0]
        place = ".".join(map(str, first["loc"]))
        cause = first["msg"].removeprefix("Value error, ")
        raise EstimatorError(f"{source} is a corrupt model: {place}: {cause}") from None


def _unpack_knots(table: Floats) -> dict[str, Any]:
    return {
        "soc": table[circuit.SOC, 0].tolist(),
        "temperature_c": table[circuit.TEMPERATURE, :, 0].tolist(),
        "ocv_v": table[circuit.OCV].tolist(),
    }


def unpack_circuit(table: Floats) -> dict[str, Any]:
    pairs = [
        {"r_ohm": table[row].tolist(), "tau_s": table[row + 1].tolist()}
        for row in range(circuit.FIRST_PAIR, len(table), 2)
    ]
    return {**_unpack_knots(table), "r0_ohm": table[circuit.R0].tolist(), "pairs": pairs}


def unpack_extended(fitted: extended.ExtendedCircuit) -> dict[str, Any]:
    table = fitted.table
    terms = [
        {**extended.Term(*term)._asdict(), "gain": gain.tolist()}
        for term, gain in zip(fitted.terms.tolist(), table[extended.FIRST_GAIN :], strict=True)
    ]
    return {
        **_unpack_knots(table),
        "lag_per_a": table[extended.LAG].tolist(),
        "rest_error_v": table[extended.REST_ERROR].tolist(),
        "load_error_ohm": table[extended.LOAD_ERROR].tolist(),
        "terms": terms,
    }
