"""`cellbench init`."""

from importlib.resources import files
from pathlib import Path
from typing import Annotated

import typer

from bench.cli.common import say
from bench.errors import InputError

TEMPLATES = ("bench.toml", "cell.toml", "sequence.toml")


def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Made if it does not exist.")] = Path(),
) -> None:
    """Write commented bench, cell and sequence files to start from. They fit the simulator."""
    if taken := [name for name in TEMPLATES if (folder / name).exists()]:
        raise InputError(f"{folder / taken[0]} exists already, so nothing was written")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name in TEMPLATES:
            (folder / name).write_bytes((files("bench") / "templates" / name).read_bytes())
    except OSError as error:
        raise InputError(f"{folder}: cannot write there: {error.strerror}") from error
    say(f"Wrote {', '.join(TEMPLATES)} in {folder.resolve()}. There, try:")
    say("  cellbench check sequence.toml --bench bench.toml --cell cell.toml")
    say("  cellbench run sequence.toml --bench bench.toml --cell cell.toml")
