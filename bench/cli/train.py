"""`cellbench train`."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bench.cli.common import DEFAULT_DB, Db, Json, Runs, number, print_json, print_table, say, warn

if TYPE_CHECKING:
    from bench.training import TrainingReport
    from estimators.networks.training import Progress


class Kind(StrEnum):
    FNN = "fnn"
    DFFNN = "dffnn"
    NARX = "narx"


def train(
    kind: Annotated[Kind, typer.Argument(metavar="KIND", case_sensitive=False, help="The network to train.")],
    runs: Runs,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE", help="The network file to write. Default: KIND.json."),
    ] = None,
    start_from: Annotated[
        Path | None,
        typer.Option(
            "--from", metavar="FILE", help="Fine-tune this network for another cell or temperature."
        ),
    ] = None,
    seed: Annotated[int, typer.Option(metavar="N", help="Seeds the weights and the choice of examples.")] = 0,
    repeats: Annotated[int, typer.Option(metavar="N", help="Train this often, and keep the best.")] = 3,
    epochs: Annotated[
        int | None,
        typer.Option(metavar="N", help="The most for each repeat. Default: fnn 200, dffnn 300, narx 100."),
    ] = None,
    capacity_input: Annotated[
        bool, typer.Option("--capacity-input", help="Make capacity an input, for a cell that ages.")
    ] = False,
    capacity: Annotated[
        str | None,
        typer.Option(
            metavar="rated|measured|AH",
            help="The capacity that SOC is counted over. Default: rated, or measured if it is an input.",
        ),
    ] = None,
    db: Db = DEFAULT_DB,
    json: Json = False,
) -> None:
    """Train a network to estimate SOC."""
    from bench.documents import check_replaceable, write_document
    from bench.files import read_json
    from bench.logs import parse_capacity
    from bench.training import train_on_runs
    from db.store import Store
    from estimators.networks.network import FORMAT, Network
    from estimators.networks.training import TrainingOptions

    output = output or Path(f"{kind.value}.json")
    check_replaceable(output, FORMAT, "network")
    parent = None if start_from is None else Network.from_json(read_json(start_from), str(start_from))
    options = TrainingOptions(seed, epochs, repeats, capacity_input, parent)
    basis = None if capacity is None else parse_capacity(capacity)
    with Store(db) as store, _progress_bar(kind.value, repeats) as progress:
        report = train_on_runs(store, kind.value, runs, options, capacity=basis, progress=progress)
    write_document(report.result.network.to_json(), output)
    for warning in report.warnings:
        warn(warning)
    if json:
        print_json({"output": str(output), **report.to_json()})
    else:
        _print_report(report, output)


@contextmanager
def _progress_bar(kind: str, repeats: int) -> Iterator[Callable[[Progress], None]]:
    """On a terminal a bar; in a log, a line for each repeat."""
    from rich import progress as bars
    from rich.console import Console

    console = Console(stderr=True)
    columns = bars.TextColumn("{task.description}"), bars.BarColumn(), bars.TaskProgressColumn()
    with bars.Progress(
        *columns, bars.TimeElapsedColumn(), console=console, transient=True, disable=not console.is_terminal
    ) as bar:
        task = bar.add_task("Reading the runs", total=1)

        def show(now: Progress) -> None:
            repeat = f"{kind}, repeat {now.repeat} of {repeats}"
            text = f"{repeat}, epoch {now.epoch}: {now.held_out_rmse_points:.2f} points"
            bar.update(task, description=text, completed=now.fraction)
            if now.epoch == 0 and not console.is_terminal:
                typer.echo(f"Training {repeat} ({now.fraction:.0%} done)", err=True)

        yield show


def _print_report(report: TrainingReport, output: Path) -> None:
    result = report.result
    repeats = [
        [count, epochs, number(rmse_points), "kept" if rmse_points == result.held_out_rmse_points else ""]
        for count, (epochs, rmse_points) in enumerate(result.repeats, start=1)
    ]
    simulated = " (simulated)" if report.simulated else ""
    title = f"Error on held-out stretches of the training runs{simulated}"
    print_table(["Repeat", "Epochs", "RMSE points", ""], repeats, title)
    say()
    ranges = [[name, *map(number, ends)] for name, ends in report.to_json()["ranges"].items()]
    print_table(["Signal", "From", "To"], ranges, "Range trained on")
    flag = "" if report.capacity == "rated" else f" --capacity {report.capacity}"
    say(f"\nWrote {output}. Score it on another run: cellbench compare RUN --network {output}{flag}")
