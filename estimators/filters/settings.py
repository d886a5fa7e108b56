"""Each filter's settings. The defaults are one tuning for every cell, found by `benchmarks/tuning.py`."""

from typing import Annotated, ClassVar

from pydantic import BaseModel, ConfigDict, Field

Variance = Annotated[float, Field(ge=0, le=100)]
SignedVariance = Annotated[float, Field(ge=-100, le=100)]
"""Without a Cholesky factor, the covariance need not be positive definite."""
VoltageVariance = Annotated[float, Field(ge=1e-12, le=1e6)]
Factor = Annotated[float, Field(ge=0.5, le=1)]


class Settings(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, frozen=True)


class Counting(Settings):
    p0: Variance = 0.04
    """Of the initial SOC."""
    q: Variance = 1e-10
    """Added to SOC each second."""


class LookUp(Settings):
    r: VoltageVariance = 1e-4


class Kalman(Counting):
    p0: Variance = 0.1
    q: Variance = 3e-9
    p0_rc: Variance = 3e-3
    """Of each pair's initial voltage, in V²."""
    q_rc: Variance = 3e-9
    """Added to each pair's voltage each second, in V²."""
    r: VoltageVariance = 0.01
    """Of the measured voltage, in V². It stands for the model's error too."""


class Unscented(Kalman):
    alpha: float = Field(default=1.0, ge=0.1, le=1)
    beta: float = Field(default=2.0, ge=0, le=10)
    kappa: float = Field(default=0.0, ge=0, le=10)
    track_r0: bool = False
    p0_r0: Variance = 0.1
    """Of R0 as a multiple of the model's."""
    q_r0: Variance = 1e-7


class Windowed(Kalman):
    LONGEST: ClassVar[int] = 1000

    p0: Variance = 0.04
    p0_rc: Variance = 1e-4
    q_rc: Variance = 3e-7
    r: VoltageVariance = 3e-3
    window: int = Field(default=100, ge=1, le=LONGEST)


class DualForgetting(Kalman):
    p0: Variance = 0.03
    q: Variance = 1e-5
    p0_rc: Variance = 3e-4
    q_rc: Variance = 1e-5
    r: VoltageVariance = 3e-3
    a2: Factor = 0.9
    a3: Factor = 0.9995


class TripleForgetting(DualForgetting):
    p0_rc: Variance = 1e-4
    q_rc: Variance = 3e-7
    a2: Factor = 0.99
    a3: Factor = 0.999
    a1_min: Factor = 0.98
    h: float = Field(default=0.9, ge=0, le=1)
    e_base: float = Field(default=0.3, ge=1e-6, le=100)
    a1_in_gain: bool = False


class StrongTracking(Kalman):
    p0: Variance = 0.3
    q: Variance = 3e-8
    p0_rc: Variance = 0.01
    q_rc: Variance = 1e-7
    r: VoltageVariance = 0.03
    rho: float = Field(default=0.95, gt=0, le=1)
    beta: float = Field(default=8.0, ge=1, le=1e6)
    alpha: float = Field(default=0.003, ge=0, le=1)


class SageHusa(Kalman):
    p0: Variance = 0.1
    q: Variance = 3e-11
    p0_rc: Variance = 1e-3
    q_rc: Variance = 1e-8
    r: VoltageVariance = 1e-5
    b: float = Field(default=0.98, ge=0.5, lt=1)
    biased_samples: int = Field(default=0, ge=0, le=10**9)
    """The paper's L, which is 10 there. Those first samples set Q and R by the initial error, for good."""
    stride: int = Field(default=100, ge=1, le=10**9)
    """The paper's S."""
    adapt_r: bool = True


class Ur(Kalman):
    p0: Variance = 0.03
    q: Variance = 3e-11
    p0_rc: SignedVariance = 1e-3
    q_rc: Variance = 3e-10
    r: VoltageVariance = 1e-4


class UrSageHusa(Ur, SageHusa):
    p0: Variance = 1e-4
    q: Variance = 1e-10
    p0_rc: SignedVariance = 1e-6
    q_rc: Variance = 3e-9
    r: VoltageVariance = 1e-5


class Ffrls(Ur, SageHusa):
    p0: Variance = 0.01
    p0_rc: SignedVariance = 3e-3
    q_rc: Variance = 1e-8
    r: VoltageVariance = 1e-3
    forgetting: Factor = 0.98


class Vffls(Ur):
    p0: Variance = 0.04
    q: Variance = 3e-12
    p0_rc: SignedVariance = 1e-4
    q_rc: Variance = 1e-8
    r: VoltageVariance = 3e-3
    lambda1: Factor = 0.985
    lambda2: Factor = 0.990
    lambda3: Factor = 0.998
    lambda4: Factor = 0.985


class VfflsSageHusa(Vffls, SageHusa):
    p0: Variance = 0.03
    q: Variance = 3e-12
    p0_rc: SignedVariance = 0.01
    q_rc: Variance = 1e-8
    r: VoltageVariance = 3e-4
