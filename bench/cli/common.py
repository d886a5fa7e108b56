"""Options and output that commands share. Results go to stdout, everything else to stderr."""

import json
import math
import re
import sys
from collections.abc import Iterable, Mapping, Sequence
from typing import Annotated, Any

import typer

from bench.wording import duration as duration

DEFAULT_DB = "cellbench.db"

Db = Annotated[str, typer.Option("--db", metavar="PATH|URL", help="An SQLite file or an SQLAlchemy URL.")]
Json = Annotated[bool, typer.Option("--json", help="Print the result as JSON.")]
Run = Annotated[str, typer.Argument(metavar="RUN", help="A run's number or name.", show_default=False)]
Runs = Annotated[
    list[str], typer.Argument(metavar="RUN", help="Runs, by number or name.", show_default=False)
]

_CONTROL_CHARACTERS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def printable(text: object) -> str:
    """Text that cannot steer a terminal."""
    return _CONTROL_CHARACTERS.sub("\ufffd", str(text))


def say(text: str = "") -> None:
    print(printable(text), flush=True)


def warn(text: str) -> None:
    print(f"Warning: {printable(text)}", file=sys.stderr, flush=True)


def complain(text: str) -> None:
    print(f"Error: {printable(text)}", file=sys.stderr, flush=True)


def print_json(value: Any) -> None:
    """Strict JSON, in which NaN and infinity are null."""
    print(json.dumps(_finite(value), indent=2, default=str, allow_nan=False))


def _finite(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def print_table(headers: Sequence[str], rows: Iterable[Sequence[object]], title: str | None = None) -> None:
    """A table that is never cut to fit. None prints as a dash, and columns of numbers align right."""
    from rich.cells import cell_len

    cells = [["-" if cell is None else " ".join(printable(cell).split()) for cell in row] for row in rows]
    columns = list(zip(headers, *cells, strict=True))
    widths = [max(map(cell_len, column)) for column in columns]
    numeric = [all(re.fullmatch(r"[-+\d.,e% ]*|never", cell) for cell in column[1:]) for column in columns]
    if title:
        say(title)
    for row in (headers, ["-" * width for width in widths], *cells):
        gaps = [" " * (width - cell_len(cell)) for cell, width in zip(row, widths, strict=True)]
        padded = (gap + c if right else c + gap for c, gap, right in zip(row, gaps, numeric, strict=True))
        print("  ".join(padded).rstrip())


def number(value: float | None, decimals: int = 2, scale: float = 1.0) -> str | None:
    """A table cell."""
    return None if value is None or not math.isfinite(value) else f"{value * scale:.{decimals}f}"
