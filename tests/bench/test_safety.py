"""Every way that a run must stop, or must not start, judged from the simulator's side."""

import sqlite3
import time

import numpy as np
import pytest

import faults
from bench.control import recorder
from bench.control.ending import UNCONFIRMED
from bench.control.throttle import Throttle
from bench.errors import BenchError, InputError
from db.store import Store
from instruments.sim.cell import SimulatedCellSpec
from instruments.sim.faults import Fault
from tests.bench.rig import Rig, cell_with

DISCHARGE = ["Discharge at 1C for 5 min or until 2.5 V"]
CHARGE = ["Charge at 1C for 5 min or until 4.2 V"]


@pytest.mark.parametrize(
    ("steps", "soc", "limits", "heat_w", "key"),
    [
        (["Discharge at 1C for 10 min (1 minute period)"], 0.06, {}, 0, "min_voltage_v"),
        (["Charge at 1C for 10 min"], 0.92, {}, 0, "charge_voltage_v"),
        (CHARGE, 0.5, {"max_charge_temperature_c": 28}, 3, "max_charge_temperature_c"),
        (DISCHARGE, 0.5, {"max_discharge_temperature_c": 28}, 3, "max_discharge_temperature_c"),
        (["Rest for 5 min"], 0.5, {}, 20, "max_heating_c_per_min"),
        (CHARGE, 0.5, {"max_charge_ah": 0.05}, 0, "max_charge_ah"),
        (DISCHARGE, 0.5, {"max_discharge_ah": 0.05}, 0, "max_discharge_ah"),
        (DISCHARGE, 0.5, {"max_step_time_h": 0.01}, 0, "max_step_time_h"),
    ],
)
def test_a_limit_stops_the_run_and_is_named_with_its_value_and_time(db, steps, soc, limits, heat_w, key):
    rig = Rig(db, steps, soc=soc, cell=cell_with(**limits))
    rig.cell.heat(heat_w)
    stop = rig.run()
    assert (rig.record.outcome, stop.kind) == ("limit", key)
    assert rig.record.reason.startswith(f"{key} = ")
    assert ", at 0:0" in rig.record.reason
    assert 2.27 < rig.cell.extremes.min_voltage_v <= rig.cell.extremes.max_voltage_v < 4.25


def test_a_cold_cell_is_never_charged_even_when_no_soak_says_that_it_is_cold(db):
    rig = Rig(
        db,
        CHARGE,
        simulated=SimulatedCellSpec(temperature_c=-5),
        drivers=["siglent-sdl1000x", "rigol-dp800", "keysight-34465a"],
    )
    assert rig.run().kind == "min_charge_temperature_c"
    assert rig.cell.extremes.max_current_a == 0


def test_charging_at_the_lowest_temperature_itself_is_allowed(db):
    rig = Rig(
        db,
        ["Soak at 0 degC for 1 min", "Charge at C/10 for 1 min"],
        simulated=SimulatedCellSpec(temperature_c=0),
    )
    assert rig.run().outcome == "completed"


def restless_profile(folder, period_s):
    currents_a = np.random.default_rng(0).uniform(-6, -4, round(120 / period_s))
    rows = (f"{index * period_s:.1f},{current_a:.3f}" for index, current_a in enumerate(currents_a))
    (folder / "restless.csv").write_text("\n".join(["time_s,current_a", *rows]))
    return str(folder / "restless.csv")


def test_a_stuck_voltmeter_is_caught_although_the_setpoint_never_settles(db, tmp_path):
    drivers = ["rigol-dl3000", "keysight-34465a", "keithley-dmm6500"]
    rig = Rig(db, restless_profile(tmp_path, 0.5), drivers=drivers)
    rig.inject(20, "voltmeter", Fault.STUCK)
    assert "stuck" in str(rig.run())
    assert rig.last_current_s() < 20 + 36  # 2 % of the capacity, at 2C.


def test_a_blown_fuse_is_caught_although_the_setpoint_never_settles(db, tmp_path, monkeypatch):
    rig = Rig(db, restless_profile(tmp_path, 1.0), drivers=["rigol-dl3000"])
    rig.at(20, lambda: monkeypatch.setattr(rig.cell, "_current_of", lambda *_: 0.0))
    assert rig.run().kind == "current"
    assert rig.record.duration_s < 25


@pytest.mark.parametrize(
    ("drivers", "simulated", "steps"),
    [
        (["ea-psb"], {}, ["Discharge at 2C for 1 min", "Rest for 2 min", "Discharge at C/25 for 2 min"]),
        (["ea-psb"], {}, ["Discharge at C/2 for 8 min"]),
        (
            ["rigol-dl3000"],
            {"temperature_c": -20, "health": 0.7},
            ["Discharge at 2C for 20 s or until 2.5 V"],
        ),
    ],
)
def test_coarse_and_slow_meters_raise_no_false_alarm(db, drivers, simulated, steps):
    assert (
        Rig(db, steps, drivers=drivers, simulated=SimulatedCellSpec(**simulated)).run().outcome == "completed"
    )


def test_a_chamber_that_drifts_after_its_soak_is_reported(db):
    rig = Rig(db, ["Soak at 25 degC for 5 s", "Rest for 10 min (1 minute period)"])
    rig.at(30, lambda: rig.cell.air.head_for(18.0, rig.clock.now()))
    rig.run()
    assert [event.level for event in rig.events if event.kind == "chamber"] == ["warning"]


def test_running_at_the_current_limit_itself_is_allowed(db):
    assert Rig(db, ["Discharge at 10 A for 20 s", "Charge at 3 A for 20 s"]).run().outcome == "completed"


@pytest.mark.parametrize(
    ("instrument", "fault", "words", "within_s"),
    [
        ("load", Fault.LOST_SENSE, "sense lead", 1.5),
        ("load", Fault.OVERFLOW, "overflows", 1.5),
        ("load", Fault.PANEL_OFF, "panel", 0.1),
        ("load", Fault.STUCK, "stuck", 25),
        ("thermometer", Fault.OVERFLOW, "overflows", 3),
        ("thermometer", Fault.STUCK, "stuck", 185),
        ("chamber", Fault.ALARM, "chamber", 7),
    ],
)
def test_a_faulty_sensor_stops_the_run_and_is_not_stored(db, instrument, fault, words, within_s):
    rig = Rig(db, DISCHARGE)
    rig.inject(60, instrument, fault)
    assert rig.run().outcome == "failed"
    assert words in rig.record.reason
    assert rig.last_current_s() < 60 + within_s
    assert 3.5 < np.nanmin(rig.samples.voltage_v) < np.nanmax(rig.samples.voltage_v) < 3.9
    assert np.nanmax(rig.samples.temperature_c) < 30


def test_a_cell_that_comes_loose_is_not_taken_for_a_full_one(db):
    rig = Rig(db, ["Charge at 1C until 4.2 V", "Hold at 4.2 V until C/20"], soc=0.3)
    rig.at(30, lambda: rig.cell.connect("absent"))
    assert rig.run().outcome == "failed"
    assert len(rig.steps) == 1


def test_a_supply_switched_off_in_a_hold_is_not_taken_for_a_full_charge(db):
    rig = Rig(db, ["Charge at 1C until 4.2 V", "Hold at 4.2 V until C/20"], soc=0.96, initial_soc=None)
    rig.inject(300, "supply", Fault.PANEL_OFF)
    assert rig.run().outcome == "failed"
    assert rig.record.anchor is None


@pytest.mark.parametrize("instrument", ["load", "supply", "thermometer"])
def test_a_short_outage_is_ridden_out_and_the_step_keeps_its_length(db, instrument):
    rig = Rig(db, ["Charge at 1 A for 60 s"])
    rig.inject(20, instrument, Fault.DISCONNECT, 14)
    assert rig.run().outcome == "completed"
    assert rig.seconds_under_current() == pytest.approx(60, abs=1)
    assert rig.samples.charge_ah[-1] == pytest.approx(rig.cell.charge_ah, abs=3e-4)
    assert "gap" in [event.kind for event in rig.events]


def test_a_link_that_fails_whenever_current_flows_is_given_up(db):
    rig = Rig(db, CHARGE, drivers=["rigol-dl3000", "korad-ka3005p"])
    rig.inject(10, "supply", Fault.OVERFLOW)  # Its fixed-length replies make this a garbled one.
    assert rig.run().kind == "link"
    assert rig.last_current_s() < 50


def test_the_supply_goes_off_at_once_when_the_load_that_measures_is_lost(db):
    rig = Rig(db, CHARGE)
    rig.inject(20, "load", Fault.DISCONNECT, 1000)
    rig.run()
    assert rig.last_current_s() < 23


def test_an_output_that_cannot_be_confirmed_off_is_reported_loudly(db):
    rig = Rig(db, DISCHARGE)
    rig.inject(20, "load", Fault.DISCONNECT, 1000)
    assert rig.run().outcome == "failed"
    assert rig.simulator.outputs_on() == ["load"]
    assert rig.record.reason.startswith(UNCONFIRMED)
    assert rig.session.troubles[0].startswith(UNCONFIRMED)


def test_a_bug_in_the_loop_ends_with_the_outputs_off(db, monkeypatch):
    rig = Rig(db, DISCHARGE)
    rig.at(20, lambda: monkeypatch.setattr(Throttle, "plan", lambda *_: 1 / 0))
    assert rig.run().outcome == "failed"
    assert "ZeroDivisionError" in rig.record.reason
    assert rig.last_current_s() < 21.5


def test_a_soak_that_times_out_fails_the_run(db):
    rig = Rig(db, ["Soak at 0 degC for 1 min (timeout 2 min)", *DISCHARGE])
    assert rig.run().kind == "soak"
    assert rig.seconds_under_current() == 0


@pytest.mark.parametrize(
    ("steps", "order", "words"),
    [
        (["Charge at 1C until 4.4 V"], {}, "charge_voltage_v"),
        (["Hold at 4.3 V for 1 min"], {}, "charge_voltage_v"),
        (["Discharge at 1C until 2.0 V"], {}, "cutoff_voltage_v"),
        (["Charge at 2C until 4.2 V"], {}, "max_charge_current_a"),
        (["Discharge at 60 W for 1 min"], {}, "max_discharge_current_a"),
        (["Charge at 1C for 5 hours"], {}, "max_charge_ah"),
        (["Soak at 80 degC for 1 min"], {}, "range for discharge"),
        (["Soak at -10 degC for 1 min", "Run dst until 2.5 V"], {}, "regen=false"),
        (["Discharge at 40 A for 1 s"], {"cell": cell_with(max_discharge_current_a=50)}, "load's 30 A"),
        (["Discharge at 1C until 50 % SOC"], {"initial_soc": None}, "--initial-soc"),
        (CHARGE, {"drivers": ["siglent-sdl1000x"]}, "cannot charge"),
        (["Soak at 25 degC for 1 min"], {"drivers": ["siglent-sdl1000x"]}, "no chamber"),
        (["Discharge at 1C until > 40 degC"], {"drivers": ["siglent-sdl1000x"]}, "no thermometer"),
    ],
)
def test_a_sequence_beyond_the_cell_or_the_bench_is_refused(db, steps, order, words):
    rig = Rig(db, steps, **order)
    with pytest.raises(InputError, match=words):
        rig.run()
    assert rig.seconds_under_current() == 0


@pytest.mark.parametrize(
    ("connection", "soc", "words"),
    [("reversed", 0.5, "reversed"), ("absent", 0.5, "absent"), ("normal", 1.1, "outside its limits")],
)
def test_an_unfit_cell_is_refused(db, connection, soc, words):
    rig = Rig(db, CHARGE, simulated=SimulatedCellSpec(soc=soc))
    rig.cell.connect(connection)
    with pytest.raises(BenchError, match=words):
        rig.run()
    assert rig.seconds_under_current() == 0


def test_a_store_that_fails_stops_the_run_and_keeps_its_samples_for_resume(db, monkeypatch, cellbench):
    monkeypatch.setattr(recorder, "PATIENCE_S", 0.0)
    monkeypatch.setattr(recorder, "LAST_CHANCE_S", 0.0)
    rig = Rig(db, ["Discharge at 1 A for 60 s"])
    intruder = []

    def lock():
        intruder.append(sqlite3.connect(db, isolation_level=None))
        intruder[0].execute("BEGIN IMMEDIATE")

    rig.at(20, lock)
    rig.at(30, lambda: time.sleep(2.5))  # The recorder lives in real time.
    assert rig.run().kind == "store"
    assert rig.last_current_s() < 31
    assert "cellbench resume" in rig.session.troubles[0]
    intruder[0].close()

    assert cellbench("resume", 1, "--db", db).status == 0
    with Store(db) as store:
        samples = store.samples(1)
    assert (samples.time_s < 26.5).sum() == 27
    assert samples.charge_ah[-1] == pytest.approx(-60 / 3600, abs=2e-4)


@pytest.mark.parametrize(
    "seed", [*range(12), *(pytest.param(n, marks=pytest.mark.full) for n in range(12, 100))]
)
def test_random_faults(seed):
    verdict = faults.try_seed(seed)
    assert not verdict.violations, verdict.story
