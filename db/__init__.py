"""Stores runs, and reads cyclers' files."""

from lazy_loader import attach_stub

__all__ = ["DataError", "RunRecord", "Samples", "Store", "StoreError", "read_table"]

# The stub beside this file says where each name lives. Loading on first use keeps commands quick to start.
__getattr__, __dir__, _ = attach_stub(__name__, __file__)
