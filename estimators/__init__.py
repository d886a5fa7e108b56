"""Cell models and state-of-charge estimators."""

from lazy_loader import attach_stub

__all__ = [
    "CellModel",
    "Estimate",
    "Estimates",
    "Estimator",
    "EstimatorError",
    "Log",
    "Network",
    "create",
    "fit",
    "score",
]

# The stub beside this file says where each name lives. Loading on first use keeps commands quick to start.
__getattr__, __dir__, _ = attach_stub(__name__, __file__)
