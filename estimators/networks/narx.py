"""The NARX network in closed loop. It ticks on its own clock, whatever the sample rate."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from estimators.base import Floats
from estimators.networks.network import DELAYS, Layer
from estimators.networks.signals import TIME_TOLERANCE_S

MAX_TICKS_PER_SAMPLE = 60
"""Bounds the work that a gap costs."""


@dataclass
class Narx:
    outputs: list[float]
    """Newest first, like the inputs."""
    inputs: list[float] = field(default_factory=list)
    started_s: float = 0.0
    ticks: int = 0

    def advance(self, layers: Sequence[Layer], tick_s: float, clock_s: Floats, rows: Floats) -> Floats:
        """The latest output after each row of scaled inputs. A row fills every tick since the last one."""
        hidden, output = layers
        latest = []
        for now_s, row in zip(clock_s.tolist(), rows.tolist(), strict=True):
            if not self.inputs:
                self.inputs, self.started_s = row * DELAYS, now_s
            due = math.floor((now_s - self.started_s + TIME_TOLERANCE_S) / tick_s) + 1
            for _ in range(min(due - self.ticks, MAX_TICKS_PER_SAMPLE)):
                self.inputs = row + self.inputs[: -len(row)]
                activations = np.tanh(hidden.apply(np.array(self.inputs + self.outputs)))
                self.outputs = [output.apply(activations).item(), *self.outputs[:-1]]
            self.ticks = due
            latest.append(self.outputs[0])
        return np.array(latest)
