"""Received messages as lines for a terminal."""

import math
import time

from bench.cli.common import duration, number
from bench.mqtt.following import Received
from bench.mqtt.messages import EstimatesMessage, EventMessage, RunLabel, SampleMessage, StatusMessage

_MAX_REMEMBERED = 10_000
_BENCH_STATES = {
    "online": "online",
    "offline": "offline",
    "lost": "CONNECTION LOST: the state of its channels is unknown",
}


class Lines:
    """Tells every event and change of state, and each channel's readings at most once in `period_s`."""

    def __init__(self, period_s: float) -> None:
        self._period_s = period_s
        self._told_at: dict[tuple[str, str], float] = {}
        self._states: dict[str, list[str]] = {}

    def describe(self, received: Received) -> list[str]:
        if len(self._told_at) + len(self._states) > _MAX_REMEMBERED:
            self._told_at.clear()
            self._states.clear()
        bench, kind, payload = received
        match payload:
            case StatusMessage():
                return self._changes(bench, payload)
            case EventMessage():
                text = f"{payload.level}: {payload.message}"
            case SampleMessage() if self._due(_who(bench, payload.run), kind):
                text = _readings(payload)
            case EstimatesMessage() if self._due(_who(bench, payload.run), kind):
                text = "  ".join(f"{label} {_percent(item.soc)}" for label, item in payload.estimates.items())
            case _:
                return []
        return [f"{_who(bench, payload.run)}  {duration(payload.time_s)}  {text}"]

    def _due(self, who: str, kind: str) -> bool:
        now = time.monotonic()
        due = now - self._told_at.get((who, kind), -math.inf) >= self._period_s
        if due:
            self._told_at[who, kind] = now
        return due

    def _changes(self, bench: str, status: StatusMessage) -> list[str]:
        lines = [
            f"{_who(bench, channel.run)}  {channel.run.sequence} on {channel.run.cell}: {channel.state}"
            + (f" ({channel.reason})" if channel.reason else "")
            for channel in status.channels.values()
        ]
        dropped = f", {status.dropped_messages} messages dropped" if status.dropped_messages else ""
        lines.insert(0, f"{bench}  {_BENCH_STATES[status.state]}{dropped}")
        told, self._states[bench] = set(self._states.get(bench, ())), lines
        return [line for line in lines if line not in told]


def _who(bench: str, run: RunLabel) -> str:
    return f"{bench}/{run.channel}  run {run.name or run.number}{' (simulated)' if run.simulated else ''}"


def _percent(soc: float | None) -> str:
    return f"{number(soc, 1, 100) or '-'} %"


def _readings(sample: SampleMessage) -> str:
    return (
        f"{number(sample.voltage_v, 4) or '-'} V  {number(sample.current_a, 3) or '-'} A  "
        f"{number(sample.temperature_c, 1) or '-'} °C  SOC {_percent(sample.soc_reference)}  "
        f"{'paused in ' if sample.paused else ''}{sample.step}  {duration(sample.time_left_s)} left"
    )
