import subprocess
import sys

import pytest

from estimators import registry
from estimators.errors import EstimatorError
from estimators.specs import parse_specs


def parse(text, **more):
    return {spec.label: spec for spec in parse_specs(text, **{"has_model": True} | more)}


def test_the_default_lineup_depends_on_what_is_at_hand():
    assert list(parse(None, has_model=False)) == ["coulomb"]
    assert list(parse(None)) == ["coulomb", "ekf", "robust"]
    assert list(parse(None, has_model=False, network_kinds=["narx"])) == ["coulomb", "narx", "narx-astsekf"]
    assert len(parse("all")) == 17
    assert list(parse("all", network_kinds=["fnn", "dffnn", "narx"])) == list(registry.METHODS)


def test_one_method_runs_twice_under_different_labels():
    specs = parse(" EKF, tight=ekf:r=1e-5:q=0, ukf:track_r0=true,alpha=0.5,")
    assert [(label, spec.method) for label, spec in specs.items()] == [
        ("ekf", "ekf"),
        ("tight", "ekf"),
        ("ukf", "ukf"),
    ]
    assert specs["tight"].settings == specs["ekf"].settings | {"r": 1e-5, "q": 0}
    assert (specs["ukf"].settings["track_r0"], specs["ukf"].settings["alpha"]) == (True, 0.5)


def test_a_method_named_beside_all_runs_once_as_named():
    specs = parse("all,ekf:r=0.5")
    assert (len(specs), specs["ekf"].settings["r"]) == (17, 0.5)


def test_the_command_line_overrides_a_labels_table_which_overrides_its_methods():
    file = {"EKF": {"R": 0.1, "q": 0.2, "p0": 0.3}, "tight": {"Method": "ekf", "r": 0.01, "q": 0.02}}
    tight = parse("tight:r=0.001", settings=file)["tight"]
    assert (tight.method, *(tight.settings[name] for name in ("r", "q", "p0"))) == ("ekf", 0.001, 0.02, 0.3)
    assert list(parse(None, settings=file)) == ["coulomb", "ekf", "robust", "tight"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("ekff", r"no estimator 'ekff' \(did you mean ekf\?\)"),
        ("ekf:q_r=1", r"no setting 'q_r' \(did you mean q_rc\?\)"),
        ("ekf:r=-1", "r = -1: input should be greater"),
        ("ekf:r=nan", "finite"),
        ("ekf:r=true", "must be a number"),
        ("ekf:r=", "valid number"),
        ("ekf:r", "write settings as ekf:name=value"),
        ("aekf:window=2.5", "integer"),
        ("ekf,EKF", "given twice"),
        ("ukf=ekf", "name of another method"),
        ("reference=ekf", "cannot be a label"),
        ("<b>=ekf", "cannot be a label"),
        ("all:r=1", "takes no label or settings"),
        (" , ", "from 1 to 100"),
        (",".join(f"e{n}=ekf" for n in range(101)), "from 1 to 100"),
        ("narx", "cellbench train narx"),
        ("missing.py:Mine", "no file missing.py"),
        ("no_such_module.filters:Mine", "no_such_module is not a method, nor a module"),
    ],
)
def test_a_bad_list_is_refused_with_its_cause(text, message):
    with pytest.raises(EstimatorError, match=message):
        parse(text)


@pytest.mark.parametrize(
    ("file", "message"),
    [
        ({"r": 1}, "put r in a table"),
        ({"ekff": {"r": 1}}, "did you mean ekf"),
        ({"ukf": {"alpha": 7}}, "ukf: alpha = 7"),
        ({"mine": {"method": 3}}, "must be text"),
    ],
)
def test_a_bad_file_is_refused_by_name_even_where_it_is_not_used(file, message):
    with pytest.raises(EstimatorError, match=f"tuning.toml: .*{message}"):
        parse("ekf", settings=file, source="tuning.toml")


def test_a_filter_without_a_model_is_refused():
    with pytest.raises(EstimatorError, match="ekf needs a cell model"):
        parse("ekf", has_model=False)


def test_importing_the_registry_compiles_nothing():
    script = (
        "import gc, numba, estimators.registry, estimators.specs\n"
        "estimators.specs.parse_specs('all', has_model=True)\n"
        "kernels = [each for each in gc.get_objects() if type(each) is numba.core.registry.CPUDispatcher]\n"
        "assert kernels and not any(kernel.signatures for kernel in kernels)"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
