"""Running tests and comparing estimators. Only what `__all__` lists is public."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from bench.errors import BenchError, InputError
    from bench.observers import Observer
    from bench.running import RunResult, resume, run

__all__ = ["BenchError", "InputError", "Observer", "RunResult", "resume", "run"]

_MODULES = {
    "BenchError": "errors",
    "InputError": "errors",
    "Observer": "observers",
    "RunResult": "running",
    "resume": "running",
    "run": "running",
}


def __getattr__(name: str) -> Any:
    """Imports on first use, so that the command line and the guardian start quickly."""
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_MODULES[name]}"), name)
