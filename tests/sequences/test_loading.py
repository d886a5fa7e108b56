import re
import tomllib
from pathlib import Path

import pytest

from sequences.builtins import describe
from sequences.errors import SequenceError
from sequences.loading import for_profile, from_document
from sequences.preview import preview
from sequences.profiles import Profile
from sequences.steps import Sequence
from tests.sequences.ideal import CELL, load, play

PROFILE = Profile.from_segments("dst", [(10, -1.0), (10, 0.5)], "current")
MANUAL = (Path(__file__).parents[2] / "docs" / "sequences.md").read_text(encoding="utf-8")


def kinds(document, **options):
    return [step.kind for step in from_document(document, CELL, **options).steps]


def nested(depth, count=2):
    return {"repeat": count, "steps": [nested(depth - 1, count)]} if depth else "Rest for 1 s"


def test_a_file_runs_as_written_unless_it_asks():
    plain = {"Steps": ["Discharge at 1C for 1 s"]}
    assert kinds(plain) == ["current"]
    assert kinds(plain, temperature_c=0) == ["soak", "current"]
    assert kinds(plain, temperature_c=0, has_chamber=False) == ["current"]
    assert kinds({**plain, "prepare": True}) == ["soak", "current", "voltage", "soak", "current"]
    assert kinds({**plain, "prepare": True}, prepare=False) == ["current"]


def test_placeholders():
    document = {"parameters": {"n": 2}, "steps": [{"repeat": "{n}", "steps": ["Soak at {temperature} degC"]}]}
    (loop,) = from_document(document, CELL, temperature_c=-5, parameters=["n=7"]).steps
    assert (loop.count, loop.steps[0].soak.temperature_c) == (7, -5)
    with pytest.raises(SequenceError, match="no temperature was given"):
        from_document(document, CELL)


@pytest.mark.parametrize(
    ("document", "cause"),
    [
        ({}, "at least one step"),
        ({"step": ["Rest for 1 s"]}, "did you mean 'steps'"),
        ({"steps": [{"repeat": 2, "steps": []}]}, "step 1: 'steps' must be a list"),
        ({"steps": [{"steps": ["Rest for 1 s"]}]}, "needs 'repeat', 'until' or both"),
        ({"steps": [{"repeat": 2, "steps": ["Rest for 1 s", "Nap"]}]}, r"step 1\.2 \('Nap'\)"),
        *(({"steps": [nested(1, count)]}, "whole number") for count in (0, -1, 1.5, True, 10**6 + 1)),
        ({"steps": [nested(9)]}, "nested 8 deep"),
        ({"steps": [nested(300)]}, "nested 8 deep"),
        ({"steps": ["Rest for 1 s"] * 5001}, "5000 steps"),
    ],
)
def test_bad_documents(document, cause):
    with pytest.raises(SequenceError, match=rf"^a\.toml: .*{cause}"):
        from_document(document, CELL, name="a.toml")


def test_a_profile_plays_once_or_to_the_cut_off():
    assert play(for_profile(PROFILE, CELL, prepare=False)).ends[0].end_s == 20
    repeated = for_profile(PROFILE, CELL, prepare=False, parameters=["repeat=true"])
    assert play(repeated, soc=0.05).ends[0].reason == "voltage"


def test_a_shared_profile_is_stored_once():
    sequence = load("Run a.csv", "Run a.csv scaled by 2", find_profile=lambda _: PROFILE)
    assert len(sequence.to_json()["profiles"]) == 1
    assert Sequence.from_json(sequence.to_json()) == sequence


def test_stored_sequences_that_cannot_be_read():
    stored = load("Rest for 1 s").to_json()
    with pytest.raises(SequenceError, match="format"):
        Sequence.from_json({**stored, "format": 2})
    with pytest.raises(SequenceError, match="damaged at steps"):
        Sequence.from_json({**stored, "steps": [{}]})


def test_preview_does_not_unroll_loops():
    assert preview(load(nested(8, 10**6))).duration_s == pytest.approx(1e48)


def test_preview_and_time_left_of_timed_steps_are_exact():
    sequence = load({"repeat": 3, "steps": ["Discharge at 2 A for 90 s", "Charge at 1 A for 36 s"]})
    result, run = preview(sequence, CELL, 0.5), play(sequence, soc=0.5)
    assert (result.duration_s, result.throughput_ah) == (378, pytest.approx(0.18))
    assert run.times_left_s == [378 - sample.time_s for sample in run.samples]


def test_preview_lists_what_each_step_needs():
    loop = {"repeat": 2, "until": "50 degC", "steps": ["Charge at 5 W until 80 % SOC", "Soak at 0 degC"]}
    result = preview(load("Soak at 25 degC", loop, "Discharge at 2 Ohm until 3 V"))
    soak, charge, _, discharge = result.steps
    assert result.soak_temperatures_c == (25, 0)
    assert (soak.needs_chamber, soak.charges, soak.discharges) == (True, False, False)
    assert (charge.max_charge_a, charge.needs_soc, charge.needs_temperature) == (2, True, True)
    assert charge.chamber_c == discharge.chamber_c == (0, 25)
    assert (discharge.max_discharge_a, discharge.min_voltage_v, discharge.needs_soc) == (2.1, 3, False)


def test_the_manuals_examples_load():
    files = re.findall(r"```toml\n(.*?)```", MANUAL, flags=re.DOTALL)
    steps = re.findall(r"`((?:Rest|Charge|Discharge|Hold|Soak|Run) [^`]+)`", MANUAL)
    assert min(len(files), len(steps)) > 1
    for document in [*map(tomllib.loads, files), {"steps": steps}]:
        assert from_document(document, CELL, temperature_c=25, find_profile=lambda _: PROFILE).steps


def test_the_manual_names_every_parameter():
    names = {each.name for builtin in describe().values() for each in builtin.parameters}
    assert {name for name in names | set(describe()) if f"`{name}`" not in MANUAL} == set()
