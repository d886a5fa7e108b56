"""cellbench report"""

from pathlib import Path
from typing import Annotated

import typer

from bench.cli.common import DEFAULT_DB, Db, Json, print_json, say
from bench.errors import InputError


def report(
    output: Annotated[
        Path,
        typer.Option("--output", "-o", metavar="FILE.html", help="The page to write.", show_default=False),
    ],
    runs: Annotated[
        list[str] | None,
        typer.Argument(metavar="[RUN]...", help="Runs, by number or name.", show_default=False),
    ] = None,
    campaign: Annotated[str | None, typer.Option(metavar="NAME", help="Every run of this campaign.")] = None,
    title: Annotated[str | None, typer.Option(metavar="TEXT", help="The page's heading.")] = None,
    db: Db = DEFAULT_DB,
    as_json: Json = False,
) -> None:
    """Write one self-contained HTML page of figures, scores and provenance."""
    from bench.report.page import write_report
    from db.store import Store

    if bool(runs) == (campaign is not None):
        raise InputError("Give either runs or --campaign.")
    if output.suffix.lower() not in (".html", ".htm"):  # A slip must not overwrite a database or a data file.
        raise InputError(f"{output}: a report's name must end in .html.")
    with Store(db) as store:
        records = [store.run(run) for run in runs] if runs else store.runs(campaign=campaign)
        if not records:
            known = sorted({run.campaign for run in store.runs() if run.campaign})
            raise InputError(
                f"{store.name} has no campaign {campaign!r}; it has {', '.join(known) or 'none'}."
            )
        write_report(store, records, output, title or (campaign and f"Campaign {campaign}"))
    if as_json:
        print_json({"path": str(output), "runs": list(dict.fromkeys(run.number for run in records))})
    else:
        say(f"Wrote {output}")
