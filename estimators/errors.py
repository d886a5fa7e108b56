"""Errors of estimation."""


class EstimatorError(ValueError):
    """A model, network, setting or log that cannot be used."""
