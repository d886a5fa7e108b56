"""Writing the JSON files that fitting and training produce."""

import json
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from bench.errors import InputError
from bench.files import read_json
from db.text import write_atomically


def check_replaceable(path: Path, file_format: str, noun: str) -> None:
    """A new file may replace an old one of its format, but a slip of `-o` must not cost anything else."""
    if path.is_dir():
        raise InputError(f"{path}: cannot be written: it is a folder")
    if not path.parent.is_dir():
        raise InputError(f"{path}: cannot be written: there is no folder {path.parent}")
    if not path.is_file() or path.stat().st_size == 0:
        return
    with suppress(InputError):
        if read_json(path).get("format") == file_format:
            return
    raise InputError(f"{path} exists and is not a {noun}, so it is left alone. Choose another name")


def write_document(document: Mapping[str, Any], path: Path) -> None:
    with write_atomically(path) as temporary:
        temporary.write_text(json.dumps(document, allow_nan=False) + "\n", encoding="utf-8")
