"""Training the feed-forward networks with scikit-learn's Adam."""

import math
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from sklearn import config_context
from sklearn.neural_network import MLPRegressor

from estimators.networks.examples import Rows, Split
from estimators.networks.network import Layer
from estimators.networks.stopping import Best

SCHEDULE = ((1e-2, 0.6), (1e-3, 0.7), (1e-4, 1.0))
"""Each learning rate, and the share of the remaining epochs that it may take."""
PATIENCE = 20
BATCHES_PER_EPOCH = 150
HELD_OUT_ROWS = 4000
POOL_ROWS = 100_000
WEIGHT_DECAY = 1e-4


def fit(
    layers: Sequence[Layer], split: Split, batch_size: int, best: Best, random: np.random.Generator
) -> None:
    """Goes back to the best weights, at a tenth of the rate, whenever the held-out error stops falling."""
    pool = split.training.rows(POOL_ROWS, random)
    check = split.held_out.rows(HELD_OUT_ROWS, np.random.default_rng(0))  # The same for every repeat.
    best.offer(layers, _rmse(layers, check))
    for rate, share in SCHEDULE:
        regressor = _regressor(best.layers, rate, batch_size)
        best.stale_epochs = 0
        for _ in range(math.ceil(share * best.epochs_left)):
            drawn = random.integers(POOL_ROWS, size=BATCHES_PER_EPOCH * batch_size)
            _epoch(regressor, Rows(pool.inputs[drawn], pool.targets[drawn]))
            layers = [Layer(w.T, b) for w, b in zip(regressor.coefs_, regressor.intercepts_, strict=True)]
            best.offer(layers, _rmse(layers, check))
            if best.stale_epochs >= PATIENCE:
                break


def _regressor(layers: Sequence[Layer], rate: float, batch_size: int) -> Any:
    regressor = MLPRegressor(
        hidden_layer_sizes=[len(layer.biases) for layer in layers[:-1]],
        alpha=WEIGHT_DECAY,
        batch_size=batch_size,
        learning_rate_init=rate,
        shuffle=False,
        random_state=0,
    )
    # scikit-learn takes no starting weights, and has none to replace until it has seen a batch.
    _epoch(regressor, Rows(np.zeros((batch_size, layers[0].weights.shape[1])), np.zeros(batch_size)))
    regressor.coefs_ = [layer.weights.T.copy() for layer in layers]
    regressor.intercepts_ = [layer.biases.copy() for layer in layers]
    return regressor


def _epoch(regressor: Any, rows: Rows) -> None:
    with warnings.catch_warnings(), config_context(assume_finite=True):
        # scikit-learn turns Ctrl-C into a warning, and carries on.
        warnings.filterwarnings("error", "Training interrupted", UserWarning)
        try:
            regressor.partial_fit(rows.inputs, rows.targets)
        except UserWarning as warning:
            raise warning.__context__ or warning from None


def _rmse(layers: Sequence[Layer], rows: Rows) -> float:
    values = rows.inputs
    for weights, biases in layers[:-1]:
        values = np.maximum(values @ weights.T + biases, 0.0)
    errors = values @ layers[-1].weights[0] + layers[-1].biases[0] - rows.targets
    return float(np.sqrt(np.mean(errors**2)))
