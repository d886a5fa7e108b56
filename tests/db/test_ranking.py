from db.ranking import rank
from db.records import NewComparison
from tests.db.stores import add_run, score, track


def table(ranking):
    return [(each.estimator, each.mean if each.rank else each.remark) for each in ranking.standings]


def test_each_temperature_is_ranked_by_the_mean_of_the_latest_scores(store):
    cold, warm, warm_too = (add_run(store, temperature_c=value) for value in (0.0, 25.0, 25.1))
    score(store, cold, track("ekf", 0.1), track("ukf", 2.0))
    score(store, cold, track("ekf", 3.0))
    score(store, warm, track("ekf", 1.0), track("ukf", 0.5))
    score(store, warm_too, track("ekf", 2.0), track("ukf", 3.5))
    point = NewComparison(kind="sweep", sweep="s", key="k", initial_error=-0.2, tracks=[track("ekf", 0.0)])
    store.add_scores([(cold, point)])

    at_0, at_25 = rank(store, store.runs())

    assert (at_0.temperature_c, table(at_0)) == (0, [("ukf", 2.0), ("ekf", 3.0)])
    assert (at_25.temperature_c, table(at_25)) == (25, [("ekf", 1.5), ("ukf", 2.0)])
    assert at_25.standings[1].worst == 3.5
    assert [each.best for each in rank(store, store.runs(), "converge_s")] == [None, None]


def test_unlike_conditions_are_ranked_apart(store):
    real, simulated = add_run(store), add_run(store, simulated=True)
    score(store, real, track("ekf", 1.0))
    score(store, real, track("coulomb", 0.1), initial_error=0.0)
    score(store, real, track("ukf", 0.2), faults={"current_bias_a": 0.05})
    score(store, real, track("srukf", 0.3), capacity_basis="measured")
    score(store, simulated, track("ekf", 0.01))
    rankings = rank(store, store.runs())
    assert [len(each.standings) for each in rankings] == [1] * 5
    assert [each.simulated for each in rankings] == [False] * 4 + [True]


def test_only_runs_that_all_met_fairly_count(store):
    fitted, held_out = add_run(store), add_run(store)
    score(store, held_out, track("late", 0.01), start_index=5)
    score(
        store,
        fitted,
        track("coulomb", 0.2),
        track("ekf", 0.1, trained_on=True),
        track("fnn", 0.1, trained_on=True),
    )
    score(store, held_out, track("coulomb", 20.0), track("ekf", 1.0), track("mine", failure="crashed"))
    (ranking,) = rank(store, store.runs())
    assert ranking.runs == [held_out.number]
    assert table(ranking) == [
        ("ekf", 1.0),
        ("coulomb", 20.0),
        ("fnn", "scored on a run it was made from"),
        ("late", "scored from another start"),
        ("mine", f"failed on run {held_out.number}"),
    ]
