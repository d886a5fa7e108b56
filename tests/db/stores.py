"""Fixtures that run a test on both databases, and small runs to put in them."""

import numpy as np
import pytest

from db.records import EstimateSeries, NewComparison, NewRun, NewTrack, Sample, Samples, StepRecord
from db.store import Store


@pytest.fixture(params=["sqlite", pytest.param("postgresql", marks=pytest.mark.full)])
def target(request, tmp_path):
    return tmp_path / "lab.db" if request.param == "sqlite" else request.getfixturevalue("postgres_url")


@pytest.fixture
def store(target):
    with Store(target, create=True) as opened:
        yield opened


def ramp(count, **columns):
    """A 1 A discharge, sampled each second."""
    time_s = np.arange(count, dtype=float)
    defaults = {
        "current_a": np.full(count, -1.0),
        "voltage_v": 4 - time_s / count,
        "soc_reference": 1 - time_s / count,
    }
    return Samples.of(time_s, **(defaults | columns))


def add_run(store, name=None, count=10, **description):
    return store.add_run(
        NewRun(name=name, **description), ramp(count), [StepRecord(step_count=1, start_s=0.0)]
    )


def live_samples(start, stop):
    return [
        Sample(index, float(index), 1.7e9 + index, 1, -1.0, 3.7, soc_reference=0.5)
        for index in range(start, stop)
    ]


def series(first_index, soc, **parameters):
    soc = np.asarray(soc, dtype=float)
    return EstimateSeries(first_index, soc, np.full(len(soc), 0.01), np.full(len(soc), np.nan), parameters)


def track(label, rmse_points=None, **details):
    scores = {} if rmse_points is None else {"rmse_points": rmse_points, "converge_s": None}
    return NewTrack(label=label, method=label, **({"scores": scores} | details))


def score(store, run, *tracks, **conditions):
    return store.add_comparison(run, NewComparison(tracks=tracks, **({"initial_error": -0.2} | conditions)))


def select(store, query):
    with store.query(query) as (columns, rows):
        return [dict(zip(columns, row, strict=True)) for row in rows]


def assert_same_arrays(actual, expected):
    assert actual.keys() == expected.keys()
    for name, values in expected.items():
        np.testing.assert_array_equal(actual[name], values, err_msg=name)
