"""Errors of estimation."""


class EstimatorError(ValueError):
    """A model, network, setting or log that cannot be used."""


class EstimatorFailure(RuntimeError):
    """An estimator threw, stalled or gave something that is not an SOC."""
