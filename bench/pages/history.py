"""Charts of runs over time, thinned by the store so that peaks survive."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bench.pages.chart import INK, Chart, Line, Palette, Panel
from bench.pages.wording import run_title
from db.overview import Overview
from db.records import ComparisonRecord, RunRecord
from db.store import Store

SIGNAL_TITLES = {
    "voltage_v": "Voltage (V)",
    "current_a": "Current (A), positive on charge",
    "temperature_c": "Temperature (°C)",
}
_STEEL, _GREY = "#33597f", "#9aa7b3"


@dataclass(frozen=True)
class Window:
    from_s: float | None = None
    to_s: float | None = None
    max_points: int = 2000


def run_chart(
    store: Store, run: RunRecord, comparison: ComparisonRecord | None, window: Window, palette: Palette
) -> Chart:
    tracks = comparison.tracks if comparison else ()
    overview = store.overview(run, tracks, **vars(window))
    signals = overview.signals
    panels = [
        *_estimate_panels(overview, palette),
        *(
            Panel(SIGNAL_TITLES[signal], [Line(name, *signals[signal], _STEEL, in_legend=False)])
            for name, signal in (("Voltage", "voltage_v"), ("Current", "current_a"))
        ),
        Panel(
            "Temperature (°C): cell, and ambient in grey",
            [
                Line("Ambient", *signals["ambient_c"], _GREY, in_legend=False),
                Line("Cell", *signals["temperature_c"], _STEEL, in_legend=False),
            ],
            least_span=2.0,
        ),
    ]
    start_s, live = run.first_time_s or 0.0, run.outcome in ("running", "interrupted")
    return Chart(
        panels,
        span_s=(start_s, start_s + max(run.duration_s, 1.0)),
        focus_s=None if live else _start_of(store, run, comparison),
        first_band=min(overview.tracks, key=lambda label: _typical_error(overview, label), default=None),
        live=live,
    )


def _typical_error(overview: Overview, label: str) -> float:
    """Infinite for an estimator that has no band to show."""
    lines = overview.tracks[label]
    errors = lines["error"].values[np.isfinite(lines["error"].values)]
    return (
        float(np.abs(errors).mean()) if len(errors) and np.isfinite(lines["soc_std"].values).any() else np.inf
    )


def _start_of(store: Store, run: RunRecord, comparison: ComparisonRecord | None) -> float | None:
    """The time at which the estimators joined, unless that was the run's start."""
    if not comparison or not 0 < comparison.start_index < run.sample_count - 1:
        return None
    return float(store.samples(run, comparison.start_index, comparison.start_index + 1).time_s[0])


def _estimate_panels(overview: Overview, palette: Palette) -> list[Panel]:
    # A comparison may have been scored against a reference of its own, over the measured capacity.
    references = [lines["soc_reference"] for lines in overview.tracks.values()]
    references = [line for line in references if np.isfinite(line.values).any()]
    reference = max(references, key=lambda line: line.time_s[-1], default=overview.signals["soc_reference"])
    socs, errors = [], []
    for label, lines in overview.tracks.items():
        soc, error, deviation = lines["soc"], lines["error"], lines["soc_std"]
        socs.append(Line(label, soc.time_s, 100 * soc.values, palette[label]))
        if references:
            errors.append(Line(label, deviation.time_s, 300 * deviation.values, palette[label], "band"))
            errors.append(Line(label, error.time_s, 100 * error.values, palette[label]))
    socs.append(Line("Reference SOC", reference.time_s, 100 * reference.values, INK, "dashed"))
    return [
        Panel("State of charge (%)", socs, tall=bool(overview.tracks)),
        Panel("Error (points of SOC)", errors, tall=True, compressed=True),
    ]


def overlay_chart(store: Store, runs: Sequence[RunRecord], window: Window) -> Chart:
    """Each run's time counts from its own first sample."""
    titles = SIGNAL_TITLES | {"soc_reference": "Reference SOC (%)"}
    lines: dict[str, list[Line]] = {signal: [] for signal in titles}
    palette = Palette()
    for run in runs:
        start_s, name = run.first_time_s or 0.0, run_title(run)
        from_s, to_s = (
            None if time_s is None else start_s + time_s for time_s in (window.from_s, window.to_s)
        )
        signals = store.overview(run, from_s=from_s, to_s=to_s, max_points=window.max_points).signals
        for signal in titles:
            time_s, values = signals[signal]
            scale = 100 if signal == "soc_reference" else 1
            lines[signal].append(Line(name, time_s - start_s, scale * values, palette[name]))
    panels = [Panel(title, lines[signal], tall=signal == "voltage_v") for signal, title in titles.items()]
    return Chart(panels, span_s=(0.0, max(1.0, *(run.duration_s for run in runs))))


def voltage_by_charge_chart(store: Store, runs: Sequence[RunRecord]) -> Chart:
    lines, palette = [], Palette()
    for run in runs:
        signals, name = store.overview(run).signals, run_title(run)
        voltage, charge, colour = signals["voltage_v"], signals["charge_ah"], palette[name]
        if (counted := np.isfinite(charge.values)).any():
            charge_ah = np.interp(voltage.time_s, charge.time_s[counted], charge.values[counted])
            lines.append(Line(name, charge_ah, voltage.values, colour))
    return Chart([Panel("Voltage (V)", lines, tall=True)], x_title="Net charge (Ah)")
