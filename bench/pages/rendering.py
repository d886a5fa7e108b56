"""Templates, in which users' text is always escaped, and the files that pages load."""

import json
from importlib.resources import files
from pathlib import Path

import jinja2
from markupsafe import Markup

from bench.cli.common import duration, number
from bench.pages import wording
from bench.pages.chart import Chart

STATIC = Path(__file__).parent / "static"
PLOTLY_SCRIPT = Path(str(files("plotly") / "package_data" / "plotly.min.js"))
MISSING = "–"


def templates(package: str) -> jinja2.Environment:
    """A package's own templates, and the shared ones."""
    environment = jinja2.Environment(
        loader=jinja2.ChoiceLoader([jinja2.PackageLoader(package), jinja2.PackageLoader("bench.pages")]),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        finalize=lambda value: MISSING if value is None else value,
        trim_blocks=True,
        lstrip_blocks=True,
        auto_reload=False,
    )
    environment.filters.update(
        number=_number,
        duration=lambda seconds: MISSING if seconds is None else duration(seconds),
        chart_json=_embeddable_json,
        run_title=wording.run_title,
        state=wording.run_state,
        time_of_day=wording.time_of_day,
        conditions=wording.conditions_text,
        lineup_summary=wording.lineup_summary,
        readable_json=wording.readable_json,
    )
    return environment


def _number(value: float | None, decimals: int = 2, scale: float = 1.0) -> str:
    text = number(value, decimals, scale)
    if text is None:
        return MISSING
    return text.removeprefix("-") if float(text) == 0 else text


def _embeddable_json(chart: Chart) -> Markup:
    """Without a "<", no name can end the script element that holds it."""
    return Markup(json.dumps(chart.to_json(), separators=(",", ":")).replace("<", "\\u003c"))
