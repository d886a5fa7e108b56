"""Errors of files and databases."""


class DataError(ValueError):
    """A file, run name or query that cannot be used. The message names the place and the cause."""


class StoreError(RuntimeError):
    """The database cannot be reached or written: it is locked, the disk is full, or the server is down."""
