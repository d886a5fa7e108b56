"""Small runs whose scores and voltages are known in closed form."""

import numpy as np

from db.records import EstimateSeries, EventRecord, NewComparison, NewRun, NewTrack, RunBatch, Samples
from estimators.model import CellModel

MARKUP = '</script><img src=x onerror="document.title=1"><b>&amp;'
MODEL = CellModel.constant(2.0, [3.0, 4.0], 0.05, [(0.01, 10.0)])
MODEL_ERROR_V = 0.007


def discharge(count=600):
    """1 A from 90 %, with a voltage 7 mV below that of MODEL."""
    time_s = np.arange(float(count))
    soc = 0.9 - time_s / 7200
    voltage_v = 3.0 + soc - 0.05 - 0.01 * (1 - np.exp(-time_s / 10)) - MODEL_ERROR_V
    return Samples.of(
        time_s,
        current_a=np.full(count, -1.0),
        voltage_v=voltage_v,
        temperature_c=np.full(count, 25.0),
        charge_ah=-time_s / 3600,
        soc_reference=soc,
    )


def offset_estimates(samples, points, start=0, stop=None):
    soc = samples.soc_reference[start:stop] + points / 100
    return EstimateSeries(start, soc, np.full(len(soc), 0.01), samples.voltage_v[start:stop])


def add_scored_run(store, errors_points, samples=None, trained_on=(), **description):
    """`errors_points` gives each estimator's constant error."""
    samples = samples or discharge()
    new = NewRun(**{"capacity_ah": 2.0, "anchor": "stated", "temperature_c": 25.0} | description)
    run = store.add_run(new, samples, events=[EventRecord(5.0, None, "warning", "note", MARKUP)])
    tracks = [
        NewTrack(
            label=label,
            method="ekf",
            trained_on=label in trained_on,
            scores=dict.fromkeys(("rmse_points", "mae_points", "max_error_points"), abs(points)),
            estimates=offset_estimates(samples, points),
        )
        for label, points in errors_points.items()
    ]
    store.add_comparison(run, NewComparison(tracks=tracks, lineup={"model": MODEL.to_json()}))
    return run


class LiveRun:
    """Writes what a controller would, with estimators 3 and -1 points off."""

    def __init__(self, store, **description):
        self._store, self._samples, self._count = store, discharge(), 0
        self.number = store.start_run(NewRun(capacity_ah=2.0, anchor="stated", **description)).number
        tracks = [NewTrack(label=label, method=label) for label in ("coulomb", "ekf")]
        self._tracks = store.start_comparison(self.number, NewComparison(kind="live", tracks=tracks)).tracks

    def advance(self, count, paused=False):
        start, self._count = self._count, self._count + count
        rows = zip(
            *(column[start : self._count].tolist() for column in vars(self._samples).values()), strict=True
        )
        status = {"step": "Discharge at 1 A", "paused": paused, "progress": 0.5, "time_left_s": 90.0}
        self._store.append([RunBatch(self.number, list(rows), status=status)])
        errors = zip(self._tracks, (3, -1), strict=True)
        self._store.append_estimates(
            {
                track.id: offset_estimates(self._samples, points, start, self._count)
                for track, points in errors
            }
        )
