"""Learned estimators: three networks, two of which can also run behind a filter."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from estimators.errors import EstimatorError

if TYPE_CHECKING:
    from estimators.base import Estimator
    from estimators.networks.network import Network

METHODS = {"fnn": "fnn", "dffnn": "dffnn", "narx": "narx", "dffnn-astsekf": "dffnn", "narx-astsekf": "narx"}
"""The kind of network that each method needs."""


def choose(method: str, settings: Mapping[str, Any], networks: Sequence[Network]) -> Network:
    """The network that a method will use. The setting `network` picks among several of its kind."""
    from estimators.networks.settings import parse_settings

    position, kind = parse_settings(method, settings).network, METHODS[method]
    fitting = [network for network in networks if network.kind == kind]
    if not fitting:
        raise EstimatorError(
            f"{method} needs a network of kind {kind}: make one with `cellbench train {kind}` "
            "and give it with --network"
        )
    if position is None and len(fitting) > 1:
        raise EstimatorError(f"{len(fitting)} {kind} networks were given: pick one, as in {method}:network=1")
    if position is not None and position > len(fitting):
        raise EstimatorError(
            f"{method}: network={position}, but the number of {kind} networks is {len(fitting)}"
        )
    return fitting[(position or 1) - 1]


def create(
    method: str,
    settings: Mapping[str, Any],
    *,
    initial_soc: float,
    capacity_ah: float,
    networks: Sequence[Network],
    previous_capacity_ah: float | None = None,
) -> Estimator:
    """`previous_capacity_ah`, from the cell's last full discharge, is for a network that takes capacity."""
    from estimators.networks.estimator import NetworkEstimator
    from estimators.networks.settings import FilterSettings, parse_settings

    parsed = parse_settings(method, settings)
    return NetworkEstimator(
        choose(method, settings, networks),
        initial_soc=initial_soc,
        capacity_ah=capacity_ah,
        previous_capacity_ah=previous_capacity_ah,
        filter_settings=parsed if isinstance(parsed, FilterSettings) else None,
    )
