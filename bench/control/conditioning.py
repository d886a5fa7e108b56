"""Holds a run, at rest, until the chamber is as its sequence needs."""

from bench.control.climate import Climate
from bench.control.ending import Failure, Stop
from bench.control.logbook import Logbook
from bench.control.sample import Sample

RETURN_TOLERANCE_C = 2.0
SELF_HEATING_C = 3.0
RETURN_TIMEOUT_S = 6 * 3600.0
DRIFT_C, DRIFT_S = 3.0, 120.0
_DRIFT_REMINDER_S = 3600.0
_LONG_WAIT_S = 60.0


class Conditioning:
    def __init__(self, channel: str, climate: Climate | None, logbook: Logbook) -> None:
        self.granted_c: float | None = None
        self._channel = channel
        self._climate = climate
        self._logbook = logbook
        self._returning = False
        self._warn_of_drift_s = 0.0
        self._waiting_since_s: float | None = None
        self._has_said_so = False

    def return_to(self, temperature_c: float | None) -> None:
        """A resumed run first needs the temperature that it was interrupted at."""
        self.granted_c, self._returning = temperature_c, temperature_c is not None

    def is_ready(self, wanted_c: float | None, sample: Sample) -> bool:
        if self._returning:
            wanted_c = self.granted_c
        if self._climate is None or wanted_c is None:
            return True
        if self._climate.grants(self._channel, wanted_c):
            self.granted_c = wanted_c
            if not self._returning:
                self._waiting_since_s, self._has_said_so = None, False
                return True
            self._returning = not _is_near(sample, wanted_c)
        self._wait(wanted_c, sample.time_s)
        return False

    def watch(self, sample: Sample, is_settling: bool) -> None:
        """An open door or a chamber that has stopped spoils the data without passing any limit."""
        air_c, wanted_c = sample.ambient_c, self.granted_c
        if is_settling or air_c is None or wanted_c is None or abs(air_c - wanted_c) <= DRIFT_C:
            self._warn_of_drift_s = sample.time_s + DRIFT_S
        elif sample.time_s > self._warn_of_drift_s:
            self._warn_of_drift_s = sample.time_s + _DRIFT_REMINDER_S
            self._logbook.note("warning", "chamber", f"the chamber is at {air_c:.1f} °C, not {wanted_c:g} °C")

    def withdraw(self) -> None:
        if self._climate:
            self._climate.withdraw(self._channel)

    def overheated(self, cause: Stop) -> None:
        if self._climate:
            self._climate.overheated(self._channel, cause)

    def _wait(self, wanted_c: float, time_s: float) -> None:
        if self._waiting_since_s is None:
            self._waiting_since_s = time_s
        waited_s = time_s - self._waiting_since_s
        if waited_s > _LONG_WAIT_S and not self._has_said_so:
            whom = (
                "the cell to return to" if self._returning else "the other cells before the chamber goes to"
            )
            self._logbook.note("info", "chamber", f"waiting for {whom} {wanted_c:g} °C")
            self._has_said_so = True
        if self._returning and waited_s > RETURN_TIMEOUT_S:
            raise Failure("soak", f"the chamber did not bring the cell back to {wanted_c:g} °C")


def _is_near(sample: Sample, wanted_c: float) -> bool:
    if sample.ambient_c is None or abs(sample.ambient_c - wanted_c) > RETURN_TOLERANCE_C:
        return False
    cell_c = wanted_c if sample.temperature_c is None else sample.temperature_c
    return -RETURN_TOLERANCE_C <= cell_c - wanted_c <= RETURN_TOLERANCE_C + SELF_HEATING_C
