"""Training a network on logs: the best of several repeats, judged on held-out stretches of time."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from estimators.base import Log
from estimators.errors import EstimatorError
from estimators.networks.examples import Examples, Recording
from estimators.networks.network import DELAYS, Input, Kind, Layer, Network, Range, Signal, stored
from estimators.networks.stopping import Best

WINDOW_S = 300.0
TICK_S = 1.0
MAX_EPOCHS = 100_000
MAX_REPEATS = 100
MIN_SOC_SPAN = 0.02
MIN_TEMPERATURE_SPAN_C = 20.0
"""Stretched to [-1, 1], a few degrees of self-heating would serve the network as a clock."""

_READINGS: tuple[Signal, ...] = ("voltage_v", "current_a", "temperature_c")


class Design(NamedTuple):
    signals: tuple[Signal, ...]
    hidden: tuple[int, ...]
    epochs: int
    batch_size: int | None
    """None for Levenberg-Marquardt, which takes all examples at once."""


DESIGNS: dict[Kind, Design] = {
    "fnn": Design((*_READINGS, "mean_voltage_v", "mean_current_a"), (55,), 200, 128),
    "dffnn": Design(_READINGS, (64, 64, 64), 300, 32),
    "narx": Design(_READINGS, (10,), 100, None),
}


@dataclass(frozen=True)
class TrainingOptions:
    seed: int = 0
    epochs: int | None = None
    """The most that a repeat may take. By default, the design's."""
    repeats: int = 3
    capacity_input: bool = False
    start_from: Network | None = None
    """A network to fine-tune. It keeps its inputs and layers."""

    def __post_init__(self) -> None:
        limits = {"seed": (0, 2**32 - 1), "epochs": (1, MAX_EPOCHS), "repeats": (1, MAX_REPEATS)}
        for name, (low, high) in limits.items():
            if (value := getattr(self, name)) is not None and not low <= value <= high:
                raise EstimatorError(f"{name} must be from {low} to {high}, not {value}")


class Progress(NamedTuple):
    repeat: int
    """From 1."""
    epoch: int
    fraction: float
    """Of the whole training. It jumps when a repeat stops early."""
    held_out_rmse_points: float


class Repeat(NamedTuple):
    epochs: int
    held_out_rmse_points: float


@dataclass(frozen=True)
class TrainingResult:
    network: Network
    held_out_rmse_points: float
    """Optimistic, since the same stretches chose the epoch and the repeat."""
    repeats: list[Repeat]


def train(
    kind: Kind,
    logs: Sequence[Log],
    options: TrainingOptions | None = None,
    progress: Callable[[Progress], None] | None = None,
) -> TrainingResult:
    options = options or TrainingOptions()
    _check(kind, logs, options)
    design, parent = DESIGNS[kind], options.start_from
    window_s, tick_s = (parent.window_s, parent.tick_s) if parent else (WINDOW_S, TICK_S)
    recordings = [Recording.of(log, window_s) for log in logs]
    soc = _range([each.soc for each in recordings])
    if soc.high - soc.low < MIN_SOC_SPAN:
        raise EstimatorError(f"there is nothing to learn: the runs stay at an SOC of {soc.low:.2f}")
    inputs = _inputs(design, recordings, options)
    training, held_out = (Examples(recordings, inputs, held_out=flag) for flag in (False, True))
    epochs = options.epochs or design.epochs

    def report(repeat: int, epoch: int, rmse_points: float) -> None:
        if progress:
            progress(Progress(repeat + 1, epoch, (repeat + epoch / epochs) / options.repeats, rmse_points))

    repeats = [Best(epochs, partial(report, repeat)) for repeat in range(options.repeats)]
    for best, random in zip(repeats, np.random.default_rng(options.seed).spawn(len(repeats)), strict=True):
        layers = parent.arrays() if parent else _random_layers(kind, inputs, random)
        if design.batch_size is None:
            from estimators.networks import levenberg

            levenberg.fit(layers, training, held_out, tick_s, best, random)
        else:
            from estimators.networks import adam

            adam.fit(layers, training, held_out, design.batch_size, best, random)
    winner = min(repeats, key=lambda best: best.rmse_points)
    fingerprints = [*(parent.made_from if parent else []), *(log.fingerprint for log in logs)]
    network = Network(
        kind=kind,
        made_from=[fingerprint for fingerprint in dict.fromkeys(fingerprints) if fingerprint],
        capacity_ah=_range([np.array([log.capacity_ah for log in logs])]),
        soc=soc,
        window_s=window_s,
        tick_s=tick_s,
        inputs=inputs,
        layers=stored(winner.layers),
    )
    return TrainingResult(network, winner.rmse_points, [Repeat(r.epoch, r.rmse_points) for r in repeats])


def _check(kind: str, logs: Sequence[Log], options: TrainingOptions) -> None:
    if kind not in DESIGNS:
        raise EstimatorError(f"there is no network called {kind}; there are {', '.join(DESIGNS)}")
    if not logs:
        raise EstimatorError("training needs at least one run")
    if parent := options.start_from:
        if parent.kind != kind:
            raise EstimatorError(f"the network to fine-tune is of kind {parent.kind}, not {kind}")
        if options.capacity_input and not parent.takes_capacity:
            raise EstimatorError("fine-tuning cannot add capacity as an input; train a new network")


def _range(arrays: Sequence[np.ndarray]) -> Range:
    values = np.concatenate(arrays)
    return Range(low=float(np.nanmin(values)), high=float(np.nanmax(values)))


def _inputs(design: Design, recordings: Sequence[Recording], options: TrainingOptions) -> list[Input]:
    signals = [each.signals() for each in recordings]
    capacity_ah = max(each.capacity_ah for each in recordings)
    parent = options.start_from
    names = [each.name for each in parent.inputs] if parent else list(design.signals)
    if not parent and options.capacity_input:
        names.append("capacity_ah")
    inputs = []
    for index, name in enumerate(names):
        seen = _range([each[name] for each in signals])
        least_span = {"v": 0.1, "a": 0.5 * capacity_ah, "ah": 0.1 * capacity_ah, "c": MIN_TEMPERATURE_SPAN_C}[
            name.rpartition("_")[2]
        ]
        centre, half_span = (seen.low + seen.high) / 2, max(seen.high - seen.low, least_span) / 2
        inputs.append(Input(name=name, low=seen.low, high=seen.high, centre=centre, half_span=half_span))
    return inputs


def _random_layers(kind: Kind, inputs: Sequence[Input], random: np.random.Generator) -> list[Layer]:
    """Glorot's initialisation. An input that never varied gets no weight, as nothing would correct it."""
    varies = [each.high > each.low for each in inputs]
    if kind == "narx":
        varies = varies * DELAYS + [True] * DELAYS
    layers = []
    for width, neurons in pairwise([len(varies), *DESIGNS[kind].hidden, 1]):
        bound = np.sqrt(6 / (width + neurons)) * (0.3 if kind == "narx" else 1.0)
        layers.append(
            Layer(random.uniform(-bound, bound, (neurons, width)), random.uniform(-bound, bound, neurons))
        )
    layers[0].weights[:] *= varies
    return layers
