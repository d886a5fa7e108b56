import json

import numpy as np
import pytest

from estimators import circuit
from estimators.errors import EstimatorError
from estimators.model import CellModel
from estimators.model_file import pack

MODEL = CellModel.constant(2.5, [3.2, 4.2], 0.020, [(0.010, 10.0), (0.015, 300.0)])


@pytest.mark.parametrize("time_s", [np.arange(61.0), [0.0, 60.0], [0.0, 0.1, 0.1, 47.3, 60.0]])
def test_a_discharge_ends_at_the_closed_form_voltage_however_it_is_sampled(time_s):
    assert MODEL.simulate(time_s, -2.5, 25.0, 0.9)[-1] == pytest.approx(4.001598, abs=1e-6)


def test_parameters_are_linear_between_knots_and_held_beyond_them():
    table = pack([0.0, 1.0], [0.0, 20.0], [[3.0, 4.0], [[0.4, 0.2], [0.2, 0.1]], 0.01, 10.0])
    assert circuit.r0(table, 0.5, 10.0) == pytest.approx(0.225)
    assert circuit.r0(table, -1.0, -40.0) == pytest.approx(0.4)
    assert circuit.r0(table, 2.0, 60.0) == pytest.approx(0.1)
    assert circuit.r0(table, 0.0, np.nan) == pytest.approx(0.2)


@pytest.mark.parametrize(("soc", "voltage_v"), [(0.0, 2.5), (0.3, 3.25), (0.6, 3.55), (0.9, 3.7)])
def test_ocv_carries_on_beyond_the_table_at_least_as_steeply_as_its_average(soc, voltage_v):
    model = CellModel.constant(1.0, [3.0, 3.5, 3.6], 0.01, [(0.01, 10.0)], soc=[0.2, 0.4, 0.8])
    assert model.ocv(soc) == pytest.approx(voltage_v)
    assert model.soc_at(voltage_v) == pytest.approx(soc)


def test_a_model_survives_json():
    again = CellModel.from_json(json.loads(json.dumps(MODEL.to_json())))
    assert np.array_equal(again.table, MODEL.table)
    assert (again.capacity_ah, again.pairs) == (2.5, 2)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda d: d.update(format="cellbench-network"), "not a cell model"),
        (lambda d: d.update(version=2), "newer"),
        (lambda d: d.pop("circuit"), "circuit: Field required"),
        (lambda d: d.update(capacity_ah=float("nan")), "capacity_ah"),
        (lambda d: d["circuit"].update(r0_ohm=[[0.1, -0.1]]), "r0_ohm.0.1"),
        (lambda d: d["circuit"].update(r0_ohm=[[0.1]]), "one value per SOC"),
        (lambda d: d["circuit"].update(ocv_v=[[4.0, 3.0]]), "ocv_v must rise"),
        (lambda d: d["circuit"].update(pairs=[]), "pairs"),
    ],
)
def test_a_bad_document_is_refused_with_its_cause(change, cause):
    document = MODEL.to_json()
    change(document)
    with pytest.raises(EstimatorError, match=f"cell.json .*{cause}"):
        CellModel.from_json(document, "cell.json")
