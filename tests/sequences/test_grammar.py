from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sequences.errors import SequenceError
from sequences.steps import Soak
from tests.sequences.ideal import load, step

DAY = 86400


def ends(resolved):
    return [str(condition) for condition in resolved.conditions]


# PyBaMM's meanings, for a 2.5 Ah cell and with our sign: positive charges.
@pytest.mark.parametrize(
    ("text", "kind", "value", "duration_s", "conditions"),
    [
        ("Charge at C/2 until 4.2 V", "current", 1.25, 4 * 3600, ["voltage rose to 4.2 V"]),
        ("Hold at 4200 mV until 50mA", "voltage", 4.2, DAY, ["current fell to 0.05 A"]),
        ("Discharge at 1C for 1 hour or until 2.5V", "current", -2.5, 3600, ["voltage fell to 2.5 V"]),
        ("Discharge at 5 W for 10 s", "power", -5, 10, []),
        ("Discharge at 500 mOhm for 1 h", "resistance", -0.5, 3600, []),
        ("Rest for 1 hour (1 minute period)", "rest", 0, 3600, []),
        ("Charge at 1e-1 A for 2m until 4 V", "current", 0.1, 120, ["voltage rose to 4 V"]),
        ("Discharge at 1 A until 3 V", "current", -1, DAY, ["voltage fell to 3 V"]),
        ("Charge at 4.2 V until C/50", "voltage", 4.2, DAY, ["current fell to 0.05 A"]),
        ("Charge at 200 mW for 1.5 hr", "power", 0.2, 5400, []),
        ("Discharge at 500 mC for 30 sec", "current", -1.25, 30, []),
        ("Rest until > 3.5 V", "rest", 0, DAY, ["voltage rose to 3.5 V"]),
        ("Hold at 4.2 V until > -50 mA", "voltage", 4.2, DAY, ["current fell to 0.05 A"]),
        ("Discharge at 0 A for 5 s", "rest", 0, 5, []),
    ],
)
def test_pybamm_strings(text, kind, value, duration_s, conditions):
    resolved = step(text)
    assert (resolved.kind, resolved.value, resolved.duration_s) == (kind, value, duration_s)
    assert ends(resolved) == conditions


def test_period():
    assert step("Rest for 1 hour (1 minute period)").period_s == 60
    assert step("Rest for 1 hour (0.1 second period)").period_s == 0.1
    assert step("Rest for 1 hour").period_s == 1


@pytest.mark.parametrize(
    "variant",
    [
        "DISCHARGE AT 0.5C FOR 1 HOUR OR UNTIL 3.1V OR 45 DEGC (10 SECOND PERIOD)",
        "  discharge\tat 0,5\u00a0C for 60 min until 3,1 V or 45 °C (10s period) ",
        "Discharge at 1C/2 until 3100 mV or until >45oC or 1 h, period 10 s",
        {"Discharge": "C/2", "For": 3600, "until": ["3.1 V", "45 degC"], "period": 10},
        {"step": "Discharge at 1250 mA until 3.1 V or 45 degC", "duration": "1 h", "period": "10 s"},
    ],
)
def test_other_spellings_mean_the_same(variant):
    plain = step("Discharge at C/2 for 1 hour or until 3.1 V or 45 degC (10 second period)")
    assert replace(step(variant), text=plain.text) == plain


def test_every_kind_of_condition():
    assert ends(step("Discharge at 1C until 200 mAh or 1.5 Wh or 20 % SOC or > 3 A or < 5 degC")) == [
        "charge rose to 0.2 Ah",
        "energy rose to 1.5 Wh",
        "SOC fell to 20 %",
        "current rose to 3 A",
        "temperature fell to 5 degC",
    ]


def test_soak():
    assert step("Soak at 25 degC for 1 hour").soak == Soak(25, 2, 3600, 6 * 3600)
    assert step("Soak at −10 °C for 5 min (tolerance 0.5 degC, time-out 2 h)").soak == Soak(
        -10, 0.5, 300, 7200
    )
    assert step({"soak": 0, "dwell": "1 min", "tolerance": 1, "timeout": "1 h"}).soak == Soak(0, 1, 60, 3600)


@pytest.mark.parametrize(
    ("before", "hold", "limit_a"),
    [
        ("Charge at C/5 until 4.2 V", "Hold at 4.2 V until C/20", 0.5),
        ("Rest for 1 s", "Hold at 4.2 V until C/20", 2.5),
        ("Discharge at 4C for 1 s", "Hold at 4.2 V until C/20", 3.0),
        ("Charge at C/5 until 4.2 V", "Hold at 4.2 V until C/20 (max 1 A)", 1.0),
        ("Rest for 1 s", {"hold": "4.2 V", "until": "C/20", "max_current_a": 0.7}, 0.7),
    ],
)
def test_current_limit_of_a_hold(before, hold, limit_a):
    assert load(before, hold).steps[1].max_current_a == limit_a


@pytest.mark.parametrize(
    ("entry", "cause"),
    [
        ("Hold at 1 A for 1 h", "no direction"),
        ("Discharge at -1 A for 1 h", "verb and the sign disagree"),
        ("Charge at -C/2 for 1 h", "not a number"),
        ("Charge at 1C", "never ends"),
        ("Rest", "never ends"),
        ("Rest for 0 s", "between 0.1 s"),
        ("Rest for 1 h (0.05 second period)", "between 0.1 s"),
        ("Rest for 1e999 s", "out of range"),
        ("Rest for nan s", "not a number"),
        ("Charge at 1,500 A for 1 s", "ambiguous: write 1.500 or 1500"),
        ("Charge at C/0 for 1 s", "divides by zero"),
        ("Discharge at 0 Ohm for 1 s", "short circuit"),
        ("Discharge at 1 MOhm for 1 s", "ambiguous"),
        ("Dischrage at 1C for 1 s", "did you mean 'discharge'"),
        ("Discharge at 1C until 45 C", "write 45 degC"),
        ("Discharge at 1C until 120 % SOC", "between 0 and 100"),
        ("Discharge at 1C until < 1 Ah", "met at once"),
        ("Discharge at 1C until 3 V and 1 Ah", "not a number with a unit"),
        ("Discharge at 1C for 1 h (quickly)", "cannot understand 'quickly'"),
        ("Rest for 1 h for 2 h", "given twice"),
        ("Soak at 298 K for 1 h", "not a temperature"),
        ("Soak at 25 degC until 3 V", "unknown soak option 'until'"),
        ("Run nedc until 3 V", "unknown profile"),
        ("Rest for 1 s" + " " * 1000, "1000 characters"),
        ({"charge": "1C", "untill": "4 V"}, "did you mean 'until'"),
        ({"charge": "1C", "rest": "1 s"}, "exactly one"),
        ("Run a\x1b[2J.csv", "control characters"),
        (7, "string or a table"),
    ],
)
def test_refusals_name_file_step_and_cause(entry, cause):
    with pytest.raises(SequenceError, match=rf"^test\.toml: step 2.*{cause}"):
        load("Rest for 1 s", entry)


WORDS = (
    "at for until or ( ) , < > period clip max once times peak scale tolerance dst 0 1 -1 4.2 1e9 1e-9 2,5 "
    "C/ C V A W Ohm Ah Wh % degC s h"
)


@settings(max_examples=300)
@given(
    st.sampled_from(["Rest", "Charge at 1C", "Hold at", "Soak at", "Run", "Run dst", "Discharge at"]),
    st.lists(st.sampled_from(WORDS.split()), max_size=7),
)
def test_any_text_is_refused_or_gives_a_step_that_ends(start, words):
    try:
        resolved = step(" ".join([start, *words]))
    except SequenceError:
        return
    assert 0.1 <= resolved.duration_s < float("inf")
