"""`cellbench show`."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from json import dumps
from typing import TYPE_CHECKING, Annotated, Any

import typer

from bench.cli.common import DEFAULT_DB, Db, Json, Run, duration, number, print_json, print_table, say
from bench.cli.compare import print_scores
from bench.cli.listing import run_as_json
from bench.cli.note import notes_as_json, print_notes

if TYPE_CHECKING:
    from bench.health import Trend
    from bench.health_measures import Health
    from db.records import ComparisonRecord, EventRecord, RunRecord, StepRecord
    from db.store import Store

_ROWS_AT_EACH_END = 12
_LONGEST_LINE = 100
_EVENT_KEYS = ("time_s", "unix_time_s", "level", "kind", "message")
_COMPARISON_KEYS = (
    *("kind", "start_index", "initial_soc", "initial_error", "faults"),
    *("capacity_ah", "capacity_basis", "lineup"),
)


def show(
    run: Run,
    everything: Annotated[bool, typer.Option("--all", help="Do not abridge long tables.")] = False,
    db: Db = DEFAULT_DB,
    json: Json = False,
) -> None:
    """Show one run. Gives its steps, events, health, scores, notes and what made it."""
    from bench import health
    from db.store import Store

    with Store(db) as store:
        record = store.run(run)
        measured = health.health_of(store, record)
        trend = health.trend(store, health.history(store, record))
        if json:
            print_json(_as_json(store, record, measured, trend))
            return
        tables = _Tables(abridge=not everything)
        _print_summary(record)
        tables.steps(store.steps(record))
        tables.events(store.events(record))
        tables.health(record, measured)
        if trend:
            say(f"\n{trend}")
        if comparison := store.latest_comparison(record):
            say()
            print_scores(comparison.tracks, _describe_comparison(record, comparison))
        if notes := notes_as_json(store, record):
            say("\nNotes")
            print_notes(notes)
        if provenance := store.provenance(record):
            say("\nProvenance (--json gives all of it)")
            _print_fields(_provenance_fields(provenance))


def _as_json(store: "Store", run: "RunRecord", health: "Health", trend: "Trend | None") -> dict[str, Any]:
    comparison = store.latest_comparison(run)
    return run_as_json(run) | {
        "steps": [asdict(step) for step in store.steps(run)],
        "events": [{key: getattr(event, key) for key in _EVENT_KEYS} for event in store.events(run)],
        "health": asdict(health) | {"trend": trend and asdict(trend)},
        "latest_comparison": comparison and _comparison_as_json(comparison),
        "notes": notes_as_json(store, run),
        "provenance": store.provenance(run),
    }


def _comparison_as_json(comparison: "ComparisonRecord") -> dict[str, Any]:
    from bench.comparison import track_json

    return {
        "comparison": comparison.id,
        "created_at": comparison.created_at.isoformat(),
        **{key: getattr(comparison, key) for key in _COMPARISON_KEYS},
        "estimators": [track_json(track) for track in comparison.tracks],
    }


def _print_fields(fields: Mapping[str, object]) -> None:
    width = max(map(len, fields))
    for name, value in fields.items():
        if value:
            say(f"  {name:<{width}}  {' '.join(str(value).split())}")


def _print_summary(run: "RunRecord") -> None:
    say(f"Run {run.number_and_name}{', simulated' if run.simulated else ''}")
    no_reference = "none, for want of a full charge or a stated initial SOC"
    _print_fields(
        {
            "Outcome": f"{run.outcome}: {run.reason}" if run.reason else run.outcome,
            "Now": run.outcome == "running" and _describe_status(run.status),
            "Campaign": run.campaign,
            "Cell": run.cell,
            "Channel": run.channel,
            "Sequence": run.sequence,
            "Temperature": run.temperature_c is not None and f"{run.temperature_c:g} °C",
            "Started": f"{run.started_at:%Y-%m-%d %H:%M:%S} UTC",
            "Duration": f"{duration(run.duration_s)}, {run.sample_count:,} samples",
            "Capacity": run.capacity_ah and f"{run.capacity_ah:g} Ah rated",
            "Health": _describe_health(run),
            "Reference": run.anchor or (no_reference if run.capacity_ah else "none, for want of a capacity"),
            "Tags": ", ".join(run.tags),
            "Synced from": run.origin,
            "UUID": run.uuid,
        }
    )


def _describe_status(status: Mapping[str, Any]) -> str:
    parts = [
        status.get("step"),
        status.get("paused") and "paused",
        status.get("time_left_s") and f"about {duration(status['time_left_s'])} left",
    ]
    return ", ".join(filter(None, parts))


def _describe_health(run: "RunRecord") -> str:
    parts = [
        run.measured_capacity_ah and f"{run.measured_capacity_ah:.4g} Ah measured",
        run.state_of_health and f"state of health {run.state_of_health:.1%}",
        run.resistance_ohm and f"resistance {run.resistance_ohm * 1e3:.1f} mΩ",
    ]
    return ", ".join(str(part) for part in parts if part)


def _describe_comparison(run: "RunRecord", comparison: "ComparisonRecord") -> str:
    from bench.pages.wording import conditions_text

    return f"Latest scores{' (simulated)' * run.simulated}. {conditions_text(comparison)}"


def _provenance_fields(provenance: Mapping[str, Any]) -> dict[str, str]:
    fields = {name: _brief(value) for name, value in provenance.items() if name != "identities"}
    return fields | {f"instrument {name}": idn for name, idn in provenance.get("identities", {}).items()}


def _brief(value: Any) -> str:
    """A document's plain values, or if it has none, the names of its parts."""
    if isinstance(value, Mapping):
        plain = [f"{key}={item}" for key, item in value.items() if isinstance(item, str | int | float)]
        text = ", ".join(plain or value)
    else:
        text = value if isinstance(value, str) else dumps(value) if value else ""
    return text if len(text) <= _LONGEST_LINE else text[: _LONGEST_LINE - 3] + "..."


class _Tables:
    def __init__(self, abridge: bool) -> None:
        self._abridge = abridge

    def steps(self, steps: Sequence["StepRecord"]) -> None:
        rows = [
            [
                *(step.step_count, step.step_id, step.cycle_count, step.text or step.kind),
                number(step.start_s, 1),
                None if step.end_s is None else duration(step.end_s - step.start_s),
                step.end_reason,
            ]
            for step in steps
        ]
        self._print("Steps", ["Count", "Step", "Cycle", "Action", "Start s", "Duration", "Ended by"], rows)

    def events(self, events: Sequence["EventRecord"]) -> None:
        rows = [[number(event.time_s, 1), event.level, event.kind, event.message] for event in events]
        errors = {position for position, event in enumerate(events) if event.level == "error"}
        self._print("Events", ["Time s", "Level", "Kind", "Message"], rows, keep=errors)

    def health(self, run: "RunRecord", health: "Health") -> None:
        discharges = [
            [
                *(number(each.start_s, 0), number(each.capacity_ah, 4), number(each.energy_wh, 3)),
                number(each.capacity_ah / run.capacity_ah, 1, 100) if run.capacity_ah else None,
                *(number(each.current_a, 3), number(each.end_voltage_v, 3), number(each.temperature_c, 1)),
            ]
            for each in health.capacities
        ]
        self._print("Full discharges", ["Start s", "Ah", "Wh", "SOH %", "Mean A", "End V", "°C"], discharges)
        pulses = [
            [
                *(number(each.start_s, 0), number(each.soc, 1, 100), number(each.current_a, 3)),
                *(
                    number(each.after_s, 1),
                    number(each.resistance_ohm, 1, 1e3),
                    number(each.temperature_c, 1),
                ),
            ]
            for each in health.resistances
        ]
        self._print("Pulses", ["Start s", "SOC %", "A", "After s", "mΩ", "°C"], pulses)

    def _print(
        self, title: str, headers: list[str], rows: list[list[Any]], keep: set[int] | None = None
    ) -> None:
        """Leaves out columns that are empty and, when abridging, the middle rows other than `keep`."""
        if not rows:
            return
        used = [column for column in range(len(headers)) if any(row[column] is not None for row in rows)]
        shown: list[list[Any]] = []
        gap = ["..."] * len(used)
        for position, row in enumerate(rows):
            at_an_end = not _ROWS_AT_EACH_END <= position < len(rows) - _ROWS_AT_EACH_END
            if at_an_end or not self._abridge or position in (keep or ()):
                shown.append([row[column] for column in used])
            elif shown[-1] is not gap:
                shown.append(gap)
        say()
        abridged = f" ({len(rows)}; --all shows every one)" if gap in shown else ""
        print_table([headers[column] for column in used], shown, title + abridged)
