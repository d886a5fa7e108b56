"""A chart as plain data. static/charts.js draws it with Plotly, in the web view and in reports alike."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import cycle
from typing import Any, Literal

import numpy as np

from estimators.base import Floats

INK = "#1c2733"
_COLOURS = (
    *("#1f77d0", "#e8710a", "#12a06b", "#d6336c", "#7a4fd6", "#0aa5c2", "#b8930a", "#8c564b"),
    *("#e06fc4", "#6b8e23", "#24408e", "#f0a35e", "#0b6b57", "#a01a1a", "#b49ae8", "#7d8a97"),
)


class Palette:
    """Gives a name the same colour in every chart of a page."""

    def __init__(self, names: Iterable[str] = ()) -> None:
        self._colours = dict(zip(names, cycle(_COLOURS)))

    def __getitem__(self, name: str) -> str:
        return self._colours.setdefault(name, _COLOURS[len(self._colours) % len(_COLOURS)])


@dataclass(frozen=True)
class Line:
    """Lines of one name share an entry in the legend. A band is drawn from -y to y."""

    name: str
    x: Floats | Sequence[str]
    y: Floats
    colour: str
    style: Literal["line", "dashed", "bars", "band"] = "line"
    in_legend: bool = True

    def __bool__(self) -> bool:
        return bool(np.isfinite(self.y).any())

    def to_json(self) -> dict[str, Any]:
        x = _rounded(self.x, 4) if isinstance(self.x, np.ndarray) else list(self.x)
        return vars(self) | {"x": x, "y": _rounded(self.y, 5)}


@dataclass(frozen=True)
class Panel:
    title: str
    lines: Sequence[Line]
    tall: bool = False
    least_span: float = 0.0
    """Keeps noise on a steady reading from filling the panel."""
    compressed: bool = False
    """Squeezes large values, so that one estimator far off does not flatten the others."""


@dataclass(frozen=True)
class Chart:
    """Panels stacked over one x axis, which is the test time in seconds unless `x_title` names another."""

    panels: Sequence[Panel]
    x_title: str | None = None
    span_s: tuple[float, float] | None = None
    """The whole time axis, of which the lines may cover only a part."""
    focus_s: float | None = None
    """Where the view starts at first."""
    first_band: str | None = None
    """One band is shown at a time."""
    live: bool = False

    def __bool__(self) -> bool:
        return any(any(panel.lines) for panel in self.panels)

    def to_json(self) -> dict[str, Any]:
        panels = [
            vars(panel) | {"lines": [line.to_json() for line in panel.lines if line]}
            for panel in self.panels
            if any(panel.lines)
        ]
        return vars(self) | {"panels": panels}


def _rounded(values: Floats, decimals: int) -> list[float | None]:
    with np.errstate(over="ignore"):
        rounded = np.round(values, decimals)
    result: list[float | None] = rounded.tolist()
    for index in np.flatnonzero(~np.isfinite(rounded)):
        result[index] = None
    return result
