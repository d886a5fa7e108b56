"""A trained network and its JSON form."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Literal, NamedTuple, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from estimators.base import Floats
from estimators.errors import EstimatorError
from estimators.networks.settings import first_problem

FORMAT = "cellbench-network"
VERSION = 1
DELAYS = 4
"""NARX sees its inputs and its own output from 1 to this many ticks ago."""
MAX_NEURONS = 256
MAX_LAYERS = 8
_ROWS_AT_ONCE = 32

Kind = Literal["fnn", "dffnn", "narx"]
Signal = Literal["voltage_v", "current_a", "temperature_c", "mean_voltage_v", "mean_current_a", "capacity_ah"]
Number = Annotated[float, Field(ge=-1e9, le=1e9)]
Numbers = Annotated[list[Number], Field(min_length=1, max_length=MAX_NEURONS)]


class Layer(NamedTuple):
    weights: Floats
    """One row for each neuron."""
    biases: Floats

    def apply(self, inputs: Floats) -> Floats:
        """Avoids BLAS, whose order of summation, and so whose last bits, depend on the number of rows."""
        sums: Floats = np.add.reduce(np.multiply(inputs[..., None, :], self.weights, order="C"), axis=-1)
        return sums + self.biases


class _Part(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, strict=True, frozen=True)


class Range(_Part):
    low: Number
    high: Number

    @model_validator(mode="after")
    def _is_ordered(self) -> Self:
        if self.low > self.high:
            raise ValueError("low is above high")
        return self


class Input(Range):
    """A signal, the range it had in training, and how it is scaled to about [-1, 1]."""

    name: Signal
    centre: Number
    half_span: float = Field(ge=1e-9, le=1e9)

    def scaled(self, values: Floats) -> Floats:
        """Nothing was learned of a signal that never varied, so it keeps that value."""
        if self.low == self.high:
            values = np.full_like(values, self.low)
        return (values - self.centre) / self.half_span


class StoredLayer(_Part):
    weights: list[Numbers] = Field(min_length=1, max_length=MAX_NEURONS)
    biases: Numbers


class Network(_Part):
    """Hidden layers are ReLU, or tanh in NARX. The output is linear, and is SOC scaled to [-1, 1]."""

    kind: Kind
    made_from: list[str]
    """Fingerprints of the runs it was trained on, before fine-tuning too."""
    capacity_ah: Range
    """The capacities that the training runs' SOC was counted over."""
    soc: Range
    window_s: float = Field(ge=0.1, le=1e5)
    """The time constant of the trailing means."""
    tick_s: float = Field(ge=0.1, le=1e3)
    """The length of one NARX delay."""
    inputs: list[Input] = Field(min_length=1, max_length=6)
    layers: list[StoredLayer] = Field(min_length=2, max_length=MAX_LAYERS)

    @model_validator(mode="after")
    def _layers_connect(self) -> Self:
        width = DELAYS * (len(self.inputs) + 1) if self.kind == "narx" else len(self.inputs)
        for index, layer in enumerate(self.layers):
            if len(layer.weights) != len(layer.biases) or any(len(row) != width for row in layer.weights):
                raise ValueError(f"layers.{index}: each neuron needs one bias and {width} weights")
            width = len(layer.biases)
        if width != 1:
            raise ValueError(f"the last layer needs one neuron, not {width}")
        if self.kind == "narx" and len(self.layers) != 2:
            raise ValueError("a NARX network needs exactly one hidden layer")
        return self

    @classmethod
    def from_json(cls, document: object, source: str) -> Self:
        if not isinstance(document, Mapping) or document.get("format") != FORMAT:
            is_model = isinstance(document, Mapping) and document.get("format") == "cellbench-model"
            cause = "it is a cell model, for --model" if is_model else f'it lacks "format": "{FORMAT}"'
            raise EstimatorError(f"{source} is not a network: {cause}")
        version = document.get("version")
        if type(version) is not int or version < 1:
            raise EstimatorError(f"{source} is a corrupt network: version must be a whole number from 1")
        if version > VERSION:
            raise EstimatorError(
                f"{source} is a newer network, of format version {version}; "
                f"this Cellbench reads version {VERSION}"
            )
        try:
            return cls.model_validate({k: v for k, v in document.items() if k not in ("format", "version")})
        except ValidationError as error:
            oversized = error.errors()[0]["type"] == "too_long"
            flaw = "an oversized" if oversized else "a corrupt"
            raise EstimatorError(f"{source} is {flaw} network: {first_problem(error)}") from None

    def to_json(self) -> dict[str, Any]:
        return {"format": FORMAT, "version": VERSION, **self.model_dump()}

    @property
    def takes_capacity(self) -> bool:
        return any(each.name == "capacity_ah" for each in self.inputs)

    def arrays(self) -> list[Layer]:
        return [Layer(np.array(layer.weights), np.array(layer.biases)) for layer in self.layers]


def stored(layers: Sequence[Layer]) -> list[StoredLayer]:
    return [StoredLayer(weights=weights.tolist(), biases=biases.tolist()) for weights, biases in layers]


def scale(inputs: Sequence[Input], signals: Mapping[Signal, Floats]) -> Floats:
    """One column for each input. A signal that was never measured sits at the centre of its range."""
    columns = np.stack([each.scaled(signals[each.name]) for each in inputs], axis=-1)
    return np.where(np.isnan(columns), 0.0, columns)


def to_output(soc: Floats) -> Floats:
    return 2 * soc - 1


def to_soc(output: Floats) -> Floats:
    return (output + 1) / 2


def feed_forward(layers: Sequence[Layer], rows: Floats) -> Floats:
    """The output of a ReLU network for each row, in blocks that stay in the processor's cache."""
    outputs = np.empty(len(rows))
    for start in range(0, len(rows), _ROWS_AT_ONCE):
        values = rows[start : start + _ROWS_AT_ONCE]
        for layer in layers[:-1]:
            values = np.maximum(layer.apply(values), 0.0)
        outputs[start : start + _ROWS_AT_ONCE] = layers[-1].apply(values)[:, 0]
    return outputs
