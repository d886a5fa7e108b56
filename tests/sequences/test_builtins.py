import pytest

from sequences.builtins import NAMES, build, describe
from sequences.cell import CellSpec
from sequences.errors import SequenceError
from sequences.preview import preview
from sequences.steps import walk
from tests.sequences.ideal import CELL, play

CELLS = [CELL, CellSpec(70, 3.2, 3.65, 2.0, 20, 40), CellSpec(0.04, 3.7, 4.2, 3.0, 0.02 / 3, 0.04 / 3)]


def kinds(sequence):
    return [step.kind for step in walk(sequence.steps)]


@pytest.mark.parametrize("cell", CELLS)
@pytest.mark.parametrize("name", NAMES)
def test_defaults_fit_the_cell(name, cell):
    for demand in preview(build(name, cell)).steps:
        assert demand.max_charge_a <= cell.max_charge_current_a * (1 + 1e-12)
        assert demand.max_discharge_a <= cell.max_discharge_current_a * (1 + 1e-12)
        assert not demand.charges or demand.max_voltage_v == cell.charge_voltage_v
        assert not demand.discharges or demand.min_voltage_v == cell.cutoff_voltage_v


@pytest.mark.parametrize("name", NAMES)
def test_every_stated_default_is_the_real_one(name):
    stated = {each.name: each.default for each in describe()[name].parameters if each.default}
    del stated["charge_temperature"]  # Giving it moves the chamber for every charge.
    assert preview(build(name, CELL, parameters=stated)).duration_s == preview(build(name, CELL)).duration_s


@pytest.mark.parametrize("name", NAMES)
def test_a_cold_cell_gets_no_full_charge(name):
    for demand in preview(build(name, CELL, temperature_c=-10)).steps:
        if demand.charges and demand.step.clip_max_v is None:
            assert demand.chamber_c == (25,)
        if demand.discharges:
            assert demand.chamber_c == (-10,)


def test_preparation():
    sequence = build("dst", CELL, temperature_c=0)
    assert kinds(sequence) == ["soak", "current", "voltage", "soak", "profile"]
    assert [step.preparing for step in sequence.steps] == [True] * 4 + [False]
    assert kinds(build("dst", CELL, has_chamber=False)) == ["rest", "current", "voltage", "rest", "profile"]
    assert kinds(build("dst", CELL, prepare=False)) == ["profile"]
    assert kinds(build("dst", CELL, prepare=False, temperature_c=0)) == ["soak", "profile"]
    with pytest.raises(SequenceError, match="would be charged at -10 degC"):
        build("dst", CELL, temperature_c=-10, has_chamber=False)


@pytest.mark.parametrize(
    ("variant", "discharge_s", "regen_a"), [("paper", 10, 2.5), ("hybrid", 10, 1.875), ("ev", 30, 1.875)]
)
def test_hppc(variant, discharge_s, regen_a):
    settings = {"variant": variant, "rest": "1 min", "period": 5, "pulse_period": 5}
    run = play(build("hppc", CELL, prepare=False, parameters=settings))
    pulses = [(end.step.value, end.end_s - end.start_s) for end in run.ends[1:5]]
    assert pulses == [(-2.5, discharge_s), (0, 40), (regen_a, 10), (0, 40)]
    soc = {sample.time_s: sample.soc for sample in run.samples}
    levels = [soc[end.start_s] for end in run.ends if end.step.step_id == 2]
    assert levels == pytest.approx([1 - tenth / 10 for tenth in range(10)], abs=0.004)
    assert max(sample.voltage_v for sample in run.samples) < 4.201
    assert [end.reason for end in run.ends[-2:]] == ["voltage", "time"]


@pytest.mark.parametrize(
    ("name", "settings"),
    [("capacity", []), ("dst", []), ("dst", ["by=current"]), ("dst-paper", []), ("bbdst", ["peak=2C"])],
)
def test_discharges_run_from_full_to_the_cut_off(name, settings):
    sequence = build(name, CELL, parameters=[*settings, "period=5"])
    run = play(sequence, soc=0.8)
    assert [end.step.step_id for end in run.ends if end.full_charge] == [3]
    discharge = run.ends[4]
    assert discharge.reason == "voltage"
    assert run.samples[-1].soc < 0.13  # The largest pulse, 7.2 A through 30 mOhm, is worth that much SOC.
    forecast_s = preview(sequence, CELL, 0.8).steps[4].duration_s
    assert forecast_s == pytest.approx(discharge.end_s - discharge.start_s, rel=0.25)


def test_drive_cycle_settings():
    settings = ["regen=false", "max_time=10 min", "by=current", "peak=3 A"]
    run = play(build("dst", CELL, prepare=False, parameters=settings))
    currents_a = [sample.current_a for sample in run.samples]
    assert (min(currents_a), max(currents_a), run.samples[-1].time_s) == (pytest.approx(-3), 0, 600)


def test_ageing_checks_up_first_periodically_and_last():
    settings = {"cycles": 3, "checkup_every": 2, "period": 30, "slow_period": 30}
    ends = play(build("ageing", CELL, prepare=False, parameters=settings)).ends
    discharges = [(end.cycle_count, end.step.value) for end in ends if end.detail == "voltage fell to 2.5 V"]
    checkup = pytest.approx(-2.5 / 3, rel=1e-5)
    assert discharges == [(1, checkup), (2, -2.5), (3, -2.5), (4, checkup), (5, -2.5), (6, checkup)]


@pytest.mark.parametrize(
    ("name", "setting", "cause"),
    [
        ("hpc", "rest=1", "did you mean 'hppc'"),
        ("hppc", "pluse=1C", "did you mean 'pulse'"),
        ("hppc", "variant=bus", "paper, hybrid, ev"),
        ("hppc", "pulse=5C", "beyond the cell's limit of 10 A"),
        ("hppc", "pulse", "key=value"),
        ("capacity", "rate=-1C", "parameter rate.*above zero"),
        ("capacity", "rate=nan", "parameter rate"),
        ("capacity", "cutoff=2 V", "outside the cell's"),
        ("dst", "peak=100 W", "would fit"),
        ("ageing", "cycles=1e12", "whole number"),
    ],
)
def test_bad_settings(name, setting, cause):
    with pytest.raises(SequenceError, match=cause):
        build(name, CELL, parameters=[setting])
