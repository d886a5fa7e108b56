"""Finds each paper filter's default settings, on runs that the models are fitted to and no score uses.

Every method gets the same search and the same measure: the geometric mean of its RMSE over the runs, under
the scoreboard's two conditions. Ends with one line of JSON.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import cache
from pathlib import Path
from random import Random
from typing import Any

import numpy as np

import papers
from bench.cli.common import say
from datasets import CONDITIONS, DATASETS
from estimators import registry
from estimators.fitting import fit

RUNS = ("0C_DST_80", "25C_DST_80", "45C_DST_80", "25C_Cycle1", "0C_Cycle1", "n20C_Cycle1", "DST")
FLOOR_POINTS = 0.3
"""Added to each RMSE. On a run that it was fitted to, a model is better than it will ever be again."""
RANDOM_STARTS = 40
WORTHWHILE = 0.995


def _ladder(lowest: int, highest: int) -> list[float]:
    return [float(f"{digit}e{power}") for power in range(lowest, highest + 1) for digit in (1, 3)]


FACTORS = [0.9, 0.95, 0.98, 0.99, 0.995, 0.999, 0.9995, 0.9999]
CHOICES: Mapping[str, Sequence[Any]] = {
    "r": _ladder(-6, 0),
    "q_rc": _ladder(-10, -2),
    "q": _ladder(-12, -5),
    "p0_rc": _ladder(-7, -1),
    "p0": _ladder(-4, -1),
    "window": [10, 20, 50, 100, 200, 500, 1000],
    "a2": FACTORS,
    "a3": FACTORS,
    "e_base": _ladder(-3, -1),
    "a1_in_gain": [False, True],
    "biased_samples": [0, 10],
    "rho": [0.5, 0.8, 0.95, 1.0],
    "beta": [1.0, 2.0, 4.0, 8.0],
    "alpha": [*_ladder(-3, -1), 1.0],
}
METHODS = [method for method in registry.FILTERS if method not in ("ocv", "kf", "ukf", "ckf")]
"""`kf`, `ukf` and `ckf` take the noise of `ekf`, since they assume the same of the cell."""


def search(
    method: str, rmse_points: Callable[[registry.Spec], Sequence[float]]
) -> tuple[dict[str, Any], float]:
    """From the best of the defaults and some random settings, moves one at a time while that helps."""
    defaults = registry.settings_model(method)().model_dump()
    names = [name for name in CHOICES if name in defaults]

    @cache
    def measure(values: tuple[Any, ...]) -> float:
        errors = rmse_points(registry.Spec(method, method, dict(zip(names, values, strict=True))))
        return float(np.exp(np.mean(np.log(np.add(errors, FLOOR_POINTS))))) - FLOOR_POINTS

    random = Random(0)
    starts = [tuple(random.choice(CHOICES[name]) for name in names) for _ in range(RANDOM_STARTS)]
    best, previous = min([tuple(defaults[name] for name in names), *starts], key=measure), None
    while best != previous:
        previous = best
        for position, name in enumerate(names):
            here = int(np.argmin([abs(choice - best[position]) for choice in CHOICES[name]]))
            near = [
                CHOICES[name][here + step] for step in (-3, -1, 1, 3) if 0 <= here + step < len(CHOICES[name])
            ]
            rival = min(((*best[:position], value, *best[position + 1 :]) for value in near), key=measure)
            if measure(rival) < WORTHWHILE * measure(best):
                best = rival
    return dict(zip(names, best, strict=True)), measure(best)


def experiment(data: Path) -> dict[str, Any]:
    cases = []
    for dataset in DATASETS:
        runs = dataset.fitting_runs(data)
        model = fit([run.log for run in runs]).model
        cases += [(model, run, condition) for run in runs if run.log.name in RUNS for condition in CONDITIONS]

    def rmse_points(spec: registry.Spec) -> list[float]:
        return [papers.rmse_points(spec.method, spec.settings, *case) for case in cases]

    found = {}
    for method in METHODS:
        found[method], points = search(method, rmse_points)
        say(f"{method}: {points:.2f} points with {found[method]}")
    return found


if __name__ == "__main__":
    papers.main(__doc__, experiment, measured=True)
