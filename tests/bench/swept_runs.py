"""Synthetic runs and a model, in the working folder, for the sweep's tests."""

import dataclasses
import json
from pathlib import Path

from db.records import NewRun, Samples
from db.store import Store
from tests.estimators.filters.drives import curved, drive

MODEL = curved()


def add_run(store, name, count=400, drift=0.0, **description):
    """The reference gains `drift` over the run, which the counted current does not show."""
    readings = drive(MODEL, count)
    reference = readings.soc() + drift * (readings.time_s - 1) / (count - 1)
    usual = {"campaign": "lab", "capacity_ah": 2.5, "anchor": "stated initial SOC", "fingerprint": name}
    samples = Samples.of(**readings._asdict(), soc_reference=reference)
    return store.add_run(NewRun(name=name, **usual | description), samples, [])


def write_model(model=MODEL, made_from=()):
    Path("model.json").write_text(json.dumps(dataclasses.replace(model, made_from=made_from).to_json()))


def prepare(counts=(400, 500, 600, 700)):
    write_model()
    with Store("cellbench.db", create=True) as store:
        for name, count in zip("abcd", counts, strict=False):
            add_run(store, name, count)


def stored_scores():
    with Store("cellbench.db") as store, store.query("SELECT count(*) FROM scores") as (_, rows):
        return next(iter(rows))[0]
