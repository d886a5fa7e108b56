"""The conditions of a replay: where it starts, how wrong the start is, and what ails the sensors."""

from dataclasses import dataclass

import numpy as np

from bench.errors import InputError
from bench.logs import Capacity, chunks
from db.records import RunRecord
from db.store import Store
from estimators.base import Floats

_RANGES = {
    "initial_error": (-1.0, 1.0, "a fraction of SOC, such as -0.2 for 20 points low"),
    "current_bias_a": (-1e4, 1e4, "in A"),
    "current_noise_a": (0.0, 1e4, "a standard deviation in A"),
    "voltage_noise_v": (0.0, 10.0, "a standard deviation in V"),
    "from_time_s": (-1e12, 1e12, "in seconds"),
    "seed": (0, 2**32 - 1, "a whole number"),
}


@dataclass(frozen=True, kw_only=True)
class Conditions:
    from_step: int | None = None
    """The first step with this place in the schedule, as the cycler numbers it."""
    from_time_s: float | None = None
    initial_error: float = 0.0
    current_bias_a: float = 0.0
    current_noise_a: float = 0.0
    voltage_noise_v: float = 0.0
    seed: int = 0
    capacity: Capacity = "rated"
    carry: bool = True
    """Whether `robust` starts from what it learnt on the cell's previous run."""

    def __post_init__(self) -> None:
        if self.from_step is not None and self.from_time_s is not None:
            raise InputError("give --from-step or --from-time, not both")
        for name, (low, high, meaning) in _RANGES.items():
            if (value := getattr(self, name)) is not None and not low <= value <= high:
                flag = name.removesuffix("_a").removesuffix("_v").removesuffix("_s").replace("_", "-")
                raise InputError(f"--{flag} must be from {low:.10g} to {high:.10g} ({meaning}), not {value}")
        if isinstance(self.capacity, str) and self.capacity not in ("rated", "measured"):
            raise InputError(f"the capacity must be rated, measured or a number, not {self.capacity!r}")
        if not isinstance(self.capacity, str) and not 0 < self.capacity < np.inf:
            raise InputError(f"the capacity must be above 0 Ah, not {self.capacity}")

    @property
    def faults(self) -> dict[str, float]:
        """Only those in force, so that like conditions compare equal in the store."""
        names = ("current_bias_a", "current_noise_a", "voltage_noise_v")
        faults = {name: float(getattr(self, name)) for name in names if getattr(self, name)}
        return faults | {"seed": self.seed} if self.current_noise_a or self.voltage_noise_v else faults

    def start_index(self, store: Store, run: RunRecord) -> int:
        if not run.sample_count:
            raise InputError(f"run {run.label} has no samples")
        if self.from_step is not None:
            return _start_of_step(store, run, self.from_step)
        start, _ = store.window(run, self.from_time_s)
        if start >= run.sample_count:
            span = f"{run.first_time_s:.10g} to {run.last_time_s:.10g} s"
            raise InputError(
                f"--from-time {self.from_time_s:.10g} is after run {run.label}, which spans {span}"
            )
        return start


def _start_of_step(store: Store, run: RunRecord, wanted: int) -> int:
    steps = store.steps(run)
    numbers = [step.step_count if step.step_id is None else step.step_id for step in steps]
    if wanted not in numbers:
        known = sorted(set(numbers))
        listed = ", ".join(map(str, known[:20])) + (" ..." if len(known) > 20 else "")
        advice = f"its steps are {listed}" if len(known) > 1 else "it is all one step, so use --from-time"
        raise InputError(f"run {run.label} has no step {wanted}: {advice}")
    step = steps[numbers.index(wanted)]
    for samples in chunks(store, run, store.window(run, step.start_s)[0]):
        if (reached := samples.step_count >= step.step_count).any():
            return int(samples.sample_index[reached.argmax()])
    raise InputError(f"run {run.label} has no samples from step {wanted} on")


class FaultySensors:
    """Adds the bias and noise. The same seed gives the same noise, however the samples are split."""

    def __init__(self, conditions: Conditions) -> None:
        self._conditions = conditions
        self._current_noise, self._voltage_noise = np.random.default_rng(conditions.seed).spawn(2)

    def read(self, current_a: Floats, voltage_v: Floats) -> tuple[Floats, Floats]:
        faults = self._conditions
        current_a = current_a + faults.current_bias_a
        if faults.current_noise_a:
            current_a += self._current_noise.normal(0, faults.current_noise_a, len(current_a))
        if faults.voltage_noise_v:
            voltage_v = voltage_v + self._voltage_noise.normal(0, faults.voltage_noise_v, len(voltage_v))
        return current_a, voltage_v
