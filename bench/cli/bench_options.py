"""The options and the findings that `check` and `run` share."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from bench.cli.common import duration, warn
from bench.errors import InputError

if TYPE_CHECKING:
    from bench.control.session import Inspection

SequenceName = Annotated[
    str | None,
    Argument(
        metavar="SEQUENCE",
        help="A built-in (cccv, capacity, ocv, hppc, dst, dst-paper, bbdst, ageing), a sequence's TOML file, "
        "a profile's CSV file, or a stored run (RUN, or RUN@STEP to start at a step).",
        show_default=False,
    ),
]
Bench = Annotated[
    str,
    Option(
        "--bench", metavar="FILE|sim", help="The bench file, or sim for the simulator.", show_default=False
    ),
]
CellFile = Annotated[Path | None, Option("--cell", metavar="FILE", help="The cell and its limits.")]
Channels = Annotated[
    list[str] | None, Option("--channel", metavar="NAME", help="Use only this channel. May be repeated.")
]
Temperatures = Annotated[
    list[str] | None, Option("--temperature", metavar="C,...", help="Test temperatures; one run for each.")
]
InitialSoc = Annotated[
    float | None,
    Option("--initial-soc", metavar="X", help="The cell's SOC now, as a fraction; anchors the reference."),
]
Prepare = Annotated[bool, Option("--prepare/--no-prepare", help="Start with a soak and a full charge.")]
Parameters = Annotated[
    list[str] | None,
    Option("--set", metavar="KEY=VALUE", help="A parameter of the sequence. May be repeated."),
]


def parse_temperatures(texts: Sequence[str] | None) -> list[float]:
    words = [word for text in texts or () for word in re.split(r"[,;\s]+", text.replace("−", "-")) if word]
    try:
        temperatures_c = [float(re.sub(r"(?i)(°|deg)?c$", "", word)) for word in words]
    except ValueError:
        temperatures_c = []
    if texts and not temperatures_c:
        raise InputError(
            f"--temperature takes °C with commas between, such as 25,0,-10, not {' '.join(texts)!r}"
        )
    return temperatures_c


def parse_parameters(texts: Sequence[str] | None) -> dict[str, str]:
    pairs = [text.partition("=") for text in texts or ()]
    if bare := [key for key, sign, _ in pairs if not sign]:
        raise InputError(f"--set takes KEY=VALUE, not {bare[0]!r}")
    return {key.strip(): value.strip() for key, _, value in pairs}


def tell_findings(inspection: Inspection, say: Callable[[str], None]) -> None:
    """A warning that every channel has is given once."""
    channels = inspection.channels
    for each in channels:
        readings = [
            f"{name} {value:.{decimals}f} {unit}"
            for name, value, decimals, unit in (
                ("cell", each.voltage_v, 3, "V"),
                ("at", each.temperature_c, 1, "°C"),
                ("in a chamber at", each.ambient_c, 1, "°C"),
            )
            if value is not None
        ]
        outlook = ""
        if each.duration_s is not None:
            outlook = (
                f"; the test takes about {duration(each.duration_s)} and passes {each.throughput_ah:.3g} Ah"
            )
        line = f"{inspection.place(each)}{'simulated ' * inspection.simulated}{' '.join(readings)}{outlook}"
        say(line[:1].upper() + line[1:])
    shared = [
        warning for warning in channels[0].warnings if all(warning in each.warnings for each in channels)
    ]
    for warning in shared:
        warn(warning)
    for each in channels:
        for warning in each.warnings:
            if warning not in shared:
                warn(inspection.place(each) + warning)
