"""How fast the filters are, beside filterpy on the same model and the same synthetic data.

Times are CPU times, the best of several tries. Ends with one line of JSON.
"""

import argparse
import json
import time
import tracemalloc
from collections.abc import Callable
from functools import partial

import numpy as np

from bench.cli.common import print_table, say
from estimators import registry
from estimators.base import Estimator, Floats
from estimators.filters.settings import Kalman, Unscented
from estimators.model import CellModel
from filterpy_twins import ExtendedTwin, Twin, UnscentedTwin

TRIES = 5
SAMPLES = 10_000
START_SOC = 0.5
SOC = np.linspace(-0.2, 1.2, 57)
MODEL = CellModel.constant(
    2.5, 3.4 + 0.45 * SOC + 0.35 * SOC**3 - 0.1 * np.exp(-10 * SOC), 0.03, [(0.01, 10), (0.015, 300)], SOC
)

Readings = tuple[Floats, Floats, Floats, Floats]


def readings(count: int) -> Readings:
    """At 1 Hz: pulses on top of a slow swing between 70 and 30 %, which can go on for any length."""
    random = np.random.default_rng(0)
    time_s = np.arange(count, dtype=float)
    pulses_a = np.outer(random.uniform(-3, 3, count // 20 + 1), np.repeat([1, -1], 10)).ravel()[:count]
    current_a = pulses_a - np.sin(time_s / 1800)
    temperature_c = np.full(count, 25.0)
    voltage_v = MODEL.simulate(time_s, current_a, temperature_c, 0.7) + random.normal(0, 0.002, count)
    return time_s, current_a, voltage_v, temperature_c


def create(method: str) -> Estimator:
    return registry.create(method, initial_soc=START_SOC, capacity_ah=MODEL.capacity_ah, model=MODEL)


def timed(action: Callable[[], Floats], count: int) -> tuple[float, Floats]:
    """Microseconds a sample, and the SOC."""
    began = time.process_time()
    soc = action()
    return (time.process_time() - began) / count * 1e6, soc


def replayed(method: str, data: Readings, repeats: int = 1) -> tuple[float, Floats]:
    """Repeats make a short replay long enough for a coarse clock."""
    fresh = [create(method) for _ in range(repeats)]
    return timed(lambda: [each.run(*data).soc for each in fresh][-1], repeats * len(data[0]))


def live(method: str, data: Readings, repeats: int = 1) -> tuple[float, Floats]:
    steps, rows = [create(method).step for _ in range(repeats)], np.transpose(data).tolist()
    return timed(
        lambda: np.array([[step(*row).soc for row in rows] for step in steps][-1]), repeats * len(rows)
    )


def by_filterpy(twin: Twin, data: Readings) -> tuple[float, Floats]:
    rows = np.transpose(data[:3]).tolist()
    return timed(lambda: np.array([twin.step(*row)[0] for row in rows]), len(rows))


def speed_ups(data: Readings) -> dict[str, float]:
    extended = partial(ExtendedTwin, MODEL, START_SOC, Kalman())
    races: dict[str, tuple[Callable[[], tuple[float, Floats]], Callable[[], Twin]]] = {
        "ekf_replay": (partial(replayed, "ekf", data, 30), extended),
        "ukf_replay": (
            partial(replayed, "ukf", data, 30),
            partial(UnscentedTwin, MODEL, START_SOC, Unscented()),
        ),
        "ekf_live": (partial(live, "ekf", data, 5), extended),
    }
    ratios, rows = {}, []
    for name, (ours, twin) in races.items():
        tries = [(ours(), by_filterpy(twin(), data)) for _ in range(TRIES)]  # In turn, to share any load.
        (our_us, our_soc), (their_us, their_soc) = (
            min(side, key=lambda result: result[0]) for side in zip(*tries, strict=True)
        )
        if not (difference := np.abs(our_soc - their_soc).max()) < 1e-8:
            raise SystemExit(f"{name}: the SOC differs from filterpy's by {difference:.1e}")
        ratios[name] = round(their_us / our_us, 1)
        rows.append([name, f"{our_us:.2f}", f"{their_us:.1f}", f"{ratios[name]:.0f}", f"{difference:.0e}"])
    print_table(["Case", "Cellbench µs", "filterpy µs", "Speed-up", "Largest SOC difference"], rows)
    return ratios


def cost_of_all_ms(data: Readings) -> float:
    costs = {
        method: (replayed(method, data, 5)[0], live(method, data)[0])
        for method in registry.available(has_model=True)
    }
    replay_us, live_us = np.sum(list(costs.values()), axis=0)
    rows = [
        [name, f"{a:.2f}", f"{b:.1f}"] for name, (a, b) in (costs | {"all": (replay_us, live_us)}).items()
    ]
    print_table(["Method", "Replayed µs", "Live µs"], rows, "\nCost of a sample")
    return round(float(live_us) / 1000, 4)


def growth(largest: int) -> list[dict[str, float]]:
    """One call with the whole log, for the baseline and for the default."""
    found, rows = [], []
    for count in (largest // 100, largest // 10, largest):
        data = readings(count)
        entry: dict[str, float] = {"samples": count}
        for method in ("ekf", registry.DEFAULT_METHOD):
            create(method)  # Loading its kernel is not part of the replay.
            tracemalloc.start()
            entry[f"{method}_us"] = round(replayed(method, data)[0], 3)
            entry[f"{method}_bytes"] = round(tracemalloc.get_traced_memory()[1] / count, 1)
            tracemalloc.stop()
        found.append(entry)
        rows.append([f"{count:,}", *list(entry.values())[1:]])
    headers = ["Samples", "ekf µs", "ekf bytes", "robust µs", "robust bytes"]
    print_table(headers, rows, "\nTime and peak memory for each sample")
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--largest", type=int, default=10_000_000, help="samples in the longest replay")
    largest = parser.parse_args().largest
    if not 1000 <= largest <= 10**8:
        parser.error("--largest must be from 1,000 to 100,000,000")
    data = readings(SAMPLES)
    figures = {**speed_ups(data), "all_filters_ms": cost_of_all_ms(data), "growth": growth(largest)}
    say(json.dumps(figures))


if __name__ == "__main__":
    main()
