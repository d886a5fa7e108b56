"""A running test on the terminal: a live table, or plain lines when output is piped."""

import contextlib
import shutil
import time
from collections import deque
from collections.abc import Iterator
from typing import TextIO

from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from bench.cli.common import duration, number, printable
from bench.observers import Controls, Event, Observer, RunInfo, Update

PLAIN_LINE_PERIOD_S = 5.0
_STEP_WIDTH, _WIDTH_BEFORE_ESTIMATORS, _ESTIMATOR_WIDTH = 16, 60, 6
_SAID_BEFORE_THE_START = "check"
_EVENT_STYLES = {"info": "dim", "warning": "yellow", "error": "bold red"}


@contextlib.contextmanager
def terminal(stream: TextIO) -> Iterator[Observer]:
    if not stream.isatty():
        yield PlainLines(stream)
        return
    screen = Screen()
    console = Console(file=stream)
    with Live(
        console=console, get_renderable=screen.render, transient=True, redirect_stdout=stream.fileno() == 1
    ):
        yield screen


def _title(run: RunInfo) -> str:
    name = f" ({run.name})" if run.name else ""
    channel = "" if run.channel == "main" else f" on {run.channel}"
    return printable(f"Run {run.number}{name}: {run.sequence}{channel}{', simulated' * run.simulated}")


def _readings(update: Update) -> str:
    readings = (
        ("", number(update.voltage_v, 4), "V"),
        ("", number(update.current_a, 3), "A"),
        ("cell ", number(update.temperature_c, 1), "°C"),
        ("chamber ", number(update.ambient_c, 1), "°C"),
    )
    return "  ".join(f"{name}{value} {unit}" for name, value, unit in readings if value is not None)


def _percent(soc: float | None) -> str:
    return "-" if (text := number(soc, 1, 100)) is None else f"{text} %"


def _step(update: Update) -> str:
    return printable(f"{'PAUSED in ' * update.paused}step {update.step_count}: {update.step}")


def _progress(update: Update) -> str:
    left = "" if update.time_left_s is None else f", about {duration(update.time_left_s)} left"
    return f"{update.progress:.0%} done{left}"


def _socs(update: Update) -> str:
    socs = {"reference": update.soc_reference} | {name: soc for name, (soc, _) in update.estimates.items()}
    return printable("  ".join(f"{name} {_percent(soc)}" for name, soc in socs.items()))


class PlainLines(Observer):
    """A line for every step and event, and one every few seconds between."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream
        self._last: dict[int, tuple[int, float]] = {}

    def started(self, run: RunInfo, controls: Controls) -> None:
        self._print(_title(run))

    def updated(self, run: RunInfo, update: Update) -> None:
        step_count, printed_at = self._last.get(run.number, (None, 0.0))
        if update.step_count != step_count or time.monotonic() - printed_at >= PLAIN_LINE_PERIOD_S:
            self._last[run.number] = (update.step_count, time.monotonic())
            parts = (_step(update), _readings(update), _socs(update), _progress(update))
            self._print(f"[{run.number}] {duration(update.time_s)} {' | '.join(parts)}")

    def noted(self, run: RunInfo, event: Event) -> None:
        if event.kind != _SAID_BEFORE_THE_START:
            self._print(f"[{run.number}] {duration(event.time_s)} {event.level}: {printable(event.message)}")

    def _print(self, line: str) -> None:
        with contextlib.suppress(OSError):  # A closed pipe is no reason to end a test.
            print(line, file=self._stream, flush=True)


class Screen(Observer):
    def __init__(self) -> None:
        self._channels: dict[str, tuple[RunInfo, Update | None]] = {}
        self._endings: dict[int, str] = {}
        self._events: deque[Text] = deque(maxlen=5)

    def started(self, run: RunInfo, controls: Controls) -> None:
        self._channels[run.channel] = (run, None)

    def updated(self, run: RunInfo, update: Update) -> None:
        self._channels[run.channel] = (run, update)

    def noted(self, run: RunInfo, event: Event) -> None:
        line = f"[{run.number}] {duration(event.time_s)} {printable(event.message)}"
        if event.kind != _SAID_BEFORE_THE_START:
            self._events.append(Text(line, _EVENT_STYLES[event.level]))

    def finished(self, run: RunInfo, outcome: str, reason: str) -> None:
        self._endings[run.number] = outcome

    def render(self) -> RenderableType:
        running = [(run, update) for run, update in list(self._channels.values()) if update is not None]
        if not running:
            return Text("Checking the bench...", "dim")
        body = self._one(*running[0]) if len(running) == 1 else self._many(running)
        run = running[0][0].number if len(running) == 1 else "RUN"
        hint = Text(f"Ctrl-C stops. From another terminal: cellbench pause|continue|skip|stop {run}", "dim")
        return Group(body, *list(self._events), hint)

    def _one(self, run: RunInfo, update: Update) -> RenderableType:
        progress = Table.grid(padding=(0, 2))
        progress.add_row(ProgressBar(1.0, update.progress, width=30), _progress(update))
        socs = Table(box=None, pad_edge=False)
        socs.add_column("Estimator")
        for header in ("SOC", "Error / points", "3σ / points"):
            socs.add_column(header, justify="right")
        socs.add_row("reference", _percent(update.soc_reference), style="bold")
        for name, (soc, deviation) in update.estimates.items():
            error = None if update.soc_reference is None else soc - update.soc_reference
            socs.add_row(
                Text(printable(name)), _percent(soc), number(error, 2, 100), number(deviation, 2, 300)
            )
        step = Text(f"{duration(update.time_s)}  {_step(update)}", "yellow" if update.paused else "")
        return Group(Text(_title(run), "bold"), step, progress, Text(_readings(update), "cyan"), socs)

    def _many(self, running: list[tuple[RunInfo, Update]]) -> RenderableType:
        """One line for each channel, with as many estimators as fit."""
        room = (shutil.get_terminal_size().columns - _WIDTH_BEFORE_ESTIMATORS) // _ESTIMATOR_WIDTH
        names = list(dict.fromkeys(name for _, update in running for name in update.estimates))[
            -max(room, 1) :
        ]
        table = Table(box=None, pad_edge=False, padding=(0, 1, 0, 0))
        table.title = "SOC in %" + ", simulated" * any(run.simulated for run, _ in running)
        table.add_column("Channel", no_wrap=True)
        table.add_column("Step", no_wrap=True, max_width=_STEP_WIDTH)
        for header in ("Run", "V", "A", "°C", "Left", "Ref.", *names):
            table.add_column(Text(printable(header)), justify="right", no_wrap=True, max_width=11)
        for run, update in sorted(running, key=lambda each: each[0].number):
            step = self._endings.get(run.number) or ("PAUSED" if update.paused else update.step)
            socs = [update.soc_reference, *(update.estimates.get(name, (None,))[0] for name in names)]
            table.add_row(
                Text(printable(run.channel)),
                Text(printable(step)),
                str(run.number),
                number(update.voltage_v, 3),
                number(update.current_a, 2),
                number(update.temperature_c, 1),
                duration(update.time_left_s),
                *(number(soc, 1, 100) for soc in socs),
            )
        return table
