"""The loop does what a sequence asks. Expected values are closed forms, or the simulated cell's truth."""

import numpy as np
import pytest

from bench.observers import Observer
from db.store import Store
from instruments.sim.cell import SimulatedCellSpec
from instruments.sim.faults import Fault
from tests.bench.rig import Rig

LOAD_ALONE = ["siglent-sdl1000x"]


def test_the_reference_follows_the_true_charge_from_a_full_charge_it_finds_itself(db):
    steps = ["Charge at 1C until 4.2 V", "Hold at 4.2 V until C/20", "Run dst for 12 min"]
    rig = Rig(db, steps, soc=0.95, initial_soc=None)
    assert rig.run().outcome == "completed"
    assert np.isnan(rig.of_step(1, "soc_reference")).all()
    assert rig.of_step(2, "soc_reference")[-1] == 1.0
    assert rig.samples.charge_ah[-1] == pytest.approx(rig.cell.charge_ah, abs=0.001)
    assert rig.samples.soc_reference[-1] == pytest.approx(rig.cell.soc, abs=0.006)
    assert [step.end_reason.split(":")[0] for step in rig.steps] == ["voltage", "current", "time"]
    assert rig.cell.extremes.max_voltage_v < 4.23


def test_a_long_sample_period_counts_charge_as_well_as_a_short_one(db):
    rig = Rig(db, ["Discharge at 2 A for 95 s (1 minute period)", "Rest for 2 min (1 minute period)"])
    rig.run()
    assert len(rig.samples) <= 7
    assert rig.samples.charge_ah[-1] == pytest.approx(-2 * 95 / 3600, abs=2e-4)


@pytest.mark.parametrize(
    ("ending", "reason", "charge_ah"),
    [("0.05 Ah", "charge", 0.05), ("58 % SOC", "soc", 0.05), ("0.18 Wh", "energy", 0.18 / 3.68)],
)
def test_a_step_ends_on_a_count(db, ending, reason, charge_ah):
    rig = Rig(db, [f"Discharge at 1C until {ending} or 2.5 V"])
    rig.run()
    assert rig.steps[0].end_reason.startswith(reason)
    assert -rig.cell.charge_ah == pytest.approx(charge_ah, abs=0.0015)


@pytest.mark.parametrize(("step", "watts"), [("Discharge at 8 W", -8), ("Charge at 5 W", 5)])
def test_power_is_held_by_the_load_and_in_software_for_the_supply(db, step, watts):
    rig = Rig(db, [f"{step} for 1 min"])
    rig.run()
    assert (rig.samples.voltage_v * rig.samples.current_a)[4:] == pytest.approx(watts, rel=0.005)


def test_a_resistance_is_held_in_software(db):
    rig = Rig(db, ["Discharge at 2 Ohm for 1 min"])
    rig.run()
    assert (rig.samples.voltage_v / -rig.samples.current_a[1:].mean())[4:] == pytest.approx(2, rel=0.01)


@pytest.mark.parametrize("celsius", [25, -10])
def test_a_load_holds_a_voltage_without_ringing(db, celsius):
    cold = SimulatedCellSpec(soc=0.15, temperature_c=celsius)
    steps = ["Discharge at 1C until 3.1 V", "Hold at 3.1 V for 3 min"]
    rig = Rig(db, steps, drivers=LOAD_ALONE, simulated=cold)
    assert rig.run().outcome == "completed"
    assert rig.of_step(2, "voltage_v")[10:] == pytest.approx(3.1, abs=0.005)


def test_a_profile_clips_at_a_voltage_and_goes_on(db):
    rig = Rig(db, ["Run dst for 12 min, clip at 3.2 V"], soc=0.12)
    assert rig.run().outcome == "completed"
    assert 3.17 < np.nanmin(rig.samples.voltage_v) < 3.21


def test_a_cold_drive_cycle_ends_at_the_cut_off_and_not_at_the_limit(db):
    cold = SimulatedCellSpec(soc=0.2, temperature_c=-15)
    rig = Rig(db, "dst", drivers=LOAD_ALONE, simulated=cold, parameters={"regen": "false", "peak": "2.5C"})
    assert rig.run().outcome == "completed"
    assert rig.steps[-1].end_reason.startswith("voltage")


def test_samples_keep_to_their_grid_however_slow_the_chamber_is(db):
    rig = Rig(db, ["Discharge at 1 A for 2 min"])
    rig.inject(20, "chamber", Fault.LATE, 15)
    assert rig.run().outcome == "completed"
    assert rig.samples.time_s == pytest.approx(rig.samples.time_s[0] + np.arange(121), abs=0.06)


def test_a_pause_rests_the_cell_stops_the_clock_and_brings_no_burst(db):
    rig = Rig(db, ["Discharge at 1 A for 60 s"])
    rig.request(20.3, "pause")
    rig.request(120.6, "continue")
    assert rig.run().outcome == "completed"
    assert rig.seconds_under_current() == pytest.approx(60, abs=0.5)
    assert rig.record.duration_s == pytest.approx(160.3, abs=0.5)
    assert len(rig.samples) <= 165
    assert [event.kind for event in rig.events if event.level == "info"][:2] == ["pause", "continue"]


def test_the_rest_of_a_pause_does_not_pass_for_the_end_of_a_charge(db):
    rig = Rig(db, ["Charge at 1C until 4.2 V", "Hold at 4.2 V until C/5"], soc=0.93)
    rig.request(60, "pause")
    rig.request(70, "continue")
    rig.run()
    assert rig.of_step(2, "current_a")[-1] == pytest.approx(0.5, abs=0.01)


def test_skip_and_stop(db):
    rig = Rig(db, ["Discharge at 1 A for 1 hour", "Charge at 1 A for 1 hour or until 4.2 V"])
    rig.request(20, "skip")
    rig.request(40, "stop")
    stop = rig.run()
    assert (stop.outcome, rig.record.outcome) == ("stopped", "stopped")
    assert [step.end_reason.split(":")[0] for step in rig.steps] == ["skipped", "stopped"]
    assert rig.last_current_s() < 40.5


def test_a_matrix_charges_warm_tests_cold_and_leaves_the_chamber_safe(db):
    quick = {"charge_soak": "1 min", "soak": "1 min", "max_time": "70 s", "taper": "C/10"}
    rig = Rig(db, "bbdst", soc=0.99, temperatures_c=[15, -5], prepare=True, parameters=quick, name="m")
    rig.run()
    with Store(db) as store:
        assert [(run.name, run.outcome) for run in store.runs()] == [
            ("m-15C", "completed"),
            ("m--5C", "completed"),
        ]
        cold = store.samples("m--5C")
    assert cold.temperature_c[cold.current_a > 0.1].min() > 22
    assert cold.temperature_c[cold.current_a < -0.01] == pytest.approx(-5, abs=2)
    assert rig.cell.air.temperature_c(1e9) == pytest.approx(25)


def test_an_observer_that_throws_costs_the_test_and_the_other_observers_nothing(db):
    class Broken(Observer):
        def updated(self, run, update):
            raise RuntimeError("out of ink")

    class Counting(Observer):
        updates = 0

        def updated(self, run, update):
            self.updates += 1

    rig, counting = Rig(db, ["Discharge at 1 A for 30 s"]), Counting()
    assert rig.run([Broken(), counting]).outcome == "completed"
    assert counting.updates == len(rig.samples) == 31
