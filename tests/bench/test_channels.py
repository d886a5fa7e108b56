"""Several cells on one bench, in one chamber."""

import numpy as np
import pytest

from bench.errors import InputError
from bench.planning import Order, plan
from db.store import Store
from instruments.config import BenchConfig
from instruments.sim.faults import Fault
from instruments.sim.layouts import bench_config
from tests.bench.rig import Rig

DISCHARGE = ["Discharge at 1 A for 2 min"]


def with_sequences(folder, *sequences):
    document = bench_config(channels=len(sequences)).model_dump()
    for (name, channel), steps in zip(document["channels"].items(), sequences, strict=True):
        (folder / f"{name}.toml").write_text(f"steps = {steps!r}")
        channel["sequence"] = str(folder / f"{name}.toml")
    return BenchConfig.model_validate(document)


def outcomes(rig):
    return {each.run.channel: each.stop.outcome for each in rig.ended}


def test_the_chamber_waits_until_every_cell_is_ready(db, tmp_path):
    def steps(minutes):
        return [
            "Soak at 25 degC for 10 s",
            f"Discharge at 1 A for {minutes} min",
            "Soak at 15 degC for 10 s (timeout 20 min)",
            *DISCHARGE,
        ]

    rig = Rig(db, None, bench=with_sequences(tmp_path, steps(1), steps(25)))
    rig.run()
    assert outcomes(rig) == {"ch1": "completed", "ch2": "completed"}
    with Store(db) as store:
        assert len({run.cell for run in store.runs()}) == 2
        for run in store.runs():
            samples = store.samples(run)
            assert samples.ambient_c[samples.step_count == 2] == pytest.approx(25, abs=0.3)
            assert samples.ambient_c[samples.step_count == 4] == pytest.approx(15, abs=2)


def test_soaks_that_can_never_agree_are_refused(db, tmp_path):
    bench = with_sequences(tmp_path, ["Soak at 25 degC for 1 min", *DISCHARGE], ["Soak at 0 degC for 1 min"])
    rig = Rig(db, None, bench=bench)
    with pytest.raises(InputError, match="can never agree"):
        rig.run()
    assert rig.seconds_under_current() == 0


def test_an_electrical_fault_stops_only_its_own_channel_and_frees_the_chamber(db):
    rig = Rig(db, ["Soak at 25 degC for 5 s", *DISCHARGE, "Soak at 22 degC for 5 s"], channels=3)
    rig.inject(60, "load2", Fault.LOST_SENSE)
    rig.run()
    assert outcomes(rig) == {"ch1": "completed", "ch2": "failed", "ch3": "completed"}


def test_overheating_stops_every_cell_in_that_chamber_and_no_other(db):
    document = bench_config(channels=3).model_dump()
    document["instruments"]["other"] = document["instruments"]["chamber"]
    document["channels"]["ch3"]["chamber"] = "other"
    rig = Rig(db, DISCHARGE, bench=BenchConfig.model_validate(document))
    rig.at(20, lambda: rig.simulator.cells["ch2"].heat(30))
    rig.run()
    assert outcomes(rig) == {"ch1": "limit", "ch2": "limit", "ch3": "completed"}
    assert "ch2 in the same chamber overheated" in rig.record.reason


def test_a_cell_that_overheats_after_its_own_test_has_ended_still_stops_its_neighbours(db):
    rig = Rig(db, DISCHARGE, channels=2)
    rig.inject(15, "load1", Fault.LOST_SENSE)
    rig.at(20, lambda: rig.cell.heat(30))
    rig.run()
    assert outcomes(rig) == {"ch1": "failed", "ch2": "limit"}


def test_a_cell_has_the_same_name_whichever_channels_run(db):
    assert Rig(db, DISCHARGE, channels=2).plan.cells["ch2"].name == "demo-cell-ch2"
    assert (
        plan(Order(sequence=DISCHARGE, bench=bench_config(channels=2), channels=["ch2"])).cells["ch2"].name
        == "demo-cell-ch2"
    )


def test_channels_share_a_supply_and_a_scanner(db):
    instruments = {
        "psu": {"driver": "rigol-dp800"},
        "daq": {"driver": "keysight-34970a"},
        "load1": {"driver": "siglent-sdl1000x"},
        "load2": {"driver": "bk-8600"},
    }
    channels = {
        name: {
            "source": [f"load{number}", f"psu:{number}"],
            "thermometer": f"daq:10{number}",
            "initial_soc": 0.6,
        }
        for number, name in ((1, "a"), (2, "b"))
    }
    document = {"instruments": {name: each | {"address": "sim"} for name, each in instruments.items()}}
    bench = BenchConfig.model_validate(document | {"channels": channels})
    rig = Rig(db, ["Charge at 1 A for 60 s", "Discharge at 2 A for 15 s"], bench=bench)
    rig.request(10, "pause", "b")
    rig.request(30, "continue", "b")
    rig.run()
    assert outcomes(rig) == {"a": "completed", "b": "completed"}
    for cell in rig.simulator.cells.values():
        assert cell.charge_ah * 3600 == pytest.approx(30, abs=2)
    assert np.isfinite(rig.samples.temperature_c).all()
