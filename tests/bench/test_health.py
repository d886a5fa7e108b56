import csv
from dataclasses import replace

import numpy as np
import pytest

from bench import health
from bench.errors import InputError
from bench.health_measures import measure
from db.records import NewRun, RunBatch, Samples
from db.store import Store

R0_OHM, R1_OHM, TAU_S = 0.02, 0.01, 10.0


def log(*steps, **columns):
    """Joins steps of (seconds, current from and to, voltage from and to), sampled each second."""
    current_a, voltage_v = (
        np.concatenate([np.linspace(*step[part], step[0]) for step in steps]) for part in (1, 2)
    )
    return Samples.of(np.arange(len(current_a)), current_a=current_a, voltage_v=voltage_v, **columns)


def rest(voltage_v, seconds=60):
    return seconds, (0, 0), (voltage_v, voltage_v)


def cycle(capacity_ah, end_v=2.5, current_a=2.0):
    charge = [(2400, (2, 2), (3.4, 4.2)), (1500, (2, 0.05), (4.2, 4.2)), rest(4.19)]
    return [*charge, (round(3600 * capacity_ah / current_a), (-current_a,) * 2, (4.1, end_v)), rest(3.2)]


def test_every_full_discharge_gives_a_capacity_and_a_partial_one_none():
    first, second = measure(log(*cycle(1.9), *cycle(1.0, end_v=3.6), *cycle(1.8)), 2.0, 4.2, 2.5).capacities
    assert (first.capacity_ah, second.capacity_ah) == pytest.approx((1.9, 1.8))
    assert (first.energy_wh, first.current_a, first.end_voltage_v) == pytest.approx((1.9 * 3.3, -2.0, 2.5))


def test_what_counts_as_full_and_as_empty():
    discharge = (3600, (-1, -1), (3.9, 2.8))
    assert len(measure(log(rest(4.19), discharge), 2.0).capacities) == 1
    assert measure(log(rest(4.19), discharge), 2.0, cutoff_voltage_v=2.5).capacities == []
    assert measure(log(rest(3.95), discharge), 2.0).capacities == []
    assert measure(log(rest(4.19), discharge, soc_reference=np.full(3660, 0.8)), 2.0).capacities == []
    anchored_late = log(rest(4.1), discharge, soc_reference=np.where(np.arange(3660) < 30, np.nan, 1.0))
    assert [each.capacity_ah for each in measure(anchored_late, 2.0).capacities] == pytest.approx([1.0])
    touches_early = log(rest(4.19), (1800, (-1, -1), (4, 2.5)), (1800, (-0.5, -0.5), (3.6, 3.4)))
    assert measure(touches_early, 2.0).capacities == []


def test_a_pulse_gives_the_closed_form_resistance_at_ten_seconds():
    samples = log(rest(3.7), (30, (-2, -2), (0, 0)), rest(3.7), (10, (1.5, 1.5), (0, 0)), rest(3.7))
    for start, seconds in ((60, 30), (150, 10)):
        ohms = R0_OHM + R1_OHM * (1 - np.exp(-np.arange(1, seconds + 1) / TAU_S))
        samples.voltage_v[start : start + seconds] = 3.7 + samples.current_a[start] * ohms
    found = measure(samples, 2.0)
    at_ten_s = pytest.approx(R0_OHM + R1_OHM * (1 - np.exp(-1)))
    assert [(each.current_a, each.after_s, each.resistance_ohm) for each in found.resistances] == [
        (-2, 10, at_ten_s),
        (1.5, 10, at_ten_s),
    ]
    assert found.resistance_ohm == at_ten_s


def test_a_drive_cycle_and_a_long_discharge_are_not_pulses():
    stepped = [(28, (-1, -1), (3.65, 3.65)), (12, (-2, -2), (3.6, 3.6))]
    assert measure(log(rest(3.7), *stepped, rest(3.7), (600, (-1, -1), (3.6, 3.5))), 2.0).resistances == []


def test_a_cells_trend_leaves_out_unlike_discharges_and_earlier_capacities_are_never_the_runs_own(tmp_path):
    with Store(tmp_path / "a.db", create=True) as store:

        def add(*steps, temperature_c=25.0, **description):
            new = NewRun(cell="A", capacity_ah=2.0, temperature_c=temperature_c, **description)
            run = store.add_run(new, log(*steps))
            health.assess(store, run)
            return store.run(run)

        before = add(rest(3.7))
        first = add(*cycle(2.0), *cycle(1.98, current_a=0.5), *cycle(1.9))
        add(*cycle(1.2), temperature_c=-10.0)
        last = add(*cycle(1.8))
        add(*cycle(1.0), simulated=True)
        after = add(rest(3.7))

        trend = health.trend(store, health.history(store, last))
        assert (trend.discharges, trend.temperature_c) == (3, 25.0)
        assert (trend.last_state_of_health, trend.change_per_discharge) == pytest.approx((0.9, -0.05))
        assert health.previous_capacity_ah(store, first) is None
        assert health.previous_capacity_ah(store, replace(last, cell=None)) is None
        assert health.previous_capacity_ah(store, last) == pytest.approx(1.2)
        assert (
            health.measured_capacity(store, last)
            == health.measured_capacity(store, after)
            == pytest.approx(1.8)
        )
        with pytest.raises(InputError, match="no measured capacity"):
            health.measured_capacity(store, before)


def test_show_measures_a_test_that_is_still_running(cellbench):
    with Store("cellbench.db", create=True) as store:
        run = store.start_run(NewRun(capacity_ah=2.0, provenance={"cell": {"cutoff_voltage_v": 2.5}}))
        store.append([RunBatch(run.number, list(zip(*vars(log(*cycle(1.7))).values(), strict=True)))])
    (capacity,) = cellbench("show", run.number, "--json").json["health"]["capacities"]
    assert capacity["capacity_ah"] == pytest.approx(1.7)


def test_runs_says_how_to_get_a_trend_when_no_cell_is_named(cellbench):
    with Store("cellbench.db", create=True) as store:
        for capacity_ah in (1.8, 1.7):
            health.assess(store, store.add_run(NewRun(capacity_ah=2.0), log(*cycle(capacity_ah))))
    assert "--cell NAME" in cellbench("runs").out
    assert "--cell NAME" not in cellbench("runs", 1).out


def test_nasa_capacities_match_nasas_own_within_one_percent(real_data, cellbench):
    with (real_data / "nasa" / "capacities.csv").open(newline="") as file:
        published_ah = {row["file"]: float(row["capacity_ah"]) for row in csv.DictReader(file)}
    files = [real_data / "nasa" / name for name in published_ah]
    assert cellbench("import", *files, "--capacity", 2, "--cell", "B0005").status == 0

    runs = cellbench("runs", "--cell", "B0005", "--json").json

    assert [run["measured_capacity_ah"] for run in runs] == pytest.approx(
        list(published_ah.values()), rel=0.01
    )
    assert runs[0]["state_of_health"] == pytest.approx(1.8565 / 2, rel=0.01)
    assert f"over {len(files)} discharges" in cellbench("runs").out
    assert cellbench("show", 1, "--json").json["health"]["trend"]["change_per_discharge"] < 0
