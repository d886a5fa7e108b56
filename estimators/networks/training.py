"""Training a network on logs: the best of several repeats, judged on held-out stretches of time."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from estimators.base import Log
from estimators.errors import EstimatorError
from estimators.networks.examples import Examples, Recording, Split
from estimators.networks.network import DELAYS, Kind, Layer, Network, Signal, stored
from estimators.networks.scaling import inherited_inputs, new_inputs, range_of
from estimators.networks.stopping import Best

WINDOW_S = 300.0
TICK_S = 1.0
MAX_EPOCHS = 100_000
MAX_REPEATS = 100
MIN_SOC_SPAN = 0.02
NARX_WEIGHT_SCALE = 0.3
"""Small starting weights make the feedback loop stable."""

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
    soc = range_of([each.soc for each in recordings])
    if soc.high - soc.low < MIN_SOC_SPAN:
        raise EstimatorError(f"there is nothing to learn: the runs stay at an SOC of {soc.low:.2f}")
    names: list[Signal] = [*design.signals, "capacity_ah"] if options.capacity_input else [*design.signals]
    inputs = inherited_inputs(parent, recordings) if parent else new_inputs(names, recordings)
    split = Split(*(Examples(recordings, inputs, tick_s, held_out=flag) for flag in (False, True)))
    epochs = options.epochs or design.epochs

    def report(repeat: int, epoch: int, rmse_points: float) -> None:
        if progress:
            progress(Progress(repeat + 1, epoch, (repeat + epoch / epochs) / options.repeats, rmse_points))

    repeats = [Best(epochs, partial(report, repeat)) for repeat in range(options.repeats)]
    for best, random in zip(repeats, np.random.default_rng(options.seed).spawn(len(repeats)), strict=True):
        layers = parent.arrays() if parent else _random_layers(kind, len(inputs), random)
        _fit(design, layers, split, best, random)
    winner = min(repeats, key=lambda best: best.rmse_points)
    fingerprints = [*(parent.made_from if parent else []), *(log.fingerprint for log in logs)]
    network = Network(
        kind=kind,
        made_from=[fingerprint for fingerprint in dict.fromkeys(fingerprints) if fingerprint],
        capacity_ah=range_of([np.array([log.capacity_ah for log in logs])]),
        soc=soc,
        window_s=window_s,
        tick_s=tick_s,
        inputs=inputs,
        layers=stored(winner.layers),
    )
    return TrainingResult(network, winner.rmse_points, [Repeat(r.epoch, r.rmse_points) for r in repeats])


def _fit(design: Design, layers: list[Layer], split: Split, best: Best, random: np.random.Generator) -> None:
    """Imports only the optimiser that is needed, since scikit-learn takes a second to load."""
    from threadpoolctl import threadpool_limits

    if design.batch_size is None:
        from estimators.networks import levenberg

        fit = partial(levenberg.fit, layers, split, best, random)
    else:
        from estimators.networks import adam

        fit = partial(adam.fit, layers, split, design.batch_size, best, random)
    # On matrices this small, BLAS threads only wait for each other, and change the last bits.
    with threadpool_limits(1):
        fit()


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


def _random_layers(kind: Kind, inputs: int, random: np.random.Generator) -> list[Layer]:
    """Glorot's initialisation."""
    first_width, gain = (DELAYS * (inputs + 1), NARX_WEIGHT_SCALE) if kind == "narx" else (inputs, 1.0)
    layers = []
    for width, neurons in pairwise([first_width, *DESIGNS[kind].hidden, 1]):
        bound = gain * np.sqrt(6 / (width + neurons))
        weights = random.uniform(-bound, bound, (neurons, width))
        layers.append(Layer(weights, random.uniform(-bound, bound, neurons)))
    return layers
