"""`robust`, the default estimator."""

from estimators.robust.estimator import create
from estimators.robust.settings import Settings

__all__ = ["Settings", "create"]
