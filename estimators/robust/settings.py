"""The one tuning of `robust`."""

from pydantic import BaseModel, ConfigDict


class Settings(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, frozen=True)

    initial_soc_std: float = 0.25
    offset_std: float = 0.02
    trusted_offset_std: float = 0.001
    offset_odds: float = 0.5
    offset_drift: float = 0.0002
    capacity_std: float = 0.15
    trusted_capacity_std: float = 0.005
    capacity_odds: float = 0.05
    capacity_drift: float = 0.003
    count_std: float = 0.002
    timing: float = 0.3
    shift_std: float = 0.004
    shift_span: float = 1.0
    drift_scale: float = 1.0
    drift_floor_v: float = 0.002
    drift_span: float = 0.15
    drift_hours: float = 3.0
    ripple_scale: float = 1.0
    ripple_floor_v: float = 0.001
    ripple_s: float = 30.0
    noise_scale: float = 1.0
    noise_v: float = 0.002
    jump_share: float = 0.2
    quick_gain_std: float = 0.08
    slow_gain_std: float = 0.1
    gain_span: float = 0.5
    past_mean: float = 0.3
    past_std: float = 0.4
    quick_past_std: float = 0.7
    past_s: float = 1000.0
    rested_odds: float = 1.0
    secant: float = 0.01
    strain: float = 0.02
    past_sign: float = 0.4
    sign_std: float = 0.6
    rested_std: float = 0.02
    start_std: float = 0.05
    bend: float = 0.5
    outlier: float = 2.0
    evidence: float = 0.5
