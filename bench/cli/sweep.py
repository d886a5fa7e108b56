"""`cellbench sweep`."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Option
from typer.core import TyperCommand

from bench.cli.common import DEFAULT_DB, Db, Json, complain, number, print_json, print_table, say, warn
from bench.cli.compare import Model, Networks
from bench.cli.progress import progress_bar
from bench.errors import BenchError, InputError
from bench.sweep.local import MAX_WORKERS, on_cores, usable_cores

if TYPE_CHECKING:
    from bench.sweep.ranking import Standing
    from bench.sweep.scoring import Workers
    from bench.sweep.sweeping import Sweep, SweepResult

ROWS_SHOWN = 20
FAILURES_SHOWN = 5

Words = list[str] | None


class Command(TyperCommand):
    """Lets --hold-out take every word up to the next option, where Click would take one."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        spelt_out: list[str] = []
        for word in args:
            holding = spelt_out[-2:-1] == ["--hold-out"] or "".join(spelt_out[-1:]).startswith("--hold-out=")
            spelt_out += ["--hold-out", word] if holding and not word.startswith("-") else [word]
        return super().parse_args(ctx, spelt_out)


def sweep(
    runs: Annotated[
        Words, typer.Argument(metavar="RUN", help="Runs, by number or name.", show_default=False)
    ] = None,
    campaign: Annotated[str | None, Option(metavar="NAME", help="Every run of this campaign.")] = None,
    hold_out: Annotated[
        Words,
        Option(
            metavar="RUN...",
            help="Keep these runs out of the choice, and rank on them. Default: the last run and every third "
            "before it, of those that the model and networks were not made from.",
        ),
    ] = None,
    output: Annotated[
        Path, Option("--output", "-o", metavar="FILE", help="The winner's settings file.")
    ] = Path("best.toml"),
    model: Model = None,
    network: Networks = None,
    estimators: Annotated[
        Words,
        Option(
            metavar="LIST",
            help="As for compare, but a setting may list values: ekf:r=1e-4,1e-3:q=1e-10,1e-9,ukf,robust. "
            "Default: the tables of --grid, or else compare's.",
        ),
    ] = None,
    grid: Annotated[
        Path | None,
        Option(metavar="FILE", help="TOML: conditions, then a table of lists for each estimator."),
    ] = None,
    from_step: Annotated[int | None, Option(metavar="N", help="Start where step N first starts.")] = None,
    from_time: Annotated[float | None, Option(metavar="S", help="Start at this test time.")] = None,
    initial_error: Annotated[Words, Option(metavar="X,...", help="Errors at the start: -0.2,0.2.")] = None,
    current_bias: Annotated[Words, Option(metavar="A,...", help="Offsets to add to the current.")] = None,
    current_noise: Annotated[Words, Option(metavar="A,...", help="Standard deviations of noise.")] = None,
    voltage_noise: Annotated[Words, Option(metavar="V,...", help="Standard deviations of noise.")] = None,
    seed: Annotated[Words, Option(metavar="N,...", help="Seeds of the noise. Default: 0.")] = None,
    capacity: Annotated[
        str | None,
        Option(metavar="rated|measured|AH", help="What the reference is counted over. Default: rated."),
    ] = None,
    name: Annotated[
        str | None,
        Option(metavar="NAME", help="Store the scores under this name, and reuse those that it already has."),
    ] = None,
    workers: Annotated[
        int | None,
        Option(metavar="N", min=1, max=MAX_WORKERS, help="Local processes. Default: one for each core."),
    ] = None,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Use this Dask cluster, such as tcp://HOST:8786.")
    ] = None,
    db: Db = DEFAULT_DB,
    json: Json = False,
) -> None:
    """Score a grid of settings over many runs, and write the best.

    The winner is chosen on some runs and judged on the others. Repeat an interrupted command to carry on.
    """
    from bench.sweep.grid import Grid
    from bench.sweep.split import split_runs
    from bench.sweep.sweeping import Sweep
    from bench.sweep.winner import check_output
    from db.store import Store

    check_output(output)
    pool = _workers(workers, scheduler)
    tried = Grid.of(
        ",".join(estimators) if estimators else None,
        model,
        network or (),
        grid,
        initial_error=_numbers("--initial-error", initial_error),
        current_bias_a=_numbers("--current-bias", current_bias),
        current_noise_a=_numbers("--current-noise", current_noise),
        voltage_noise_v=_numbers("--voltage-noise", voltage_noise),
        seed=_numbers("--seed", seed, int),
        from_step=from_step,
        from_time_s=from_time,
        capacity=capacity,
    )
    with Store(db) as store:
        split = split_runs(store, tried.lineup, runs or (), campaign, hold_out or ())
        planned = Sweep(store, tried, split, name)
        result = _carry_out(planned, pool)
    _conclude(result, output, planned.warnings, json)


def _numbers(flag: str, words: Words, kind: Callable[[str], float] = float) -> list[float] | None:
    if not words:
        return None
    text = ",".join(words)
    try:
        return [kind(word) for word in re.split(r"\s*,\s*|\s+", text.strip())]
    except ValueError:
        noun = "whole numbers" if kind is int else "numbers"
        raise InputError(f"{flag} takes {noun} with commas between them, not {text!r:.80}") from None


def _workers(count: int | None, scheduler: str | None) -> Workers:
    if scheduler is None:
        return partial(on_cores, count or usable_cores())
    if count is not None:
        raise InputError("give --workers or --scheduler, not both")
    from bench.sweep.cluster import Cluster

    return Cluster(scheduler)


def _carry_out(planned: Sweep, workers: Workers) -> SweepResult:
    for warning in planned.warnings:
        warn(warning)
    stored = f", of which {planned.reused:,} are already stored" if planned.reused else ""
    typer.echo(f"{planned.size}: {planned.scores:,} scores{stored}", err=True)
    try:
        with progress_bar("Scoring") as progress:
            return planned.run(workers, progress)
    except KeyboardInterrupt:
        complain("interrupted. The scores so far are stored: repeat the command to carry on")
        raise typer.Exit(1) from None


def _conclude(result: SweepResult, output: Path, warnings: Sequence[str], json: bool) -> None:
    from bench.sweep.winner import write_winner

    if winner := result.winner:
        write_winner(winner.candidate.spec, f"{result.name}: {_verdict(result, winner)}", output)
    if json:
        print_json({"output": winner and str(output), "warnings": warnings, **result.to_json()})
    else:
        _print_ranking(result)
    _warn_of_failures(result)
    if winner is None:
        raise BenchError(f"every candidate failed, so {output} was not written")
    if not json:
        say(f"\nChose {winner.candidate.name}: {_verdict(result, winner)}")
        say(f"Wrote {output}, for --settings of run and compare. The scores are stored as {result.name}.")


def _verdict(result: SweepResult, winner: Standing) -> str:
    if winner.failure:
        return "it FAILED on a held-out run."
    place = f"rank {result.ranking.index(winner) + 1} of {len(result.ranking)}"
    simulated = " (simulated)" if result.simulated else ""
    return f"RMSE {winner.held_out.rmse_points:.2f} points on the held-out runs{simulated}, {place}."


def _print_ranking(result: SweepResult) -> None:
    split = result.split
    for heading, runs in (("Choosing on", split.choosing), ("Held out", split.held_out)):
        labels = (
            run.label + "*" * (run in split.trained_on) + " (simulated)" * run.simulated for run in runs
        )
        say(f"{heading}: {', '.join(labels)}")
    if split.trained_on:
        say("* The model or a network was made from this run, so its scores flatter them.")
    say()
    rows = [
        [
            place,
            each.candidate.name,
            *map(
                number,
                (each.held_out.rmse_points, each.held_out.worst_rmse_points, each.choosing.rmse_points),
            ),
            ", ".join(["chosen"] * (each is result.winner) + ["failed"] * bool(each.failure)),
        ]
        for place, each in enumerate(result.ranking, 1)
        if place <= ROWS_SHOWN or each is result.winner
    ]
    print_table(["Rank", "Candidate", "Held out", "Worst held out", "Choosing", ""], rows)
    more = f" --json has all {len(result.ranking):,} candidates." if len(rows) < len(result.ranking) else ""
    say(f"RMSE in points of SOC, averaged over runs and conditions. Only Choosing picks the winner.{more}")


def _warn_of_failures(result: SweepResult) -> None:
    failed = sorted((each for each in result.ranking if each.failure), key=lambda e: e is not result.winner)
    for each in failed[:FAILURES_SHOWN]:
        warn(f"{each.candidate.name} failed {each.failure}")
    if len(failed) > FAILURES_SHOWN:
        warn(f"{len(failed) - FAILURES_SHOWN:,} more candidates failed")
