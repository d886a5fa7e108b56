"""`cellbench fit`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from bench.cli.common import DEFAULT_DB, Db, Json, Runs, number, print_json, print_table, say, warn


class Method(StrEnum):
    LEAST_SQUARES = "least-squares"
    PULSE = "pulse"


def fit(
    runs: Runs,
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="FILE", help="The model file to write.")
    ] = Path("model.json"),
    pairs: Annotated[int, typer.Option(min=1, max=3, help="RC pairs of the plain circuit.")] = 2,
    method: Annotated[
        Method,
        typer.Option(help="Least squares over whole runs, or HPPC pulse by pulse with a polynomial OCV."),
    ] = Method.LEAST_SQUARES,
    min_voltage: Annotated[
        float | None,
        typer.Option(metavar="V", help="Limit for discharge power. Default: the cell's, or the lowest seen."),
    ] = None,
    max_voltage: Annotated[
        float | None,
        typer.Option(metavar="V", help="Limit for charge power. Default: the cell's, or the highest seen."),
    ] = None,
    db: Db = DEFAULT_DB,
    json: Json = False,
) -> None:
    """Identify a cell model from HPPC, OCV or drive runs."""
    from bench.documents import check_replaceable, write_document
    from bench.fitting import fit_runs
    from db.store import Store
    from estimators.model_file import FORMAT

    check_replaceable(output, FORMAT, "cell model")
    with Store(db) as store:
        report = fit_runs(
            store,
            runs,
            pairs=pairs,
            method=method.value,
            min_voltage_v=min_voltage,
            max_voltage_v=max_voltage,
        )
    write_document(report.result.model.to_json(), output)
    for warning in report.warnings:
        warn(warning)
    summary = {"output": str(output), "method": method.value, **report.to_json()}
    if json:
        print_json(summary)
        return
    _print_errors(summary)
    say()
    _print_pulses(summary)
    say(f"\nWrote {output}. Score it on another run with `cellbench compare RUN --model {output}`")


def _print_errors(summary: dict[str, Any]) -> None:
    rows = [
        [
            run["name"] or run["run"],
            number(run["temperature_c"], 1),
            run["sample_count"],
            *(
                number(run[key], 1, 1e3)
                for key in ("voltage_rmse_v", "voltage_max_error_v", "plain_voltage_rmse_v")
            ),
        ]
        for run in summary["runs"]
    ]
    headers = ["Run", "Cell °C", "Samples", "RMSE mV", "Max mV", f"Plain {summary['pairs']}RC RMSE mV"]
    simulated = " (simulated)" if summary["simulated"] else ""
    print_table(headers, rows, f"Open-loop voltage error on the fitted runs{simulated}")


def _print_pulses(summary: dict[str, Any]) -> None:
    columns = {
        "Cell °C": ("temperature_c", 1, 1.0),
        "SOC %": ("soc", 1, 100.0),
        "OCV V": ("ocv_v", 3, 1.0),
        "Pulse s": ("pulse_s", 0, 1.0),
        "Discharge mΩ": ("discharge_ohm", 1, 1e3),
        "Charge mΩ": ("charge_ohm", 1, 1e3),
        f"W down to {summary['min_voltage_v']:g} V": ("discharge_power_w", 1, 1.0),
        f"W up to {summary['max_voltage_v']:g} V": ("charge_power_w", 1, 1.0),
    }
    rows = [
        [number(pulse[key], decimals, scale) for key, decimals, scale in columns.values()]
        for pulse in summary["pulses"]
    ]
    source = "measured on the pulses nearest 1C" if summary["pulses_measured"] else "from the model, at 1C"
    print_table(list(columns), rows, f"HPPC resistance and pulse power, {source}")
