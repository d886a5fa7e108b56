"""Errors of the bench."""


class InputError(ValueError):
    """Bad input. Nothing has been energised."""


class BenchError(RuntimeError):
    """The bench or the cell is not in a state to do what was asked."""
