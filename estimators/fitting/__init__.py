"""Identification of a cell model from runs."""

from estimators.fitting.identify import FitResult, Method, fit

__all__ = ["FitResult", "Method", "fit"]
