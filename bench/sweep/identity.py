"""Digests of everything that a score depends on, so that a stored one is reused only when it is right."""

import hashlib
import json
import sys
from functools import cache
from importlib.machinery import PathFinder
from pathlib import Path
from typing import Any, NamedTuple

import estimators

_SCORING_MODULES = ("conditions.py", "contender.py", "lineup.py", "logs.py", "sweep/scoring.py")


class Source(NamedTuple):
    path: str
    content: bytes


def digest(*values: Any) -> str:
    return hashlib.sha256(json.dumps(values, sort_keys=True).encode()).hexdigest()[:24]


@cache
def code_digest() -> str:
    """Of the code between the samples and a score. A version number would miss an edited checkout."""
    bench = Path(__file__).parents[1]
    files = [*Path(estimators.__file__).parent.rglob("*.py"), *(bench / name for name in _SCORING_MODULES)]
    return digest(sorted(file.read_text(encoding="utf-8") for file in files))


def source_of(target: str) -> Source | None:
    """The file behind `file.py:Class` or `module:Class`, found without running it."""
    place = target.rpartition(":")[0]
    path = place if place.lower().endswith(".py") else _module_file(place)
    return Source(path, Path(path).read_bytes()) if path and Path(path).is_file() else None


def _module_file(module: str) -> str | None:
    folders, origin = [str(Path.cwd()), *sys.path], None
    for part in module.split("."):
        if (found := PathFinder.find_spec(part, folders)) is None:
            return None
        folders, origin = list(found.submodule_search_locations or ()), found.origin
    return origin
