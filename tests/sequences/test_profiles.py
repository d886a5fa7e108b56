import math
import random
from itertools import accumulate, pairwise

import pytest

from sequences import drive_cycles, profiles
from sequences.cell import CellSpec
from sequences.errors import SequenceError
from sequences.profiles import Profile
from sequences.setpoints import Mode
from tests.sequences.ideal import CELL, load, play, seen, started, step

PULSES = Profile.from_segments("pulses", [(10, -2.0), (5, 0.0), (5, 1.0)], "current")
FOUND = {"find_profile": lambda _: PULSES}


def integral(profile):
    return (profile.charging.mean - profile.discharging.mean) * profile.duration_s


def test_dst_check_sums():
    dst = drive_cycles.drive_cycle("dst", CELL)
    peak_w = dst.discharging.peak
    assert (len(dst.values), dst.duration_s, dst.quantity) == (20, 360, "power")
    assert dst.discharging.mean * 360 / peak_w == pytest.approx(54)
    assert dst.charging.mean * 360 / peak_w == pytest.approx(9)
    assert dst.ends_s == (
        *(16, 44, 56, 64, 80, 104, 116, 124, 140, 164),
        *(176, 184, 200, 236, 244, 268, 276, 308, 316, 360),
    )


def test_bbdst_check_sums_on_the_papers_cell():
    bbdst = drive_cycles.drive_cycle("bbdst", CellSpec(70, 3.7, 4.2, 2.75, 70, 140))
    assert integral(bbdst) == pytest.approx(-6277.5)
    assert bbdst.ends_s == (
        21,
        33,
        49,
        55,
        76,
        92,
        98,
        107,
        113,
        134,
        150,
        156,
        165,
        171,
        192,
        208,
        217,
        229,
        300,
    )


def test_a_log_looks_back_and_a_schedule_looks_ahead():
    time_s, values = [100, 101, 101, 104, 110], [9, -1, 7, -2, 3]
    log = Profile.from_samples("log", time_s, values, "current")
    assert (log.ends_s, log.values) == ((1, 4, 10), (-1, -2, 3))
    schedule = Profile.from_points("schedule", time_s, values, "current")
    assert (schedule.ends_s, schedule.values) == ((1, 4, 10), (9, 7, -2))


def test_a_missing_value_is_not_zero():
    assert Profile.from_samples("log", [0, 1, 2], [0, math.nan, -1], "current").values == (-1,)


def test_fast_edges_are_averaged_and_keep_their_charge():
    rng = random.Random(1)
    gaps_s = [rng.choice([0, 0.001, 0.01, 0.099, 0.25]) for _ in range(5000)]
    values = [rng.uniform(-5, 2) for _ in gaps_s]
    profile = Profile.from_segments("fast", zip(gaps_s, values, strict=True), "current")
    assert min(end - start for start, end in pairwise((0, *profile.ends_s))) > 0.1 - 1e-9
    assert integral(profile) == pytest.approx(sum(map(math.prod, zip(gaps_s, values, strict=True))))


def test_a_lookup_in_a_long_profile_reads_few_rows():
    class Counting(tuple):
        reads = 0

        def __getitem__(self, index):
            Counting.reads += 1
            return super().__getitem__(index)

    profile = Profile("long", "current", Counting(accumulate([1.0] * 100_000)), tuple(range(100_000)))
    assert profile.segment_at(77_777.5) == (77_777, 77_778)
    assert Counting.reads < 30


@pytest.mark.parametrize(
    ("time_s", "values", "cause"),
    [
        ([0, 2, 1], [1, 1, 1], "row 3: time runs backwards"),
        ([0, 1], [1, math.inf], "row 2: a number is out of range"),
        ([0], [1], "at least two rows"),
        ([], [], "at least two rows"),
        ([0, 1], [1], "2 times but 1 values"),
        (range(11), range(11), "more than 10 rows"),
    ],
)
def test_bad_rows(time_s, values, cause, monkeypatch):
    monkeypatch.setattr(profiles, "MAX_ROWS", 10)
    with pytest.raises(SequenceError, match=cause):
        Profile.from_samples("cycle.csv", time_s, values, "current")


@pytest.mark.parametrize(
    ("text", "duration_s", "scale"),
    [
        ("Run a.csv", 20, 1),
        ("Run my cycle.csv 3 times, scaled by 0.5", 60, 0.5),
        ('Run "run for 7" for 50 s', 50, 1),
        ("Run a.csv at 2C once until 3 V", 20, 2.5),
        ("Run a.csv (peak 3.6 W, repeated)", 86400, 0.5),
        ({"run": "a.csv", "repeat": 2, "scale": 2, "clip": ["3 V", "4.1 V"]}, 40, 2),
    ],
)
def test_ways_to_run_a_profile(text, duration_s, scale):
    resolved = step(text, **FOUND)
    assert (resolved.duration_s, resolved.value) == (duration_s, scale)


def test_bare_voltages_go_by_the_nominal_voltage():
    conditions = step("Run dst until 3 V or 4.1 V").conditions
    assert list(map(str, conditions)) == ["voltage fell to 3 V", "voltage rose to 4.1 V"]


def test_regen_clips_and_discharge_ends_by_default():
    sequencer = started("Run a.csv", **FOUND)
    assert sequencer.setpoint(1) == (Mode.CURRENT, -2, 2, 2.5, 4.2, False)
    assert sequencer.setpoint(16) == (Mode.CURRENT, 1, 1, 2.5, 4.2, True)
    assert sequencer.observe(seen(16, 4.2)) is None
    assert sequencer.observe(seen(17, 2.5)).reason == "voltage"
    assert started("Run a.csv without regen", **FOUND).setpoint(16).mode is Mode.REST


def test_a_clipped_profile_goes_on():
    run = play(load("Run a.csv for 10 min, clip at 3.3 V", **FOUND), soc=0.52)
    assert (run.ends[0].reason, run.ends[0].end_s) == ("time", 600)
    assert min(sample.voltage_v for sample in run.samples) == pytest.approx(3.3, abs=0.001)


@pytest.mark.parametrize("offset_s", [-0.04, 0, 0.03])
def test_edges_stay_on_their_grid(offset_s):
    sequencer = started("Run a.csv for 24 h", **FOUND)
    edge_s, values = 0.0, []
    for _ in range(3000):
        values.append(sequencer.setpoint(edge_s + offset_s).value)
        edge_s = sequencer.next_change_s(edge_s + offset_s)
    assert (edge_s, values) == (20_000, [-2, 0, 1] * 1000)
