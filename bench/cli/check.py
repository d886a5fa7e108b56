"""`cellbench check`."""

from __future__ import annotations

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from bench.cli import bench_options as options
from bench.cli.common import DEFAULT_DB, Db, Json, number, print_json, print_table, say
from bench.errors import BenchError

if TYPE_CHECKING:
    from bench.control.session import Inspection
    from bench.exercise import Trial


def check(
    bench: options.Bench,
    sequence: options.SequenceName = None,
    cell: options.CellFile = None,
    channel: options.Channels = None,
    temperature: options.Temperatures = None,
    initial_soc: options.InitialSoc = None,
    prepare: options.Prepare = True,
    parameters: options.Parameters = None,
    exercise: Annotated[
        bool, Option("--exercise", help="Then pass C/20 for a few seconds each way, to try the drivers.")
    ] = False,
    transcript: Annotated[
        Path, Option(metavar="FILE", help="Where --exercise saves what went over the wire.")
    ] = Path("cellbench-transcript.txt"),
    db: Db = DEFAULT_DB,
    json: Json = False,
) -> None:
    """Vet the bench, the cell and a sequence, with no current."""
    from bench.control.session import Session
    from bench.exercise import check_transcript_path
    from bench.exercise import exercise as try_drivers
    from bench.planning import Order, plan

    order = Order(
        sequence=sequence,
        bench=bench,
        cell=cell,
        channels=channel or (),
        temperatures_c=options.parse_temperatures(temperature),
        initial_soc=initial_soc,
        prepare=prepare,
        parameters=options.parse_parameters(parameters),
        db=db,
    )
    if exercise:
        check_transcript_path(transcript)
    planned = plan(order, needs_sequence=False)
    inspection = Session(planned).check()
    if not json:
        _tell(inspection)
    trials: list[Trial] = []
    failures: list[str] = []
    is_fit = not any(each.refusals or each.faults for each in inspection.channels)
    if exercise and is_fit:
        trials, failures = try_drivers(planned, inspection, transcript)
        if not json:
            rows = [
                (each.channel, each.step, number(each.current_a, 4), number(each.voltage_v, 4))
                for each in trials
            ]
            print_table(("Channel", "Step", "Measured A", "Measured V"), rows)
            say(f"The wire's transcript is in {transcript}; attach it to a bug report.")
    if json:
        print_json(
            {"ok": is_fit and not failures, **asdict(inspection), "exercise": list(map(asdict, trials))}
        )
    inspection.require_fit()
    if failures:
        raise BenchError("; ".join(failures))
    if not json:
        say("Ready. All outputs are off.")


def _tell(inspection: Inspection) -> None:
    print_table(("Instrument", "Identity"), inspection.identities.items())
    say()
    for findings in inspection.channels:
        say(f"{inspection.place(findings)}If this PC fails, the cell is guarded by:")
        for protection in findings.protections or ["nothing"]:
            say(f"  {protection}")
    options.tell_findings(inspection, say)
