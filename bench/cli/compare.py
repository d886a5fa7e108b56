"""`cellbench compare`, and the table of scores that other commands share."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Option

from bench.cli.common import DEFAULT_DB, Db, Json, Runs, duration, number, print_json, print_table, say, warn

if TYPE_CHECKING:
    from bench.comparison import Comparison
    from db.records import TrackRecord

Model = Annotated[Path | None, Option("--model", metavar="FILE", help="A cell model, from `fit`.")]
Networks = Annotated[
    list[Path] | None, Option("--network", metavar="FILE", help="A network, from `train`. May be repeated.")
]
Estimators = Annotated[
    str | None,
    Option(
        "--estimators",
        metavar="LIST",
        help="`all`, or a list such as ekf,ukf:track_r0=true,tight=ekf:r=1e-5,mine.py:MyClass. "
        "By default coulomb, with a model also ekf and robust, and each network's methods.",
    ),
]
Settings = Annotated[
    Path | None, Option("--settings", metavar="FILE", help="TOML, with a table for each estimator to change.")
]
Carry = Annotated[
    bool, Option("--carry/--no-carry", help="Start robust from what it learnt on the cell's previous run.")
]

_HEADERS = ("Estimator", "RMSE", "MAE", "Max", "Converges", "Voltage mV", "3σ band", "In band %", "")


def compare(
    runs: Runs,
    model: Model = None,
    network: Networks = None,
    estimators: Estimators = None,
    settings: Settings = None,
    from_step: Annotated[int | None, Option(metavar="N", help="Start where step N first starts.")] = None,
    from_time: Annotated[float | None, Option(metavar="S", help="Start at this test time.")] = None,
    initial_error: Annotated[
        float, Option(metavar="X", help="Start off by this; -0.2 is 20 points low.")
    ] = 0,
    current_bias: Annotated[float, Option(metavar="A", help="Add this offset to the current.")] = 0,
    current_noise: Annotated[float, Option(metavar="A", help="Add noise of this standard deviation.")] = 0,
    voltage_noise: Annotated[float, Option(metavar="V", help="Add noise of this standard deviation.")] = 0,
    seed: Annotated[int, Option(metavar="N", help="Seeds the noise.")] = 0,
    capacity: Annotated[
        str, Option(metavar="rated|measured|AH", help="The capacity that the reference is counted over.")
    ] = "rated",
    carry: Carry = True,
    db: Db = DEFAULT_DB,
    json: Json = False,
) -> None:
    """Replay runs through estimators, and score them."""
    from bench.comparison import Replay
    from bench.conditions import Conditions
    from bench.lineup import Lineup
    from bench.logs import parse_capacity
    from db.store import Store

    conditions = Conditions(
        from_step=from_step,
        from_time_s=from_time,
        initial_error=initial_error,
        current_bias_a=current_bias,
        current_noise_a=current_noise,
        voltage_noise_v=voltage_noise,
        seed=seed,
        capacity=parse_capacity(capacity),
        carry=carry,
    )
    lineup = Lineup.of(estimators, model, network or (), settings)
    results = []
    with Store(db) as store:
        numbers = dict.fromkeys(store.run(run).number for run in runs)
        for replay in [Replay(store, run, lineup, conditions) for run in numbers]:  # Checks all, then runs.
            results.append(replay.compare())
            _report(results[-1], quiet=json)
    if json:
        print_json({"runs": [result.to_json() for result in results]})
    elif estimators is None and model is None and not network:
        say("The filters need a cell model: make one with `cellbench fit`, and give it with --model.")
    if any(all(track.failure for track in result.record.tracks) for result in results):
        raise typer.Exit(1)


def _report(result: Comparison, *, quiet: bool) -> None:
    for warning in result.warnings:
        warn(warning)
    if quiet:
        warn_of(result.record.tracks)
        return
    for line in _describe(result):
        say(line)
    print_scores(result.record.tracks)
    say()


def _describe(result: Comparison) -> list[str]:
    run, record = result.run, result.record
    lines = [
        f"Run {run.number_and_name}{', simulated' if run.simulated else ''}, from {result.start_s:.0f} s"
    ]
    if run.anchor:
        start = "" if result.start_reference is None else f"starts at {result.start_reference:.3f}; "
        capacity = f"the {record.capacity_basis} capacity, {record.capacity_ah:.4g} Ah"
        lines.append(f"Reference: {start}counted over {capacity}; anchor: {run.anchor}")
    told = f"Estimators: start at {record.initial_soc:.3f}"
    if result.start_reference is None:
        told += ", from the voltage" if record.lineup["model"] else ", a guess"
    if result.estimators_capacity_ah != record.capacity_ah:
        told += f"; told {result.estimators_capacity_ah:.4g} Ah, as known before this run"
    lines.append(told + "".join(f"; {fault} {size:.10g}" for fault, size in record.faults.items()))
    if result.carried:
        earlier = result.carried.run.label
        lines.append(f"robust carries on from run {earlier} of cell {run.cell}; --no-carry starts it afresh")
    return lines


def print_scores(tracks: Sequence[TrackRecord], title: str | None = None) -> None:
    """The table, what its marks mean, and any failures and warnings."""
    print_table(_HEADERS, map(_row, tracks), title)
    _explain(tracks)


def print_run_scores(tracks_by_run: Mapping[str, Sequence[TrackRecord]]) -> None:
    """One table for several runs."""
    rows = [[run, *_row(track)] for run, tracks in tracks_by_run.items() for track in tracks]
    print_table(("Run", *_HEADERS), rows)
    _explain([track for tracks in tracks_by_run.values() for track in tracks])


def _explain(tracks: Sequence[TrackRecord]) -> None:
    say("Errors and the band are in points of SOC. Converges: the time until it stays within 2 points.")
    if any(track.trained_on for track in tracks):
        say("* Its model or network was made from this run, so the score flatters it.")
    warn_of(tracks)


def warn_of(tracks: Sequence[TrackRecord]) -> None:
    for track in tracks:
        if track.failure:
            warn(f"{track.label} failed: {track.failure}")
        for warning in track.warnings:
            warn(f"{track.label}: {warning}")


def _row(track: TrackRecord) -> list[str | None]:
    scores = track.scores
    converges = None
    if scores.get("rmse_points") is not None:
        converges = "never" if scores["converge_s"] is None else duration(scores["converge_s"])
    return [
        track.label,
        *(number(scores.get(name)) for name in ("rmse_points", "mae_points", "max_error_points")),
        converges,
        number(scores.get("voltage_rmse_v"), 1, 1000),
        number(scores.get("band_points")),
        number(scores.get("coverage"), 0, 100),
        "failed" if track.failure else "* trained on this run" if track.trained_on else "",
    ]
