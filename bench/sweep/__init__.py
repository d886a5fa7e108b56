"""Scoring a grid of estimators, settings and conditions over many runs."""
