"""Choosing and grouping stored runs."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from datetime import UTC, date, datetime, time
from typing import Annotated, Any

from pydantic import BaseModel, Field, FiniteFloat, model_validator

from db.records import RunRecord
from db.store import Store

RUNS_PER_PAGE = 100

_Text = Annotated[str, Field(pattern=r"^[^\x00]*$")]


class RunFilter(BaseModel):
    search: _Text | None = None
    campaign: _Text | None = None
    cell: _Text | None = None
    sequence: _Text | None = None
    temperature_c: FiniteFloat | None = None
    outcome: _Text | None = None
    tag: _Text | None = None
    since: date | None = None
    until: date | None = None
    page: int = Field(1, ge=1)

    @model_validator(mode="before")
    @classmethod
    def _without_blanks(cls, fields: dict[str, Any]) -> dict[str, Any]:
        """A form sends its empty fields too."""
        return {name: value for name, value in fields.items() if value != ""}

    def select(self, store: Store) -> list[RunRecord]:
        """The newest first. Both dates are included."""
        runs = store.runs(
            **self.model_dump(include={"campaign", "cell", "sequence", "temperature_c", "outcome"}),
            tags=[self.tag] if self.tag else [],
            since=datetime.combine(self.since, time.min, UTC) if self.since else None,
            until=datetime.combine(self.until, time.max, UTC) if self.until else None,
        )
        wanted = (self.search or "").strip().casefold()
        return [run for run in reversed(runs) if wanted in run.label.casefold() or wanted == str(run.number)]


def filter_choices(runs: Sequence[RunRecord]) -> dict[str, list[Any]]:
    """The values that occur, by the filter's field."""
    fields = ("campaign", "cell", "sequence", "temperature_c", "outcome")
    choices = {name: _distinct(getattr(run, name) for run in runs) for name in fields}
    return choices | {"tag": _distinct(tag for run in runs for tag in run.tags)}


def _distinct(values: Iterable[Any]) -> list[Any]:
    return sorted(set(values) - {None})


def by_campaign(runs: Sequence[RunRecord]) -> dict[str, list[RunRecord]]:
    """The campaign with the newest run first."""
    campaigns = defaultdict(list)
    for run in reversed(runs):
        if run.campaign:
            campaigns[run.campaign].append(run)
    return campaigns
