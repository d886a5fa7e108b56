"""`cellbench export`."""

from pathlib import Path
from typing import Annotated

import typer

from bench.cli.common import DEFAULT_DB, Db, Json, Run, print_json, say
from bench.cli.listing import identify


def export(
    run: Run,
    output: Annotated[
        Path,
        typer.Option("--output", "-o", metavar="FILE", help="The .bdf.csv or .bdf.parquet file to write."),
    ],
    db: Db = DEFAULT_DB,
    json: Json = False,
) -> None:
    """Write a run in the Battery Data Format. Includes its reference SOC and its latest estimates."""
    from db.exporting import export_run
    from db.store import Store

    with Store(db) as store:
        record = store.run(run)
        columns = export_run(store, record, output)
    if json:
        print_json(
            {
                **identify(record),
                "output": output,
                "sample_count": record.sample_count,
                "columns": columns,
            }
        )
    else:
        kind = "simulated run" if record.simulated else "run"
        say(f"Wrote {record.sample_count:,} samples of {kind} {record.label} to {output}")
