"""The scoreboard's measured runs as Logs, and the two conditions under which they are scored.

`data` is a folder that holds `calce-20r`, `panasonic-18650pf` and `calce-a123`: see docs/scoreboard.md.
"""

from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from db.errors import DataError
from db.importing import read_table
from estimators.base import Estimates, Estimator, Log
from estimators.reference import hold_last, reference_soc
from estimators.scores import Scores, score

PROFILE_STEP = 7
"""Where CALCE's schedule starts its drive cycle."""
PROFILE_CURRENT_A = 0.05


class Run(NamedTuple):
    log: Log
    chamber_c: float
    profile_start: int
    """The index of the drive cycle's first sample."""


@dataclass(frozen=True)
class Dataset:
    folder: str
    capacity_ah: float
    suffix: str
    fitting: tuple[str, ...]
    scoring: tuple[str, ...]
    initial_soc: float | None = 1.0
    """None if the runs hold their own full charge."""

    def load(self, data: Path, name: str) -> Run:
        """As `cellbench import` would store it. A name such as `n10C_US06` gives the chamber's -10 °C."""
        path = data / self.folder / f"{name}{self.suffix}"
        table = read_table(path)
        prefix, separator, _ = name.partition("C_")
        chamber_c = float(prefix.replace("n", "-")) if separator else 25.0
        samples = table.time_s, table.current_a, table.voltage_v
        reference = reference_soc(*samples, table.charge_ah, self.capacity_ah, self.initial_soc)
        if reference.soc is None:
            raise DataError(f"{path}: {reference.anchor}")
        cell_c = np.full(len(table.time_s), np.nan) if table.temperature_c is None else table.temperature_c
        log = Log(
            name, *samples, hold_last(cell_c, chamber_c), reference.soc, self.capacity_ah, table.fingerprint
        )
        if self.initial_soc is None:
            return Run(log, chamber_c, int(np.argmax(table.step_id == PROFILE_STEP)))
        return Run(log, chamber_c, int(np.argmax(np.abs(table.current_a) > PROFILE_CURRENT_A)))

    def fitting_runs(self, data: Path) -> list[Run]:
        return [self.load(data, name) for name in self.fitting]

    def scoring_runs(self, data: Path) -> list[Run]:
        return [self.load(data, name) for name in self.scoring]


def _names(chambers: str, profiles: str) -> tuple[str, ...]:
    return tuple(f"{chamber}C_{profile}" for chamber in chambers.split() for profile in profiles.split())


CALCE = Dataset(
    "calce-20r", 2.0, ".xls", _names("0 25 45", "DST_80"), _names("0 25 45", "DST_50 FUDS_80 BJDST_80"), None
)
PANASONIC = Dataset(
    "panasonic-18650pf",
    2.9,
    ".mat",
    _names("25 10 0 n10 n20", "HPPC Cycle1 Cycle2"),
    _names("25 10 0 n10 n20", "US06 HWFET"),
)
A123 = Dataset("calce-a123", 1.1, ".csv", ("DST", "OCV"), ("FUDS",))
DATASETS = (CALCE, PANASONIC, A123)


class Condition(NamedTuple):
    name: str
    delay_s: float
    """From the start of the drive cycle to that of the estimator."""
    initial_error: float
    offset_c_rate: float

    def start(self, run: Run) -> int:
        time_s = run.log.time_s
        return max(int(np.searchsorted(time_s, time_s[run.profile_start] + self.delay_s)), run.profile_start)

    def initial_soc(self, run: Run) -> float:
        return float(run.log.soc[self.start(run)]) + self.initial_error

    def replay(self, run: Run, estimator: Estimator) -> tuple[Estimates, Scores]:
        """The estimator must be new, and made with `initial_soc(run)`."""
        log, rest = run.log, slice(self.start(run), None)
        current_a = log.current_a[rest] + self.offset_c_rate * log.capacity_ah
        estimates = estimator.run(log.time_s[rest], current_a, log.voltage_v[rest], log.temperature_c[rest])
        return estimates, score(log.time_s[rest], log.soc[rest], estimates, log.voltage_v[rest])


LAB = Condition("lab", 0.0, -0.2, 0.0)
FIELD = Condition("field", 600.0, -0.2, 1 / 50)
CONDITIONS = (LAB, FIELD)
