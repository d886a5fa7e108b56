"""Samples that the database would not take, kept in a file until `resume` stores them."""

import dataclasses
import json
import tempfile
from pathlib import Path

from platformdirs import user_state_path

from db.errors import DataError
from db.records import EventRecord, RunBatch, RunRecord, StepRecord
from db.store import Store
from db.text import write_atomically


def _places(run: RunRecord) -> list[Path]:
    # Two places, because the disk that filled may hold one of them.
    folders = (user_state_path("cellbench"), Path(tempfile.gettempdir()))
    return [folder / f"cellbench-unsaved-{run.uuid}.json" for folder in folders]


def keep(run: RunRecord, batch: RunBatch) -> Path | None:
    """Where the batch is now, or None if no disk would take it."""
    for path in _places(run):
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            with write_atomically(path) as draft:
                draft.write_text(json.dumps(dataclasses.asdict(batch)), encoding="utf-8")
        except (OSError, DataError):
            continue
        return path
    return None


def restore(store: Store, run: RunRecord) -> int:
    """Stores what was kept for this run, and returns the number of samples."""
    for path in _places(run):
        if path.exists():
            kept = json.loads(path.read_text(encoding="utf-8"))
            kept["samples"] = [tuple(sample) for sample in kept["samples"]]
            kept["steps"] = [StepRecord(**step) for step in kept["steps"]]
            kept["events"] = [EventRecord(**event) for event in kept["events"]]
            store.append([RunBatch(**kept)])
            path.unlink()
            return len(kept["samples"])
    return 0
