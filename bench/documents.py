"""Writing the JSON files that fitting and training produce."""

import json
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from bench.errors import InputError
from bench.files import read_json
from db import text


def check_replaceable(path: Path, file_format: str, noun: str) -> None:
    """A new file may replace an old one of its format, but a slip of `-o` must not cost anything else."""

    def is_such(old: Path) -> bool:
        with suppress(InputError):
            return read_json(old).get("format") == file_format
        return False

    text.check_replaceable(path, f"a {noun}", is_such)


def write_document(document: Mapping[str, Any], path: Path) -> None:
    with text.write_atomically(path) as temporary:
        temporary.write_text(json.dumps(document, allow_nan=False) + "\n", encoding="utf-8")
