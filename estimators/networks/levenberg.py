"""Training NARX in closed loop with SciPy's Levenberg-Marquardt.

Fed the true SOC, as is usual in training, NARX learns to copy it and never leaves a wrong start. Here it is
fed its own output from wrong starts, and the Jacobian follows the feedback through time.
"""

import math
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np
from scipy.linalg import LinAlgError, cholesky
from scipy.optimize import least_squares

from estimators.base import Floats
from estimators.networks.examples import Episodes, Split, Trials
from estimators.networks.network import DELAYS, Layer
from estimators.networks.stopping import Best

PATIENCE = 25
WEIGHT_DECAY = 1e-5
RECOVERY = Trials(number=400, ticks=12, start_error=0.4, grace_ticks=4)
"""With no grace, the cheapest way to recover is to ignore the feedback altogether."""
TRACKING = Trials(number=150, ticks=240, start_error=0.02, grace_ticks=0)


class _StopError(Exception):
    """MINPACK has no other way to be stopped."""


def fit(layers: Sequence[Layer], split: Split, best: Best, random: np.random.Generator) -> None:
    same_every_repeat = np.random.default_rng(0)
    trials = [split.training.episodes(each, random) for each in (RECOVERY, TRACKING)]
    check = [split.held_out.episodes(each, same_every_repeat) for each in (RECOVERY, TRACKING)]
    neurons, counted = len(layers[0].biases), sum(each.counted.sum() for each in trials)

    # MINPACK's QR of thousands of rows is slow. Its steps depend only on J'J, J'r and |r|, which the
    # Cholesky factor of [r J]'[r J] shares: its first column is (|r|, 0, ...), and the rest stands for J.
    def residuals(weights: Floats) -> Floats:
        cost = _mean_square(unpack(weights, neurons), trials) + WEIGHT_DECAY * weights @ weights
        return np.append(np.sqrt(cost), np.zeros_like(weights))

    def jacobian(weights: Floats) -> Floats:
        current = unpack(weights, neurons)
        best.offer(current, math.sqrt(_mean_square(current, check)))
        if best.stale_epochs >= PATIENCE or not best.epochs_left:
            raise _StopError
        products = sum(rows.T @ rows for each in trials for rows in errors_and_jacobian(current, each))
        decay = np.column_stack([weights, np.eye(len(weights))])
        factor: Floats = cholesky(products / counted + WEIGHT_DECAY * decay.T @ decay, check_finite=False)
        return factor[:, 1:]

    # The factorisation fails only once the loop has turned unstable, and the best weights lie before that.
    with suppress(_StopError, LinAlgError), np.errstate(over="ignore", invalid="ignore"):
        least_squares(residuals, pack(layers), jacobian, method="lm", x_scale=1.0)


def pack(layers: Sequence[Layer]) -> Floats:
    return np.concatenate([array.ravel() for layer in layers for array in layer])


def unpack(weights: Floats, neurons: int) -> list[Layer]:
    hidden, biases, output, bias = np.split(weights, [-2 * neurons - 1, -neurons - 1, -1])
    return [Layer(hidden.reshape(neurons, -1), biases), Layer(output[None, :], bias)]


def close_loop(layers: Sequence[Layer], episodes: Episodes) -> tuple[Floats, Floats, Floats]:
    """At each tick of each trial: the outputs fed back, the hidden activations, and the output."""
    hidden, output = layers
    ticks, count = episodes.targets.shape
    activations = episodes.inputs @ hidden.weights[:, :-DELAYS].T + hidden.biases
    fed_back = np.empty((ticks + 1, count, DELAYS))
    fed_back[0] = episodes.starts[:, None]
    for tick in range(ticks):
        activations[tick] = np.tanh(activations[tick] + fed_back[tick] @ hidden.weights[:, -DELAYS:].T)
        fed_back[tick + 1, :, 0] = activations[tick] @ output.weights[0] + output.biases[0]
        fed_back[tick + 1, :, 1:] = fed_back[tick, :, :-1]
    return fed_back[:-1], activations, fed_back[1:, :, 0]


def _mean_square(layers: Sequence[Layer], trials: Sequence[Episodes]) -> float:
    errors = [(close_loop(layers, each)[2] - each.targets)[each.counted] for each in trials]
    return float(np.mean(np.concatenate(errors) ** 2))


def errors_and_jacobian(layers: Sequence[Layer], episodes: Episodes) -> Iterator[Floats]:
    """Tick by tick, a row for each trial that counts: its error, then the derivative by each weight."""
    hidden, output = layers
    fed_back, activations, outputs = close_loop(layers, episodes)
    slopes = (1 - activations**2) * output.weights[0]
    by_feedback = slopes @ hidden.weights[:, -DELAYS:]
    seen = np.concatenate([episodes.inputs, fed_back], axis=2)
    ones = np.ones((len(episodes.starts), 1))
    earlier: deque[Floats] = deque(maxlen=DELAYS)
    for tick, errors in enumerate(outputs - episodes.targets):
        by_hidden_weight = np.einsum("ij,ik->ijk", slopes[tick], seen[tick]).reshape(len(errors), -1)
        derivatives = np.hstack([by_hidden_weight, slopes[tick], activations[tick], ones])
        for delay, before in enumerate(earlier):
            derivatives += by_feedback[tick, :, delay, None] * before
        earlier.appendleft(derivatives)
        yield np.column_stack([errors, derivatives])[episodes.counted[tick]]
