"""What goes into an import, and what comes out."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import StrEnum

import numpy as np
from numpy.typing import NDArray

from db.errors import DataError

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Flags = NDArray[np.bool_]


class Sign(StrEnum):
    """How a file tells charge from discharge."""

    AUTO = "auto"
    CHARGE_POSITIVE = "charge-positive"
    DISCHARGE_POSITIVE = "discharge-positive"
    FROM_VOLTAGE = "from-voltage"


@dataclass(frozen=True)
class ImportOptions:
    """What a file cannot say for itself. Each of `columns` is QUANTITY=HEADER[:UNIT]."""

    columns: Sequence[str] = ()
    sign: Sign = Sign.AUTO
    sheet: str | None = None
    timezone: str | None = None
    day_first: bool | None = None


@dataclass(frozen=True, eq=False)
class Measurements:
    """A file's samples. Positive current charges, a missing reading is NaN and a missing column is None.

    `charge_ah` and `energy_wh` are the cycler's own counters, made net and freed of resets. Like `time_s`,
    they start where the file starts them, which need not be zero.
    """

    format: str
    time_s: Floats
    current_a: Floats
    voltage_v: Floats
    temperature_c: Floats | None = None
    ambient_c: Floats | None = None
    charge_ah: Floats | None = None
    energy_wh: Floats | None = None
    unix_time_s: Floats | None = None
    soc_reference: Floats | None = None
    step_id: Integers | None = None
    step_count: Integers | None = None
    cycle_count: Integers | None = None
    step_type: NDArray[np.object_] | None = None
    simulated: bool = False
    columns: dict[str, str] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.time_s)

    @property
    def fingerprint(self) -> str:
        """The same for the same samples, however the file was named or saved."""
        digest = hashlib.sha256()
        for values in (self.time_s, self.current_a, self.voltage_v):
            digest.update((np.nan_to_num(values, nan=np.inf).round(6) + 0.0).astype("<f8").tobytes())
        return digest.hexdigest()


@dataclass
class Findings:
    """Collects the warnings about one file, and words its errors."""

    source: str
    row_word: str = "line"
    warnings: list[str] = field(default_factory=list)

    def warn(self, message: str, lines: Sequence[int] | Integers = ()) -> None:
        self.warnings.append(self._placed(message, lines))

    def error(self, message: str, lines: Sequence[int] | Integers = ()) -> DataError:
        return DataError(self._placed(message, lines))

    def _placed(self, message: str, lines: Sequence[int] | Integers) -> str:
        place = f", {self.row_word} {lines[0]}" if len(lines) else ""
        more = f" and {len(lines) - 1} more" if len(lines) > 1 else ""
        return f"{self.source}{place}{more}: {message}"
