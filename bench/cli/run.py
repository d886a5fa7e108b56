"""`cellbench run` and `cellbench resume`."""

from __future__ import annotations

import contextlib
import shlex
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Option

from bench.cli import bench_options as options
from bench.cli.common import DEFAULT_DB, Db, Json, Runs, complain, duration, print_json, printable, say, warn
from bench.cli.compare import Carry, Estimators, Model, Networks, Settings, print_run_scores
from bench.errors import InputError

if TYPE_CHECKING:
    from bench.control.session import Plan
    from bench.mqtt.publisher import Publisher
    from bench.running import Report, RunResult
    from db.store import Store

Mqtt = Annotated[str | None, Option("--mqtt", metavar="URL", help="Publish the test to this broker.")]
MqttControl = Annotated[bool, Option("--mqtt-control", help="Accept pause and stop from the broker.")]


def run(
    bench: options.Bench,
    sequence: options.SequenceName = None,
    cell: options.CellFile = None,
    channel: options.Channels = None,
    name: Annotated[str | None, Option("--name", metavar="NAME", help="A name for the run.")] = None,
    campaign: Annotated[str | None, Option(metavar="NAME", help="The campaign that it belongs to.")] = None,
    tag: Annotated[list[str] | None, Option("--tag", metavar="TAG", help="A tag. May be repeated.")] = None,
    temperature: options.Temperatures = None,
    initial_soc: options.InitialSoc = None,
    prepare: options.Prepare = True,
    parameters: options.Parameters = None,
    model: Model = None,
    network: Networks = None,
    estimators: Estimators = None,
    settings: Settings = None,
    initial_error: Annotated[
        float | None,
        Option(
            metavar="X",
            help="Start the estimators after the preparation, off by this; -0.2 is 20 points low.",
        ),
    ] = None,
    carry: Carry = True,
    mqtt: Mqtt = None,
    mqtt_control: MqttControl = False,
    real_time: Annotated[
        bool, Option("--real-time", help="Run the simulator no faster than a real bench.")
    ] = False,
    db: Db = DEFAULT_DB,
    json: Json = False,
) -> None:
    """Run a test, with live estimators, and store it."""
    from bench.planning import Order, plan
    from db.store import Store

    publisher = _publisher(mqtt, mqtt_control)
    order = Order(
        sequence=sequence,
        bench=bench,
        cell=cell,
        channels=channel or (),
        name=name,
        campaign=campaign,
        tags=tag or (),
        temperatures_c=options.parse_temperatures(temperature),
        initial_soc=initial_soc,
        prepare=prepare,
        parameters=options.parse_parameters(parameters),
        model=model,
        networks=network or (),
        estimators=estimators,
        settings=settings,
        initial_error=initial_error,
        carry=carry,
        real_time=real_time,
        db=db,
    )
    planned = plan(order)
    with Store(db, create=True) as store:
        _carry_out(planned, store, publisher, json)


def resume(
    runs: Runs,
    bench: Annotated[
        Path | None, Option(metavar="FILE", help="A bench file, if the addresses have changed since.")
    ] = None,
    accept_voltage: Annotated[
        bool,
        Option("--accept-voltage", help="Go on although the cell's voltage is not where the run left it."),
    ] = False,
    mqtt: Mqtt = None,
    mqtt_control: MqttControl = False,
    db: Db = DEFAULT_DB,
    json: Json = False,
) -> None:
    """Carry on interrupted runs."""
    from bench.resuming import plan_resumption
    from db.store import Store

    publisher = _publisher(mqtt, mqtt_control)
    with Store(db) as store:
        _carry_out(plan_resumption(store, runs, bench, accept_voltage), store, publisher, json)


def _publisher(url: str | None, allow_control: bool) -> Publisher | None:
    if url is None:
        if allow_control:
            raise InputError("--mqtt-control needs --mqtt URL")
        return None
    from bench.mqtt.publisher import Publisher

    return Publisher(url, allow_control=allow_control, warn=warn)


def _carry_out(planned: Plan, store: Store, publisher: Publisher | None, json: bool) -> None:
    from bench.cli.terminal import terminal
    from bench.running import execute

    def progress(line: str) -> None:
        print(printable(line), file=sys.stderr if json else sys.stdout, flush=True)

    with publisher or contextlib.nullcontext(), terminal(sys.stderr if json else sys.stdout) as screen:
        observers = [screen, publisher] if publisher else [screen]
        report = execute(planned, store, observers, lambda found: options.tell_findings(found, progress))
    if publisher and publisher.dropped:
        warn(f"{publisher.dropped} MQTT messages were dropped; the database has everything")
    _tell(report, json, store.name)


def _tell(report: Report, json: bool, db: str) -> None:
    for trouble in report.troubles:  # First, in case the rest cannot be printed.
        complain(trouble)
    if json:
        print_json({"runs": [result.to_json() for result in report.results], "troubles": report.troubles})
    else:
        _summarise(report.results, db)
    for result in report.results:
        if result.outcome in ("limit", "failed"):
            complain(f"run {result.run.label}: {result.reason}")
    if report.troubles or any(result.outcome != "completed" for result in report.results):
        raise typer.Exit(1)


def _summarise(results: Sequence[RunResult], db: str) -> None:
    say()
    for result in results:
        run = result.run
        ending = {"limit": "was stopped by a limit", "stopped": "was stopped"}.get(
            result.outcome, result.outcome
        )
        size = f"{run.sample_count} samples in {duration(run.duration_s)}"
        capacity = f"; it gave {run.measured_capacity_ah:.4g} Ah" if run.measured_capacity_ah else ""
        say(f"Run {run.number_and_name}{', simulated,' * run.simulated} {ending}: {size}{capacity}.")
    if scored := {each.run.label: each.tracks for each in results if each.run.anchor and each.tracks}:
        print_run_scores(scored)
    if any(each.run.anchor is None for each in results):
        say("Without a reference SOC nothing is scored: that needs a full charge, or --initial-soc.")
    if numbers := [str(each.run.number) for each in results if each.outcome in ("stopped", "failed")]:
        option = "" if Path(db).resolve() == Path(DEFAULT_DB).resolve() else f" --db {shlex.quote(db)}"
        say(f"To carry on: cellbench resume {' '.join(numbers)}{option}")
