"""`cellbench rank`."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated, Any

import typer

from bench.cli import listing
from bench.cli.common import DEFAULT_DB, Db, Json, number, print_json, print_table, say, warn

if TYPE_CHECKING:
    from db.ranking import Ranking
    from db.records import RunRecord


class Score(StrEnum):
    RMSE = "rmse"
    MAE = "mae"
    MAX_ERROR = "max-error"
    CONVERGE = "converge"
    VOLTAGE = "voltage"


_KEY_AND_TITLE = {
    Score.RMSE: ("rmse_points", "RMSE in points"),
    Score.MAE: ("mae_points", "MAE in points"),
    Score.MAX_ERROR: ("max_error_points", "largest error in points"),
    Score.CONVERGE: ("converge_s", "seconds to converge"),
    Score.VOLTAGE: ("voltage_rmse_v", "voltage RMSE in V"),
}
_CONDITIONS = ("temperature_c", "simulated", "initial_error", "faults", "capacity_basis", "runs")


def rank(
    named: listing.SomeRuns = None,
    campaign: listing.Campaign = None,
    cell: listing.CellName = None,
    sequence: listing.SequenceName = None,
    temperature: listing.Temperature = None,
    tag: listing.Tags = None,
    by: Annotated[Score, typer.Option(case_sensitive=False, help="The score to rank by.")] = Score.RMSE,
    db: Db = DEFAULT_DB,
    json: Json = False,
    csv: listing.Csv = False,
) -> None:
    """Say which estimator was best at each temperature.

    Stored scores are compared only on runs that all the estimators met under the same conditions. Scores on
    a run that a model or network was made from do not count, and neither do sweeps.
    """
    from db import ranking
    from db.store import Store

    listing.check_one_format(json, csv)
    key, title = _KEY_AND_TITLE[by]
    with Store(db) as store:
        filters = {"campaign": campaign, "cell": cell, "sequence": sequence, "temperature_c": temperature}
        runs = listing.select_runs(store, named, tags=tag or (), **filters)
        rankings = ranking.rank(store, runs, key)
    if not rankings:
        warn("these runs have no scores; `cellbench compare` stores some" if runs else "no run matches")
    if json:
        print_json([_as_json(each, key, {run.number: run for run in runs}) for each in rankings])
    elif csv:
        headers = [*_CONDITIONS, "rank", "estimator", f"mean_{key}", f"worst_{key}", "remark"]
        listing.print_csv(headers, _csv_rows(rankings))
    elif rankings:
        _print_tables(rankings, title, decimals={Score.CONVERGE: 0, Score.VOLTAGE: 4}.get(by, 2))


def _as_json(ranking: "Ranking", key: str, runs: Mapping[int, "RunRecord"]) -> dict[str, Any]:
    standings = [
        {"rank": each.rank, "estimator": each.estimator, f"mean_{key}": each.mean}
        | {f"worst_{key}": each.worst, "remark": each.remark}
        for each in ranking.standings
    ]
    return asdict(ranking) | {
        "runs": [listing.identify(runs[number]) for number in ranking.runs],
        "best": ranking.best and ranking.best.estimator,
        "standings": standings,
    }


def _csv_rows(rankings: Sequence["Ranking"]) -> Iterator[list[Any]]:
    for ranking in rankings:
        conditions = vars(ranking) | {"faults": _faults(ranking), "runs": " ".join(map(str, ranking.runs))}
        for each in ranking.standings:
            yield [
                *map(conditions.get, _CONDITIONS),
                each.rank,
                each.estimator,
                each.mean,
                each.worst,
                each.remark,
            ]


def _faults(ranking: "Ranking") -> str:
    return ", ".join(f"{name}={size}" for name, size in ranking.faults.items())


def _temperature(ranking: "Ranking") -> str:
    return "not stated" if ranking.temperature_c is None else f"{ranking.temperature_c:g} °C"


def _conditions(ranking: "Ranking") -> str:
    error = ranking.initial_error
    parts = [
        "simulated" if ranking.simulated else "",
        "start error unknown"
        if error is None
        else f"started {100 * error:+g} points off"
        if error
        else "true start",
        _faults(ranking),
        "" if ranking.capacity_basis == "rated" else f"{ranking.capacity_basis} capacity",
    ]
    return ", ".join(filter(None, parts))


def _print_tables(rankings: Sequence["Ranking"], title: str, decimals: int) -> None:
    def cell(value: float | None) -> str | None:
        return "never" if value == math.inf else number(value, decimals)

    for ranking in rankings:
        rows = [
            [each.rank, each.estimator, cell(each.mean), cell(each.worst), each.remark or ""]
            for each in ranking.standings
        ]
        headers = ["Rank", "Estimator", "Mean", "Worst", ""][: 5 if any(row[-1] for row in rows) else 4]
        heading = f"Temperature {_temperature(ranking)}, {_conditions(ranking)}"
        print_table(headers, (row[: len(headers)] for row in rows), heading)
        say()
    winners = [
        [
            _temperature(each),
            each.best.estimator + (" (the only one)" if len(each.standings) == 1 else ""),
            *(cell(each.best.mean), len(each.runs), _conditions(each)),
        ]
        for each in rankings
        if each.best
    ]
    if winners:
        print_table(["Temperature", "Best", "Mean", "Runs", "Conditions"], winners, f"Best by {title}")
