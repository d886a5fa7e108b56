"""Optional dependencies."""

import importlib
from typing import Any

from db.errors import DataError


def require(module: str, extra: str) -> Any:
    """The imported module, or an error that gives the command to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise DataError(
            f"this needs {module.partition('.')[0]}, which cannot be imported ({error}). "
            f'Install it with: pip install "cellbench[{extra}]"'
        ) from error
