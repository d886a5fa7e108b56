"""The estimators by name. Importing this compiles nothing, and loads numba only when one is made."""

import importlib
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from difflib import get_close_matches
from typing import TYPE_CHECKING, Any

from pydantic import BaseModel, ValidationError

from estimators import networks as learned
from estimators import plugins
from estimators.base import Estimator
from estimators.errors import EstimatorError
from estimators.filters import settings as tunings

if TYPE_CHECKING:
    from estimators.model import CellModel
    from estimators.networks.network import Network

DEFAULT_METHOD = "robust"

FILTERS: Mapping[str, tuple[str, type[BaseModel]]] = {
    "ocv": ("baselines:look_up", tunings.LookUp),
    "kf": ("extended:linear", tunings.Kalman),
    "ekf": ("extended:extended", tunings.Kalman),
    "ukf": ("unscented:unscented", tunings.Unscented),
    "aekf": ("adaptive:windowed", tunings.Windowed),
    "dff-aekf": ("adaptive:dual_forgetting", tunings.DualForgetting),
    "tff-aekf": ("adaptive:triple_forgetting", tunings.TripleForgetting),
    "staf-ekf": ("strong_tracking:strong_tracking", tunings.StrongTracking),
    "ckf": ("cubature:cubature", tunings.Kalman),
    "ackf": ("cubature:cubature", tunings.SageHusa),
    "ur-ckf": ("cubature:cubature", tunings.Ur),
    "ur-ackf": ("cubature:cubature", tunings.UrSageHusa),
    "ffrls-ackf": ("cubature:cubature", tunings.Ffrls),
    "vffls-ckf": ("cubature:cubature", tunings.Vffls),
    "vffls-ackf": ("cubature:cubature", tunings.VfflsSageHusa),
}
"""The function in `estimators.filters` that makes each, and its settings."""

MODEL_METHODS = (*FILTERS, DEFAULT_METHOD)
METHODS = ("coulomb", *MODEL_METHODS, *learned.METHODS)


@dataclass(frozen=True)
class Spec:
    """A method with its settings, under the label that its estimates carry."""

    label: str
    method: str
    """One of METHODS, an entry point's name, `module:Class` or `file.py:Class`."""
    settings: Mapping[str, Any] = field(default_factory=dict)


def available(has_model: bool, network_kinds: Sequence[str] = ()) -> list[str]:
    """The built-in methods that can run with what is at hand."""
    networks = (method for method, kind in learned.METHODS.items() if kind in network_kinds)
    return ["coulomb", *(MODEL_METHODS if has_model else ()), *networks]


def settings_model(method: str) -> type[BaseModel]:
    if method in FILTERS:
        return FILTERS[method][1]
    if method == DEFAULT_METHOD:
        from estimators.robust import Settings

        return Settings
    if method in learned.METHODS:
        from estimators.networks.settings import settings_for

        return settings_for(method)
    return tunings.Counting


def resolved(spec: Spec) -> Spec:
    """Checked, and with every default written out, so that a stored spec outlives a change of tuning."""
    if spec.method in METHODS:
        return Spec(spec.label, spec.method, _validated(spec).model_dump(mode="json"))
    if (target := plugins.find(spec.method)) is None:
        hint = did_you_mean(spec.method, METHODS)
        raise EstimatorError(
            f"there is no estimator {spec.method[:80]!r}{hint}. The methods are {', '.join(METHODS)}; "
            "give your own as module:Class or file.py:Class"
        )
    plugins.check_settings(spec.label, spec.settings)
    return Spec(spec.label, target, spec.settings)


def did_you_mean(name: str, known: Sequence[str]) -> str:
    close = get_close_matches(name[:80].lower(), known, n=1)
    return f" (did you mean {close[0]}?)" if close else ""


def _validated(spec: Spec) -> BaseModel:
    model = settings_model(spec.method)
    known = list(model.model_fields)
    for name, value in spec.settings.items():
        if name not in known:
            choice = f"Its settings are {', '.join(known)}" if known else "It takes none"
            raise EstimatorError(f"{spec.label} has no setting {name!r}{did_you_mean(name, known)}. {choice}")
        if isinstance(value, bool) and model.model_fields[name].annotation in (int, float):
            raise EstimatorError(f"{spec.label}: {name} must be a number, not {str(value).lower()}")
    try:
        return model.model_validate(dict(spec.settings))
    except ValidationError as error:
        first = error.errors()[0]
        place = f"{first['loc'][0]} = {first['input']!r}: " if first["loc"] else ""
        raise EstimatorError(f"{spec.label}: {place}{first['msg'].lower()}") from None


def create(
    spec: Spec | str,
    *,
    initial_soc: float,
    capacity_ah: float,
    model: "CellModel | None" = None,
    networks: "Sequence[Network]" = (),
    carried: Mapping[str, float] | None = None,
    previous_capacity_ah: float | None = None,
) -> Estimator:
    """An estimator, compiled and ready for its first sample. A name stands for a method with its defaults.

    `carried` is `robust`'s last parameters on the cell's previous run, and `previous_capacity_ah` is what the
    cell's previous full discharge gave, for networks that take it.
    """
    spec = resolved(Spec(spec, spec) if isinstance(spec, str) else spec)
    if not (math.isfinite(initial_soc) and math.isfinite(capacity_ah) and capacity_ah > 0):
        raise EstimatorError(f"{spec.label} cannot start from SOC {initial_soc} of {capacity_ah} Ah")
    soc, capacity_ah = float(initial_soc), float(capacity_ah)
    cell: dict[str, Any] = {"initial_soc": soc, "capacity_ah": capacity_ah}
    if spec.method not in METHODS:
        return plugins.Plugin(spec.method, spec.settings, model=model, **cell)
    if spec.method in learned.METHODS:
        return learned.create(
            spec.method, spec.settings, networks=networks, previous_capacity_ah=previous_capacity_ah, **cell
        )
    if spec.method == "coulomb":
        from estimators.filters.baselines import coulomb

        return coulomb(soc, capacity_ah, model, tunings.Counting(**spec.settings))
    if model is None:
        raise EstimatorError(f"{spec.label} needs a cell model: give --model FILE, which `fit` writes")
    if spec.method == DEFAULT_METHOD:
        from estimators import robust

        return robust.create(spec.settings, model=model, carried=carried, **cell)
    return _filter(spec, soc, capacity_ah, model)


def _filter(spec: Spec, soc: float, capacity_ah: float, model: "CellModel") -> Estimator:
    from estimators.filters.state_space import Start

    module, function = FILTERS[spec.method][0].split(":")
    make = getattr(importlib.import_module(f"estimators.filters.{module}"), function)
    estimator: Estimator = make(Start(soc, capacity_ah, model), _validated(spec))
    return estimator
