"""Stored values as words."""

import json
from collections.abc import Mapping
from datetime import UTC, datetime
from typing import Any

from db.records import ComparisonRecord, RunRecord

_LONGEST_LIST = 60
_LONGEST_NUMBER_LIST = 8


def run_title(run: RunRecord) -> str:
    temperature = None if run.temperature_c is None else f"{run.temperature_c:g} °C"
    details = run.name or " ".join(filter(None, (run.sequence, temperature)))
    return f"#{run.number} {details}".rstrip() + (" (simulated)" if run.simulated else "")


def run_state(run: RunRecord) -> str:
    return "paused" if run.outcome == "running" and run.status.get("paused") else run.outcome


def time_of_day(moment: datetime) -> str:
    return f"{moment.astimezone(UTC):%Y-%m-%d %H:%M}"


def faults_text(comparison: ComparisonRecord) -> str:
    return ", ".join(f"{name} = {value}" for name, value in sorted(comparison.faults.items()))


def conditions_text(comparison: ComparisonRecord) -> str:
    parts = ["Estimated live" if comparison.kind == "live" else "Replayed"]
    if comparison.start_index:
        parts[0] += f" from sample {comparison.start_index:,}"
    if comparison.initial_error:
        parts.append(f"started {100 * comparison.initial_error:+.3g} points off")
    if comparison.faults:
        parts.append(f"with {faults_text(comparison)}")
    if comparison.capacity_ah:
        parts.append(f"reference over the {comparison.capacity_basis} {comparison.capacity_ah:.4g} Ah")
    return ", ".join(parts)


def lineup_summary(comparison: ComparisonRecord) -> dict[str, Any]:
    """The estimators' settings, and where their model and networks came from, without the parameters."""

    def origin(document: Mapping[str, Any]) -> dict[str, Any]:
        return {key: document[key] for key in ("kind", "capacity_ah", "made_from") if key in document}

    return {
        "estimators": {
            track.label: {"method": track.method, **track.settings} for track in comparison.tracks
        },
        "model": origin(comparison.lineup.get("model") or {}),
        "networks": [origin(network) for network in comparison.lineup.get("networks", ())],
    }


def readable_json(document: Any) -> str:
    """Indented, with long lists such as a profile's samples cut short."""
    return json.dumps(_abridged(document), indent=2, ensure_ascii=False, default=str)


def _abridged(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _abridged(item) for key, item in value.items()}
    if not isinstance(value, list | tuple):
        return value
    longest = _LONGEST_NUMBER_LIST if value and isinstance(value[0], int | float) else _LONGEST_LIST
    rest = [f"… {len(value) - longest} more"] if len(value) > longest else []
    return [*map(_abridged, value[:longest]), *rest]
