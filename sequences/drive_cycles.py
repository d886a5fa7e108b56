"""The standard drive cycles, scaled to a cell. Positive charges."""

from sequences.cell import CellSpec
from sequences.profiles import Profile

# USABC Electric Vehicle Battery Test Procedures Manual, revision 2: seconds, and percent of peak power.
DST = (
    (16, 0), (28, -12.5), (12, -25), (8, 12.5), (16, 0), (24, -12.5), (12, -25), (8, 12.5), (16, 0),
    (24, -12.5), (12, -25), (8, 12.5), (16, 0), (36, -12.5), (8, -100), (24, -62.5), (8, 25), (32, -25),
    (8, 50), (44, 0),
)  # fmt: skip

# Takyi-Aninakwa et al. 2022, table 2: seconds, and watts for a 70 Ah cell. The paper prints 6 s for the
# last step but one, where its running total gives 12 s.
BBDST = (
    (21, -37.5), (12, -72.5), (16, -4.5), (6, 15), (21, -37.5), (16, -4.5), (6, 15), (9, -72.5), (6, -92.5),
    (21, -37.5), (16, -4.5), (6, 15), (9, -72.5), (6, -92.5), (21, -37.5), (16, -4.5), (9, 35), (12, 15),
    (71, -4.5),
)  # fmt: skip
BBDST_CELL_WH = 70 * 3.7

# The same paper, section 3.2.3: seconds and C-rate.
PAPER_DST = ((30, 0), (120, -0.5), (30, 0), (240, -1))

NAMES = ("dst", "dst-current", "dst-paper", "bbdst")

_DST_PEAK_C = 2.0
_DST_PEAK_W_PER_WH = 1.5
"""At the cut-off voltage this draws about 2C too."""
_POWER_MARGIN = 0.95
"""The voltage dips below the cut-off before the step ends, and the current rises with it."""


def drive_cycle(name: str, cell: CellSpec) -> Profile:
    """One of `NAMES` at its usual size, or smaller if the cell's limits require it."""
    energy_wh = cell.capacity_ah * cell.nominal_voltage_v
    table, scale = {
        "dst": (DST, _DST_PEAK_W_PER_WH * energy_wh / 100),
        "dst-current": (DST, _DST_PEAK_C * cell.capacity_ah / 100),
        "dst-paper": (PAPER_DST, cell.capacity_ah),
        "bbdst": (BBDST, energy_wh / BBDST_CELL_WH),
    }[name]
    shape = Profile.from_segments(name, table, "power" if name in ("dst", "bbdst") else "current")
    margin = _POWER_MARGIN if shape.quantity == "power" else 1.0
    scale = min(scale, margin * largest_scale(shape, cell, regen=True))
    return Profile(name, shape.quantity, shape.ends_s, tuple(scale * value for value in shape.values))


def largest_scale(profile: Profile, cell: CellSpec, *, regen: bool) -> float:
    """The factor that takes a profile to the cell's current limits, at the cut-off voltage for power."""
    per_ampere = cell.cutoff_voltage_v if profile.quantity == "power" else 1.0
    peaks = {-1: profile.discharging.peak, 1: profile.charging.peak if regen else 0.0}
    scales = [
        cell.current_limit_a(direction) * per_ampere / peak for direction, peak in peaks.items() if peak
    ]
    return min(scales, default=float("inf"))
