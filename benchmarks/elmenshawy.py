"""ElMenshawy et al. 2024: the adaptive filters when sensor noise steps up halfway through 12,000 s of DST.

Simulated, at 1.5 Ah. The paper plots its noise but gives no figure, so the sizes here are ours.
"""

import dataclasses
from typing import Any

import numpy as np

import papers
from bench.cli.common import print_table
from datasets import LAB, Run

STEP_S = 6000
CURRENT_NOISE_A = (0.01, 0.3)
VOLTAGE_NOISE_V = (0.002, 0.03)
"""Standard deviations before and after the step."""
SEEDS = range(20)
METHODS: dict[str, tuple[str, dict[str, Any]]] = {
    "ekf": ("ekf", {}),
    "aekf": ("aekf", {}),
    "dff-aekf": ("dff-aekf", {}),
    "tff-aekf": ("tff-aekf", {"a1_in_gain": False}),
    "tff-aekf, a1 in the gain": ("tff-aekf", {"a1_in_gain": True}),
}


def with_noise(run: Run, seed: int) -> Run:
    log, random = run.log, np.random.default_rng(seed)
    after = (log.time_s - log.time_s[run.profile_start] >= STEP_S).astype(int)
    current_a = random.normal(log.current_a, np.take(CURRENT_NOISE_A, after))
    voltage_v = random.normal(log.voltage_v, np.take(VOLTAGE_NOISE_V, after))
    return run._replace(log=dataclasses.replace(log, current_a=current_a, voltage_v=voltage_v))


def experiment() -> dict[str, Any]:
    cell = papers.simulated_cell(1.5)
    model = papers.fitted_on_hppc(cell, [25])
    run = papers.simulate("dst", cell, 25, 0.95, by="current", max_time="12000 s")
    figures = {}
    for truth, clean in {"simulated cell": run, "the model itself": papers.on_the_model(model, run)}.items():
        noisy = [with_noise(clean, seed) for seed in SEEDS]
        figures[truth] = {
            label: round(float(np.mean([papers.rmse_points(*method, model, each, LAB) for each in noisy])), 2)
            for label, method in METHODS.items()
        }
    rows = [[label, *(f"{each[label]:.2f}" for each in figures.values())] for label in METHODS]
    print_table(["Method", *figures], rows, f"Simulated. RMSE in points, the mean of {len(SEEDS)} seeds")
    return {"simulated": True, "rmse_points": figures}


if __name__ == "__main__":
    papers.main(__doc__, experiment)
