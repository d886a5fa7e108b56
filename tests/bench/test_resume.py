"""Resuming on the bench that was left, in virtual time. `test_processes.py` has real crashes."""

import numpy as np
import pytest

import bench
from bench.control.ending import Stop
from bench.errors import BenchError
from db.store import Store
from instruments.errors import InstrumentError
from instruments.sim.cell import SimulatedCellSpec
from instruments.sim.faults import Fault
from tests.bench.rig import Rig

TEN_MINUTES = ["Discharge at 1C for 10 min (10 s period)"]


def gap(rig):
    return next(event.message for event in rig.events if event.kind == "gap")


def test_what_flowed_while_the_pc_was_down_is_counted_even_after_a_resume_that_failed(db):
    rig = Rig(db, TEN_MINUTES, soc=0.9)
    rig.lose_the_pc(60, for_s=400)
    rig.simulator.instruments["thermometer"].inject(Fault.DISCONNECT, 100)
    with pytest.raises(InstrumentError):
        rig.resume()
    rig.clock.advance(100)
    assert rig.resume().outcome == "completed"
    assert rig.cell.charge_ah == pytest.approx(-2.5 / 6, abs=0.002)
    assert rig.samples.charge_ah[-1] == pytest.approx(rig.cell.charge_ah, abs=0.002)
    assert "is counted" in gap(rig)


def test_a_charge_that_tapered_in_the_gap_leaves_no_reference_and_not_a_wrong_one(db):
    rig = Rig(db, ["Charge at 1C until 4.2 V", "Rest for 10 s"], soc=0.7)
    rig.lose_the_pc(60, for_s=2400)
    assert rig.resume().outcome == "completed"
    assert np.isnan(rig.samples.soc_reference[-1])
    assert "unknown" in gap(rig)


def test_another_cell_is_refused_and_if_accepted_has_no_reference(db):
    rig = Rig(db, ["Discharge at 1 A for 60 s"], soc=0.4)
    rig.request(20, "stop")
    rig.run()
    rig.simulator = Rig(db, TEN_MINUTES, soc=0.9).simulator
    rig.clock = rig.simulator.clock
    with pytest.raises(BenchError, match="--accept-voltage"):
        rig.resume()
    assert rig.resume(accept_voltage=True).outcome == "completed"
    assert np.isnan(rig.samples.soc_reference[-1])


def test_a_cold_cell_may_relax_after_a_stop_early_in_a_rest(db):
    cold = SimulatedCellSpec(soc=0.7, temperature_c=0)
    rig = Rig(
        db, ["Discharge at 2C for 3 min", "Rest for 1 min"], simulated=cold, drivers=["siglent-sdl1000x"]
    )
    rig.request(185, "stop")
    rig.run()
    rig.clock.advance(3600)
    assert rig.resume().outcome == "completed"


def test_a_soak_that_timed_out_is_tried_again(db):
    rig = Rig(db, ["Soak at 15 degC for 10 s (timeout 15 min)", "Discharge at 1 A for 10 s"])
    rig.at(30, lambda: rig.cell.air.head_for(25.0, rig.clock.now()))
    assert rig.run().kind == "soak"
    assert rig.resume().outcome == "completed"
    assert rig.seconds_under_current() == pytest.approx(10, abs=0.5)


def test_a_matrix_goes_on_at_its_temperature_and_then_with_the_rest(db):
    rig = Rig(db, ["Discharge at 1 A for 10 min or until 10 % SOC"], temperatures_c=[20, 30], name="m")
    rig.request(900, "stop")
    rig.run()
    assert 0 < rig.seconds_under_current() < 600
    rig.clock.advance(3600)
    rig.resume()
    assert [each.run.name for each in rig.ended] == ["m-20C", "m-30C"]
    assert rig.samples.ambient_c[rig.samples.current_a < -0.5] == pytest.approx(20, abs=2.1)
    assert rig.seconds_under_current() == pytest.approx(1200, abs=1)


def test_a_matrix_cut_off_between_two_runs_goes_on_with_the_next(db, monkeypatch):
    rig = Rig(db, ["Discharge at 1 A for 10 s"], temperatures_c=[25, 24], name="m")
    start_run = Store.start_run
    with monkeypatch.context() as patch:
        patch.setattr(Store, "start_run", lambda store, new: 1 / 0 if store.runs() else start_run(store, new))
        rig.run()
    assert [result.run.name for result in bench.resume(1, db=db)] == ["m-24C"]


def test_channels_that_a_signal_stopped_together_resume_together(db):
    rig = Rig(db, ["Discharge at 1 A for 30 s"], channels=3)
    rig.request(10, "stop", "ch3")
    rig.at(20, lambda: rig.session.stop(Stop("signal", "stopped by SIGTERM")))
    rig.run()
    assert [result.run.channel for result in bench.resume(1, db=db)] == ["ch1", "ch2"]
