"""Charts of the cell model that a comparison used."""

from colorsys import hls_to_rgb
from dataclasses import dataclass

import numpy as np

from bench.errors import InputError
from bench.logs import load_log
from bench.pages.chart import INK, Chart, Line, Panel
from bench.pages.history import Window
from db import overview
from db.records import ComparisonRecord, RunRecord
from db.store import Store
from estimators import circuit
from estimators.base import Floats
from estimators.model import CellModel

_MODEL_COLOUR = "#e8710a"


@dataclass(frozen=True)
class VoltageFit:
    chart: Chart
    rmse_v: float
    fitted_to_run: bool


def stored_model(comparison: ComparisonRecord | None) -> CellModel | None:
    if comparison is None or not (document := comparison.lineup.get("model")):
        return None
    return CellModel.from_json(document, f"the model stored with run {comparison.run}")


def parameter_charts(model: CellModel) -> list[Chart]:
    """OCV and R0, then a chart for each RC pair, with a line for each temperature."""
    table = model.table
    temperatures_c = table[circuit.TEMPERATURE, :, 0]
    cold_to_hot = (hls_to_rgb(hue, 0.42, 0.65) for hue in np.linspace(0.6, 0.0, len(temperatures_c)))
    colours = ["#" + bytes(round(255 * part) for part in rgb).hex() for rgb in cold_to_hot]

    def panel(title: str, values: Floats) -> Panel:
        rows = zip(temperatures_c, table[circuit.SOC], values, colours, strict=True)
        lines = [Line(f"{t:.3g} °C", 100 * soc, y, colour) for t, soc, y, colour in rows]
        return Panel(title, lines, tall=True)

    groups = [
        [panel("Open-circuit voltage (V)", table[circuit.OCV]), panel("R0 (mΩ)", 1e3 * table[circuit.R0])]
    ]
    for number, row in enumerate(range(circuit.FIRST_PAIR, len(table), 2), 1):
        groups.append([panel(f"R{number} (mΩ)", 1e3 * table[row]), panel(f"τ{number} (s)", table[row + 1])])
    return [Chart(panels, x_title="State of charge (%)") for panels in groups]


def voltage_fit(
    store: Store, run: RunRecord, comparison: ComparisonRecord, model: CellModel, window: Window
) -> VoltageFit | None:
    """The model run open loop on the measured current and the reference SOC. None without a reference."""
    try:
        log = load_log(store, run)
    except InputError:
        return None
    usable = np.isfinite(log.soc + log.current_a + log.voltage_v)
    time_s, measured_v = log.time_s[usable], log.voltage_v[usable]
    model_v = model.simulate(time_s, log.current_a[usable], log.temperature_c[usable], log.soc[usable])
    scored = np.flatnonzero(usable) >= comparison.start_index
    if not scored.any():
        return None
    error_v = model_v - measured_v
    from_s = -np.inf if window.from_s is None else window.from_s
    shown = scored & (time_s >= from_s) & (time_s <= (np.inf if window.to_s is None else window.to_s))

    def line(name: str, values: Floats, colour: str, in_legend: bool = True) -> Line:
        thinned = overview.thin(overview.Line(time_s[shown], values[shown]), window.max_points)
        return Line(name, *thinned, colour, in_legend=in_legend)

    panels = [
        Panel(
            "Voltage (V)",
            [line("Measured", measured_v, INK), line("Model", model_v, _MODEL_COLOUR)],
            tall=True,
        ),
        Panel("Model minus measured (mV)", [line("Error", 1e3 * error_v, _MODEL_COLOUR, in_legend=False)]),
    ]
    chart = Chart(panels, span_s=(float(time_s[scored][0]), float(time_s[-1])))
    rmse_v = float(np.sqrt(np.mean(error_v[scored] ** 2)))
    return VoltageFit(chart, rmse_v, fitted_to_run=log.fingerprint in model.made_from)
