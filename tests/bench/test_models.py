"""A whole test on each source, judged from the simulated cell."""

import numpy as np
import pytest

from bench.planning import Order, plan
from bench.running import execute
from db.store import Store
from instruments.sim.layouts import bench_config

CHARGING = [
    "Charge at 1 A until 4.2 V",
    "Hold at 4.2 V until 0.7 A",
    "Rest for 10 s",
    "Charge at 2 W for 10 s",
]
DISCHARGING = ["Discharge at 1 A for 10 s", "Rest for 10 s", "Run {profile}"]
PROFILE = "time_s,power_w\n0,-3\n20,0\n30,-1.5\n50,0\n"
VOLTMETER = ("keithley-dmm6500", "keysight-34970a")


@pytest.mark.parametrize(
    ("drivers", "steps"),
    [
        (("rigol-dl3000", "siglent-spd", "espec", "keysight-34970a"), CHARGING + DISCHARGING),
        (("bk-8600", "keysight-e36300", "keithley-dmm6500"), CHARGING + DISCHARGING),
        (("itech-it8500", "korad-ka3005p"), CHARGING + DISCHARGING),
        (("keithley-2450",), CHARGING + DISCHARGING),
        (("ea-psb",), CHARGING + DISCHARGING),
        (("itech-it6000c",), CHARGING + DISCHARGING),
        (("korad-kel103",), DISCHARGING),
        (("siglent-spd", *VOLTMETER), CHARGING),
    ],
    ids=lambda value: "+".join(value) if isinstance(value, tuple) else "",
)
def test_a_sequence_runs_to_its_end_and_counts_the_true_charge(tmp_path, drivers, steps):
    profile, db = tmp_path / "profile.csv", tmp_path / "test.db"
    profile.write_text(PROFILE)
    sequence = [step.format(profile=profile) for step in steps]
    order = Order(sequence=sequence, bench=bench_config(drivers), initial_soc=0.96, prepare=False, db=db)
    planned = plan(order)
    cell = planned.simulator.cells["main"]
    with Store(db, create=True) as store:
        (result,) = execute(planned, store).results
        samples = store.samples(result.run)

    assert (result.outcome, planned.simulator.outputs_on(), cell.overlapped) == ("completed", [], False)
    assert samples.charge_ah[-1] == pytest.approx(cell.charge_ah, abs=3e-4)
    assert cell.extremes.max_voltage_v < 4.21
    if steps[-1] == DISCHARGING[-1]:
        power_w = (samples.current_a * samples.voltage_v)[samples.step_count == samples.step_count[-1]]
        assert np.nanmin(power_w) == pytest.approx(-3, abs=0.1)
        assert np.nanmedian(power_w[-5:]) == pytest.approx(-1.5, abs=0.1)
