"""Runs tests, and compares estimators on them."""

from lazy_loader import attach_stub

__all__ = [
    "BenchError",
    "Event",
    "InputError",
    "Observer",
    "RunInfo",
    "RunResult",
    "Update",
    "load_log",
    "resume",
    "run",
]

# The stub beside this file says where each name lives. Loading on first use keeps commands quick to start.
__getattr__, __dir__, _ = attach_stub(__name__, __file__)
