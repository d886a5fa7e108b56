"""The one tuning of `robust`. What depends on the cell is in the model."""

from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field

Spread = Annotated[float, Field(ge=1e-6, le=1)]
Odds = Annotated[float, Field(ge=1e-12, le=1e6)]
Scale = Annotated[float, Field(ge=0, le=100)]
Span = Annotated[float, Field(ge=1e-3, le=1e6)]


class Settings(BaseModel):
    """A `_std` is a standard deviation. A `_span` is the SOC that must pass for an error to renew itself."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, frozen=True)

    initial_soc_std: Spread = 0.25
    rested_odds: Odds = 0.03
    """That the cell was resting, and not working, before the first sample."""

    offset_odds: Odds = 0.3
    """That the current sensor has an offset."""
    offset_std: Spread = 0.025
    """Of that offset, as a C-rate."""
    capacity_odds: Odds = 0.02
    """That the capacity is not the one stated or carried."""
    capacity_std: Spread = 0.2
    """Of the capacity in that case, relatively."""
    count_std: Spread = 0.001
    """Of the counted SOC, after a whole discharge."""

    shift_std: Spread = 0.0065
    """Of where the cell is empty, beside the model."""
    shift_span: Span = 1.4
    wear_std: Spread = 0.12
    """Of all resistances, relatively, and likewise the next three."""
    series_std: Spread = 0.1
    quick_gain_std: Spread = 0.03
    slow_gain_std: Spread = 0.04
    gain_span: Span = 0.4

    drift_v: Spread = 0.0023
    """The least that the model is wrong by for minutes on end. The fit's error at rest adds to it."""
    drift_span: Span = 0.055
    load_scale: Scale = 0.85
    """Times the fit's error under load."""
    strain: Scale = 0.08
    """The relative error of the slow terms at 1C, beyond what the fit saw."""
    ripple_scale: Scale = 3.0
    """Times the fit's whole error, for the part that lasts `ripple_s`."""
    ripple_s: Span = 7.0
    noise_scale: Scale = 9.0
    """Times the fit's whole error, for the part that is new in every window."""
    noise_v: Spread = 0.002
