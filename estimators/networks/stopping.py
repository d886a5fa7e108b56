"""Early stopping."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from estimators.networks.network import Layer


@dataclass
class Best:
    """The weights with the lowest held-out error so far."""

    max_epochs: int
    report: Callable[[int, float], None]
    """Is told each epoch's number, and the lowest error so far."""
    layers: list[Layer] = field(default_factory=list)
    rmse_points: float = math.inf
    epoch: int = -1
    """The starting weights are epoch 0, so fine-tuning never returns worse ones than it was given."""
    stale_epochs: int = 0

    def offer(self, layers: Sequence[Layer], output_rmse: float) -> None:
        self.epoch += 1
        self.stale_epochs += 1
        rmse_points = output_rmse * 50  # The output spans 2 for 100 points of SOC.
        if rmse_points < self.rmse_points:
            self.layers = [Layer(weights.copy(), biases.copy()) for weights, biases in layers]
            self.rmse_points, self.stale_epochs = rmse_points, 0
        self.report(self.epoch, self.rmse_points)

    @property
    def epochs_left(self) -> int:
        return self.max_epochs - self.epoch
