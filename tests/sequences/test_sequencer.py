import math
import random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sequences.errors import SequenceError
from sequences.sequencer import Sequencer
from sequences.setpoints import Mode
from tests.sequences.ideal import load, play, seen, started


# From full at 1C: V = 4.125 - 1.7 t/3600, and the energy is 2.5 A times its integral.
@pytest.mark.parametrize(
    ("ending", "reason", "end_s"),
    [
        ("until 4 V or 10 min", "voltage", 264.7),
        ("until 3 V or 1 min", "time", 60),
        ("until 0.1 Ah or 3 V", "charge", 144),
        ("until 1 Wh", "energy", 356.4),
        ("until 95 % SOC", "soc", 180),
        ("until 45 degC", "cap", 7200),
    ],
)
def test_whichever_comes_first(ending, reason, end_s):
    (end,) = play(load(f"Discharge at 1C {ending}")).ends
    assert (end.reason, end.end_s) == (reason, pytest.approx(end_s, abs=1.01))


@pytest.mark.parametrize("missing", [None, math.nan])
def test_a_missing_reading_meets_nothing(missing):
    sequencer = started("Discharge at 1C until 3 V or 1 A or 20 % SOC or < 5 degC or 45 degC")
    for time_s in range(1, 6):
        assert sequencer.observe(seen(time_s, missing, missing, soc=missing, temperature_c=missing)) is None
    assert sequencer.observe(seen(6, missing, missing, temperature_c=45)).reason == "temperature"


def test_a_rest_waits_for_a_level_from_either_side():
    sequencer = started("Rest until 30 degC", "Rest until 3.5 V")
    assert sequencer.observe(seen(1, temperature_c=40)) is None
    assert sequencer.observe(seen(2, 3.0, temperature_c=29)).detail == "temperature reached 30 degC"
    assert sequencer.observe(seen(3, 3.4)) is None
    assert sequencer.observe(seen(4, 3.6)).reason == "voltage"


def test_a_hold_does_not_end_on_an_output_that_is_off():
    sequencer = started("Hold at 4.2 V until C/20")
    readings = [(0, 0), (0.1, 0), (0.2, 0), (1, 1.0), (50, 0.5), (51, 0), (52, 0.5)]
    assert [sequencer.observe(seen(time_s, 4.2, amps)) for time_s, amps in readings] == [None] * 7
    assert sequencer.observe(seen(99, 4.2, 0.124)).reason == "current"


def test_a_hold_on_a_full_cell_ends():
    (end,) = play(load("Hold at 4.2 V until C/20")).ends
    assert (end.end_s, end.full_charge) == (2, True)


@pytest.mark.parametrize(
    ("text", "voltage_v", "full"),
    [
        ("Hold at 4.2 V until C/10", 4.19, True),
        ("Hold at 4.2 V until C/5", 4.2, False),
        ("Hold at 4.1 V until C/10", 4.1, False),
        ("Hold at 4.2 V until C/10", 3.9, False),
        ("Hold at 4.2 V for 10 s", 4.2, False),
    ],
)
def test_what_counts_as_a_full_charge(text, voltage_v, full):
    sequencer = started(text)
    end = sequencer.observe(seen(9, voltage_v, 0.2)) or sequencer.observe(seen(10, voltage_v, 0.2))
    assert end.full_charge is full


def test_a_charge_ends_when_the_supply_tapers_just_short_of_the_voltage():
    sequencer = started("Charge at 1 A until 4.2 V")
    readings = [(5, 4.0, 0.5), (6, 4.19, 1.0), (7, 4.19, 1.0), (8, 4.198, 0.85)]
    assert [sequencer.observe(seen(*reading)) for reading in readings] == [None] * 4
    assert sequencer.observe(seen(9, 4.198, 0.84)).reason == "voltage"


def test_a_thousand_pulses_do_not_drift():
    sequencer = started({"repeat": 1000, "steps": ["Discharge at 1C for 10 s", "Rest for 0.3 s"]})
    rng, time_s, ends = random.Random(0), 0.0, []
    while not sequencer.done:
        time_s = sequencer.next_change_s(time_s) + rng.uniform(-0.045, 0.1)
        ends.append(sequencer.observe(seen(time_s)))
    assert (len(ends), ends[-1].end_s, ends[-1].cycle_count) == (2000, 10_300, 1000)


def test_a_stall_does_not_swallow_the_next_step():
    sequencer = started("Rest for 10 s", "Discharge at 1C for 10 s")
    assert sequencer.observe(seen(18)).end_s == 18
    assert sequencer.next_change_s(18) == 28


def test_no_loop_turns_without_time_passing():
    sequencer = started({"until": "1 Ah", "steps": ["Discharge at 1C until 4 V"]})
    assert [bool(sequencer.observe(seen(time_s))) for time_s in (0, 1, 1, 1, 2)] == [0, 1, 0, 0, 1]


def test_nested_loops_count_steps_and_cycles():
    inner = {"repeat": 2, "steps": ["Rest for 2 s"]}
    ends = play(load("Rest for 1 s", {"repeat": 2, "steps": [inner, "Rest for 3 s"]})).ends
    assert [end.step.step_id for end in ends] == [1, 2, 2, 3, 2, 2, 3]
    assert [end.step_count for end in ends] == [1, 2, 3, 4, 5, 6, 7]
    assert [end.cycle_count for end in ends] == [0, 1, 1, 1, 2, 2, 2]


@pytest.mark.parametrize(("until", "end_s"), [("0.1 Ah", 144 + 20), ("4.05 V", 158.8 + 20), ("100 s", 100)])
def test_until_leaves_a_loop_in_mid_step(until, end_s):
    inner = {"repeat": 5, "steps": ["Discharge at 1C for 1 min", "Rest for 10 s"]}
    *_, cut, last = play(load({"until": until, "steps": [inner]}, "Rest for 7 s")).ends
    assert cut.end_s == pytest.approx(end_s, abs=1.01)
    assert cut.detail.startswith("loop ended")
    assert (last.step.text, last.start_s) == ("Rest for 7 s", cut.end_s)


def test_a_soak_needs_chamber_and_cell_for_an_unbroken_dwell():
    sequencer = started("Soak at 0 degC for 100 s", "Rest for 1 s")
    readings = [(10, 0, 10), (200, 0, 1), (250, 3, 1), (260, 0, 1), (359, 0, None)]
    for time_s, chamber_c, cell_c in readings:
        assert sequencer.observe(seen(time_s, ambient_c=chamber_c, temperature_c=cell_c)) is None
    assert sequencer.observe(seen(360, ambient_c=0)).reason == "soaked"
    assert sequencer.chamber_c == 0


@pytest.mark.parametrize("chamber_c", [10, None])
def test_a_soak_that_times_out_fails_the_sequence(chamber_c):
    sequencer = started("Soak at 25 degC for 1 min (timeout 10 min)", "Charge at 1C for 1 h")
    assert sequencer.observe(seen(599, ambient_c=chamber_c, temperature_c=25)) is None
    assert sequencer.observe(seen(600, ambient_c=chamber_c, temperature_c=25)).failed
    assert sequencer.done
    assert sequencer.setpoint(600).mode is Mode.REST


def test_skip():
    sequencer = started("Rest for 1 h", "Discharge at 2 Ohm for 10 s")
    assert sequencer.skip(seen(5)).reason == "skipped"
    assert (sequencer.setpoint(5)[:3], sequencer.next_change_s(5)) == ((Mode.RESISTANCE, -2, 10), 15)
    sequencer.skip(seen(5))
    assert sequencer.done
    assert sequencer.skip(seen(6)) is None


STEPS = st.sampled_from(
    [
        "Rest for 3 s",
        "Rest for 5 s or until 4.1 V",
        "Soak at 10 degC for 4 s",
        "Discharge at 3C until 0.02 Ah",
        "Charge at 5 W for 4 s, clip at 4.2 V",
        "Hold at 4.15 V for 9 s or until 1 A",
        "Run dst for 50 s (7 s period)",
    ]
)
ENDINGS = st.sampled_from([{"repeat": 2}, {"until": "25 s"}, {"repeat": 3, "until": "0.03 Ah or 4 V"}])
NODES = st.recursive(
    STEPS,
    lambda inner: st.builds(lambda end, steps: {**end, "steps": steps}, ENDINGS, st.lists(inner, min_size=1)),
    max_leaves=4,
)


@given(st.lists(NODES, min_size=1, max_size=3), st.data())
def test_restoring_at_any_sample_gives_the_same_run(steps, data):
    sequence = load(*steps)
    unbroken = play(sequence)
    restarts = data.draw(st.sets(st.integers(0, len(unbroken.samples) - 1), min_size=1, max_size=4))
    assert play(sequence, restart_at=restarts) == unbroken


def test_a_position_from_another_sequence_is_refused():
    state = started({"repeat": 2, "steps": ["Rest for 1 s"]}).state()
    with pytest.raises(SequenceError, match="does not fit"):
        Sequencer(load("Rest for 1 s")).restore(state)
