import tomllib

import pytest

from bench.errors import InputError
from bench.files import read_toml
from bench.lineup import Lineup
from bench.sweep.candidates import expand
from bench.sweep.grid import Grid
from bench.sweep.winner import write_winner
from estimators.errors import EstimatorError
from estimators.registry import Spec
from tests.estimators.filters.drives import curved

LINEUP = Lineup.of("coulomb", curved())


def names(text, file=""):
    return [candidate.name for candidate in expand(text, tomllib.loads(file), LINEUP, "grid.toml")]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (None, ["coulomb", "ekf", "robust"]),
        ("ekf:r=1,2:q=3,4", ["ekf:r=1.0:q=3.0", "ekf:r=1.0:q=4.0", "ekf:r=2.0:q=3.0", "ekf:r=2.0:q=4.0"]),
        ("EKF:R=1e-2, .5,q=3, coulomb", ["ekf:r=0.01:q=3.0", "ekf:r=0.5:q=3.0", "coulomb"]),
        ("ukf:track_r0=true,False,own=ekf", ["ukf:track_r0=true", "ukf:track_r0=false", "own"]),
        ("ekf:r=1,1.0,same=ekf:r=1", ["ekf:r=1.0"]),
    ],
)
def test_lists_on_the_command_line_multiply(text, expected):
    assert names(text) == expected


def test_a_files_tables_are_layered_as_settings_are():
    file = '[EKF]\nq = [1, 2]\nr = 3\n[own]\nmethod = "ekf"\nr = [4]\n[coulomb]'
    own = ["own:q=1.0:r=4.0", "own:q=2.0:r=4.0"]
    assert names(None, file) == ["ekf:q=1.0:r=3.0", "ekf:q=2.0:r=3.0", *own, "coulomb"]
    assert names("own", file) == own
    assert names("ekf:q=7", file) == ["ekf:q=7.0:r=3.0"]


@pytest.mark.parametrize(
    ("text", "file", "complaint"),
    [
        ("ekf:r=1e-3,-1", "", "r = -1"),
        ("ekf:r=1e-3,nan", "", "finite"),
        ("ekf:rr=1,2", "", "did you mean r"),
        ("efk", "", "no estimator"),
        ("fnn", "", "needs a network"),
        (None, "[ekf]\nr = []", r"grid.toml: \[ekf\]: r is an empty list"),
        (None, "[ekf]\nr = [1, -1]", "r = -1"),
        (None, '[own]\nmethod = ["ekf", "ukf"]', "method cannot be a list"),
        (None, "[conditions]\ninitial_error = [0.1]", "grid.toml"),
        (
            None,
            "[ekf]\n" + "".join(f"{name} = {[*range(1, 101)]}\n" for name in ("r", "q", "p0")),
            "1,000,000",
        ),
    ],
)
def test_a_bad_grid_is_refused(text, file, complaint):
    with pytest.raises((InputError, EstimatorError), match=complaint):
        names(text, file)


def test_flags_replace_the_files_conditions_and_seeds_count_only_with_noise(tmp_path):
    file = tmp_path / "grid.toml"
    file.write_text("initial_error = [0.1, 0.2]\nVoltage_noise_V = [0, 0.01]\nseed = [1, 2]\nfrom_step = 7")
    conditions = Grid.of(file=file, initial_error=[-0.3], from_time_s=5.0).conditions
    assert [each.faults for each in conditions] == [
        {},
        *({"voltage_noise_v": 0.01, "seed": n} for n in (1, 2)),
    ]
    assert {(each.initial_error, each.from_step, each.from_time_s) for each in conditions} == {
        (-0.3, None, 5)
    }


@pytest.mark.parametrize(
    ("line", "complaint"),
    [
        ("current_bias = [1]", "did you mean current_bias_a"),
        ("initial_error = [true]", "initial_error.1"),
        ("initial_error = []", "initial_error"),
        ("initial_error = [0.1, 20]", "must be from -1 to 1"),
        (f"seed = {[*range(1001)]}", "1,001 conditions, and the limit is 1,000"),
    ],
)
def test_bad_conditions_are_refused(tmp_path, line, complaint):
    (tmp_path / "grid.toml").write_text(line)
    with pytest.raises(InputError, match=complaint):
        Grid.of(file=tmp_path / "grid.toml")


def test_any_settings_survive_the_winners_file(tmp_path):
    settings = {"text": 'a "b"\n\x7fΩ🔋', "odd key": [1, 1e-30, True], "table": {"x": [{"y": 1e22}]}}
    write_winner(
        Spec("v1.2", "C:\\lab\\mine.py:Mine", settings | {"unset": None}), "", tmp_path / "best.toml"
    )
    assert read_toml(tmp_path / "best.toml") == {"v1.2": {"method": "C:\\lab\\mine.py:Mine", **settings}}
