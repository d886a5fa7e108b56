import math
from contextlib import closing

import numpy as np
import psutil
import pytest

from estimators import registry
from estimators.errors import EstimatorError, EstimatorFailure
from estimators.model import CellModel
from estimators.specs import parse_specs

SOURCE = """
import os

class Counter:
    def __init__(self, initial_soc, capacity_ah, gain=1.0):
        self.soc, self.per_as, self.last_s = initial_soc, gain / 3600 / capacity_ah, 0.0

    def step(self, time_s, current_a, voltage_v, temperature_c):
        print("chatter")
        self.soc += current_a * (time_s - self.last_s) * self.per_as
        self.last_s = time_s
        return self.soc

class Rich:
    def __init__(self, model):
        self.capacity_ah = model.capacity_ah

    def step(self, time_s, current_a, voltage_v, temperature_c):
        return {"soc": 0.5, "soc_std": 0.1, "parameters": {"ah": self.capacity_ah, "pid": os.getpid()}}

    def warnings(self):
        return ["only a guess"]

class Faulty:
    def __init__(self, fault):
        self.fault = fault

    def step(self, *sample):
        while self.fault == "stalls":
            pass
        if self.fault == "exits":
            os._exit(3)
        return "full" if self.fault == "babbles" else 1 / 0
"""


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    (tmp_path / "mine.py").write_text(SOURCE)
    monkeypatch.chdir(tmp_path)


def create(text, model=None):
    (spec,) = parse_specs(text, has_model=False)
    return closing(registry.create(spec, initial_soc=0.9, capacity_ah=2.0, model=model))


def test_a_plain_class_runs_by_file_or_module_and_its_state_moves_between_them():
    with create("mine.py:Counter:gain=2") as first, create("again=mine:Counter:gain=2") as second:
        assert first.run([0, 360, 720], -1.0, 3.7, 25.0).soc == pytest.approx([0.9, 0.8, 0.7])
        second.restore_state(first.save_state())
        estimate = second.step(1080, -1.0, math.nan, 25.0)
    assert estimate.soc == pytest.approx(0.6)
    assert math.isnan(estimate.soc_std)


def test_an_entry_point_runs_in_a_process_that_ends_with_it(tmp_path, monkeypatch):
    metadata = tmp_path / "mine-1.dist-info"
    metadata.mkdir()
    (metadata / "METADATA").write_text("Name: mine\nVersion: 1\n")
    (metadata / "entry_points.txt").write_text("[cellbench.estimators]\nguess = mine:Rich\n")
    monkeypatch.syspath_prepend(tmp_path)
    with create("guess", CellModel.constant(3.0, [3, 4], 0.01, [(0.01, 10)])) as estimator:
        estimates = estimator.run(np.arange(3000), 0.0, 3.7, 25.0)
        assert estimator.warnings() == ["only a guess"]
    assert (len(estimates.soc), estimates.soc_std[-1], estimates.parameters["ah"][-1]) == (3000, 0.1, 3.0)
    assert not psutil.pid_exists(int(estimates.parameters["pid"][0]))


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("throws", r"ZeroDivisionError: division by zero \(mine.py, line \d+\)"),
        ("stalls:timeout_s=0.2", "no answer in 0.2 s"),
        ("exits", "its process ended"),
        ("babbles", "returned 'full', which is not an SOC"),
    ],
)
def test_a_fault_is_a_failure_with_its_cause_from_then_on(fault, message):
    with create(f"mine:Faulty:fault={fault}") as estimator:
        for _ in range(2):
            with pytest.raises(EstimatorFailure, match=message):
                estimator.step(0, 0, 3.7, 25)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("mine:Absent", "no class Absent"),
        ("mine:Counter:gian=2", "unexpected keyword argument 'gian'"),
        ("mine:Counter:timeout_s=0", "timeout_s must be above 0"),
    ],
)
def test_a_class_that_cannot_be_made_is_bad_input(text, message):
    with pytest.raises(EstimatorError, match=message):
        create(text)
