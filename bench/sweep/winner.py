"""The winner as a settings file."""

import json
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from db.text import check_replaceable, starts_with, write_atomically
from estimators.registry import Spec

HEADING = "# Chosen by `cellbench sweep`."


def check_output(path: Path) -> None:
    check_replaceable(path, "a sweep's winner", lambda old: starts_with(old, HEADING))


def write_winner(spec: Spec, remark: str, path: Path) -> None:
    """Its `method` makes it run without --estimators, and its defaults outlive a change of tuning."""
    settings = {"method": spec.method, **spec.settings}
    lines = [HEADING, f"# {remark}", "", f"[{_key(spec.label)}]", *_assignments(settings)]
    with write_atomically(path) as temporary:
        temporary.write_text("\n".join(lines) + "\n", encoding="utf-8")


def _assignments(table: Mapping[str, Any]) -> list[str]:
    return [f"{_key(name)} = {_value(value)}" for name, value in table.items() if value is not None]


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else _value(name)


def _value(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{" + ", ".join(_assignments(value)) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(_value, value)) + "]"
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")  # TOML escapes DEL too.
