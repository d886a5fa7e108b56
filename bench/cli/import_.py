"""`cellbench import`."""

from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from bench.cli.common import DEFAULT_DB, Db, Json, duration, print_json, say, warn
from bench.cli.listing import identify

if TYPE_CHECKING:
    from bench.importing import Imported


def _option(metavar: str, help: str) -> Any:
    return typer.Option(metavar=metavar, help=help, show_default=False)


def import_(
    files: Annotated[list[str], typer.Argument(metavar="FILE", help="Cyclers' files, of up to 500 MB each.")],
    name: Annotated[
        str | None, _option("NAME", "The run's name; numbered for several files. Default: the file's name.")
    ] = None,
    campaign: Annotated[str | None, _option("NAME", "The campaign to file the runs under.")] = None,
    cell: Annotated[str | None, _option("NAME", "The cell's name. Its runs share a health trend.")] = None,
    tag: Annotated[list[str] | None, _option("TAG", "A tag for the runs. May be repeated.")] = None,
    capacity: Annotated[
        float | None, _option("AH", "The cell's rated capacity. Without it there is no reference SOC.")
    ] = None,
    temperature: Annotated[float | None, _option("C", "The nominal temperature of the test.")] = None,
    initial_soc: Annotated[
        float | None, _option("X", "The SOC at the first sample, from 0 to 1, if no full charge is logged.")
    ] = None,
    column: Annotated[
        list[str] | None,
        _option(
            "QUANTITY=HEADER[:UNIT]",
            "Name a column by its header or number, as in current=I_bat:mA or time=1:min. May be repeated.",
        ),
    ] = None,
    sign: Annotated[
        Literal["auto", "charge-positive", "discharge-positive", "from-voltage"],
        typer.Option(help="The sign of the file's current. auto checks it against the voltage."),
    ] = "auto",
    sheet: Annotated[str | None, _option("NAME", "The sheet, if a workbook holds several tests.")] = None,
    timezone: Annotated[
        str | None, _option("ZONE", "The time zone of the file's dates, as in Europe/Oslo. Default: UTC.")
    ] = None,
    day_first: Annotated[
        bool | None,
        typer.Option("--day-first/--month-first", help="How to read a date such as 01/02/2024."),
    ] = None,
    again: Annotated[bool, typer.Option("--again", help="Import data that is already stored.")] = False,
    db: Db = DEFAULT_DB,
    json: Json = False,
) -> None:
    """Store cyclers' files as runs.

    If one file is refused, none is stored.

    Arbin, Basytec, BioLogic, Digatron, Maccor, Neware, Novonix, BDF and MATLAB files are recognised by their
    content. Any other table is read by its headers, or as --column says.
    """
    from bench.importing import RunDetails, import_files
    from db.importing import ImportOptions, Sign

    details = RunDetails(name, campaign, cell, tag or (), capacity, temperature, initial_soc)
    options = ImportOptions(column or (), Sign(sign), sheet, timezone, day_first)
    results = import_files(db, files, details, options, again=again)
    for result in results:
        for warning in result.warnings:
            warn(warning)
        if not json and not result.repeated:
            _print(result)
    if json:
        print_json({"runs": [_as_json(result) for result in results]})


def _print(result: "Imported") -> None:
    run = result.run
    kind = "simulated run" if run.simulated else "run"
    say(f"Imported {result.file} as {kind} {run.number_and_name}")
    say(f"  {result.format}: {run.sample_count:,} samples over {duration(run.duration_s)}")
    say(f"  reference SOC from the {run.anchor}" if run.anchor else f"  {result.reference}")


def _as_json(result: "Imported") -> dict[str, Any]:
    run = result.run
    return {
        **identify(run),
        "file": result.file,
        "repeated": result.repeated,
        "format": result.format,
        "columns": result.columns,
        "sample_count": run.sample_count,
        "duration_s": run.duration_s,
        "capacity_ah": run.capacity_ah,
        "measured_capacity_ah": run.measured_capacity_ah,
        "anchor": run.anchor,
        "reference": result.reference,
        "warnings": result.warnings,
    }
