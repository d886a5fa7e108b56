"""Errors of sequences."""


class SequenceError(ValueError):
    """A sequence that cannot be understood or run. The message names the step and the cause."""
