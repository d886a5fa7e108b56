"""What a user can set on the learned estimators."""

from collections.abc import Mapping
from typing import Any

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from estimators.errors import EstimatorError
from estimators.networks import METHODS


class Settings(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, frozen=True)

    network: int | None = Field(None, ge=1, description="Which of several networks of its kind, from 1.")


class FilterSettings(Settings):
    """Variances are of SOC as a fraction."""

    p0: float = Field(0.04, gt=0, le=1, description="Variance of the initial SOC.")
    q: float = Field(3e-10, gt=0, le=1, description="Least process noise, per second.")
    r: float = Field(1e-3, gt=0, le=1, description="Least variance of the network's output.")
    g: float = Field(0.95, ge=0.95, lt=1, description="Forgetting factor of the noise estimates.")
    rho: float = Field(0.95, gt=0, le=1, description="Forgetting factor of the squared residual.")
    beta: float = Field(30.0, ge=0, le=1e6, description="Weakening factor of strong tracking.")
    alpha: float = Field(0.9, ge=0.8, le=1, description="Fading factor, which damps strong tracking.")


def settings_for(method: str) -> type[Settings]:
    if method not in METHODS:
        raise EstimatorError(f"{method} is not a learned estimator; those are {', '.join(METHODS)}")
    return Settings if method == METHODS[method] else FilterSettings


def parse_settings(method: str, settings: Mapping[str, Any]) -> Settings:
    model = settings_for(method)
    try:
        return model.model_validate(dict(settings))
    except ValidationError as error:
        known = ", ".join(model.model_fields)
        raise EstimatorError(f"{method}: {first_problem(error)} (its settings are {known})") from None


def first_problem(error: ValidationError) -> str:
    problem = error.errors()[0]
    place, cause = ".".join(map(str, problem["loc"]))[:80], problem["msg"].removeprefix("Value error, ")
    return f"{place}: {cause}" if place else cause
