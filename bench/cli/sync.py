"""`cellbench sync`."""

from dataclasses import asdict
from typing import Annotated

import typer

from bench.cli.common import DEFAULT_DB, Db, Json, print_json, say, warn
from bench.cli.progress import progress_bar


def sync(
    to: Annotated[
        str,
        typer.Option(
            metavar="PATH|URL", help="The lab's PostgreSQL, or another SQLite file.", show_default=False
        ),
    ],
    origin: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="What the copies call this bench. Default: its host name."),
    ] = None,
    db: Db = DEFAULT_DB,
    json: Json = False,
) -> None:
    """Copy what is new to the lab's database. Safe to interrupt, to repeat, and to run during a test."""
    from db.store import Store
    from db.sync import sync as copy_runs

    with Store(db) as source, Store(to, create=True) as target, progress_bar("Copying runs") as progress:
        report = copy_runs(source, target, origin, progress)
    for name, new_name in report.renamed.items():
        warn(f"another run is named {name!r} in {target.name}, so the copy is {new_name!r}")
    if json:
        print_json({"to": target.name, **asdict(report)})
        return
    say(
        f"Synced to {target.name}. Runs: {report.new_runs} new, {report.updated_runs} updated, "
        f"{report.unchanged_runs} unchanged. "
        f"Copied {report.new_samples:,} samples and {report.new_estimates:,} estimates."
    )
