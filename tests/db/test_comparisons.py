import numpy as np
import pytest

from db import overview, rows
from db.errors import DataError
from db.records import NewComparison, NewRun, RunBatch
from tests.db.stores import add_run, live_samples, ramp, score, select, series, track


def test_a_comparison_reads_back_beside_the_samples(store, monkeypatch):
    monkeypatch.setattr(rows, "CHUNK_ROWS", 2)
    run = add_run(store, count=5)
    score(store, run, track("old", 9.0))
    r0_ohm = np.array([0.02, 0.0, 0.04])
    stored = score(
        store, run, track("ekf", 1.0, estimates=series(2, [0.5, 0.4, 0.3], r0_ohm=r0_ohm)), track("bad")
    )

    assert store.latest_comparison(run) == stored == store.comparisons(run)[1]
    np.testing.assert_array_equal(
        store.estimates(stored.tracks[0], parameters=True).parameters["r0_ohm"], r0_ohm
    )
    assert store.estimates(stored.tracks[0], 3, 4).soc.tolist() == [0.4]
    frame = store.frame(run)
    np.testing.assert_array_equal(frame["soc_ekf"], [np.nan, np.nan, 0.5, 0.4, 0.3])
    assert frame["soc_bad"].isna().all()
    assert "soc_old" not in frame


def test_a_comparisons_own_reference_leaves_the_samples_as_they_were(store):
    run = add_run(store, count=4)
    own = np.array([1.0, 0.7, 0.4, 0.1])
    stored = score(store, run, track("ekf", estimates=series(1, [0.6, 0.4, 0.1])), soc_reference=own)
    np.testing.assert_array_equal(store.reference(stored), [np.nan, 0.7, 0.4, 0.1])
    assert store.samples(run).soc_reference.tolist() == [1.0, 0.75, 0.5, 0.25]
    errors = select(
        store, "SELECT error_points FROM sample_estimates WHERE sample_index > 0 ORDER BY sample_index"
    )
    assert [row["error_points"] for row in errors] == pytest.approx([-10, 0, 0])
    assert store.overview(run, stored.tracks).tracks["ekf"]["error"].values == pytest.approx([-0.1, 0, 0])


def test_a_comparison_that_fails_midway_is_never_seen_and_leaves_nothing(store):
    run = add_run(store, count=300)

    def overrun():
        with store.adding_comparison(run, NewComparison(tracks=[track("ekf")])) as pending:
            pending.append("ekf", series(0, np.zeros(200)))
            assert store.latest_comparison(run) is None
            pending.append("ekf", series(200, np.zeros(200)))

    with pytest.raises(DataError, match="past the last sample"):
        overrun()
    for table in ("comparisons", "tracks", "estimates", "estimate_blocks"):
        assert select(store, f"SELECT * FROM {table}") == []


def test_a_sweeps_scores_are_found_by_key_and_are_not_the_latest_comparison(store):
    run = add_run(store)
    replay = score(store, run, track("ekf", 2.0))
    for key, rmse_points in (("a", 1.0), ("b", 3.0), ("a", 5.0)):
        point = NewComparison(kind="sweep", sweep="tune", key=key, tracks=[track("ekf", rmse_points)])
        store.add_scores([(run, point)])
    assert {each.key: each.tracks[0].scores["rmse_points"] for each in store.sweep_scores("tune")} == {
        "a": 1,
        "b": 3,
    }
    assert store.comparisons(run) == [store.latest_comparison(run)] == [replay]


@pytest.mark.parametrize("most_samples_read", [500, 50_000], ids=["from blocks", "from samples"])
def test_an_overview_keeps_every_peak(store, monkeypatch, most_samples_read):
    monkeypatch.setattr(overview, "_MOST_SAMPLES_READ", most_samples_read)
    peaks = {60: 9.0, 1000: -7.0, 2500: 8.0, 4990: -6.0}
    current_a = np.zeros(5000)
    current_a[list(peaks)] = list(peaks.values())
    samples = ramp(5000, current_a=current_a)
    run = store.add_run(NewRun(), samples)
    soc = samples.soc_reference + current_a / 100
    tracks = score(
        store, run, track("ekf", estimates=series(0, soc)), track("cut", estimates=series(0, soc[:1010]))
    )

    thinned = store.overview(run, tracks.tracks, from_s=50, max_points=40)

    line, error = thinned.signals["current_a"], thinned.tracks["ekf"]["error"]
    assert thinned.thinned
    assert len(line.values) <= 40
    assert (np.diff(line.time_s) >= 0).all()
    assert (line.time_s[0], line.time_s[-1]) == (50, 4999)
    assert line.values[line.values != 0].tolist() == list(peaks.values())
    assert line.time_s[line.values != 0] == pytest.approx(list(peaks), abs=128)
    assert 100 * error.values[np.abs(error.values) > 1e-9] == pytest.approx(list(peaks.values()))
    assert thinned.tracks["cut"]["error"].values.min() == pytest.approx(-0.07)
    assert (np.diff(thinned.signals["voltage_v"].values) <= 0).all()
    assert np.isnan(thinned.signals["temperature_c"].values).all()

    zoomed = store.overview(run, from_s=999, to_s=1001)
    assert (zoomed.thinned, zoomed.signals["current_a"].values.tolist()) == (False, [0, -7, 0])


def test_live_appends_keep_the_extremes_of_each_whole_block(store):
    run = store.start_run(NewRun()).number
    (ekf,) = store.start_comparison(run, NewComparison(kind="live", tracks=[track("ekf")])).tracks
    assert len(store.overview(run, [ekf]).tracks["ekf"]["soc"].values) == 0
    for start in range(0, 300, 50):
        store.append([RunBatch(run, live_samples(start, start + 50))])
        store.append_estimates({ekf.id: series(start, np.arange(start, start + 50))})
    times = select(store, "SELECT min_time_s, max_time_s FROM sample_blocks ORDER BY block")
    errors = select(store, "SELECT min_error, max_error FROM estimate_blocks ORDER BY block")
    assert [tuple(row.values()) for row in times] == [(0, 127), (128, 255)]
    assert [tuple(row.values()) for row in errors] == [(-0.5, 126.5), (127.5, 254.5)]
