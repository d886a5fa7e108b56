import json
from pathlib import Path

import numpy as np
import pytest

from estimators.model import CellModel
from tests.estimators.fitting.cells import circuit_log, hppc, true_ocv_v


@pytest.fixture
def imported(cellbench):
    """One HPPC test as run `hppc`, and its second half without a reference as `adrift`."""
    log = circuit_log(*hppc(7))
    rows = np.column_stack([log.time_s, log.current_a, log.voltage_v])
    for name, part, anchor in (("hppc", rows, ["--initial-soc", 1]), ("adrift", rows[3000:], [])):
        np.savetxt(
            f"{name}.bdf.csv", part, "%.6f", ",", header="Test Time / s,Current / A,Voltage / V", comments=""
        )
        assert cellbench("import", f"{name}.bdf.csv", "--name", name, "--capacity", 2.5, *anchor).status == 0
    return cellbench


def test_fit_writes_a_model_that_compare_knows_was_made_from_the_run(imported):
    report = imported("fit", "hppc", "1", "-o", "m.json", "--min-voltage", 2.5, "--json").json
    assert (report["output"], [(run["run"], run["name"]) for run in report["runs"]]) == (
        "m.json",
        [(1, "hppc")],
    )
    assert report["voltage_rmse_v"] < 0.002
    assert [pulse["soc"] for pulse in report["pulses"]] == pytest.approx(np.arange(1.0, 0.35, -0.1), abs=1e-3)
    pulse = report["pulses"][5]
    assert pulse["discharge_power_w"] == pytest.approx(2.5 * (3.65 - 2.5) / pulse["discharge_ohm"], rel=1e-3)
    model = CellModel.from_json(json.loads(Path("m.json").read_text()))
    assert model.ocv(0.6) == pytest.approx(true_ocv_v(0.6), abs=0.002)
    compared = imported("compare", "hppc", "--model", "m.json", "--estimators", "ekf", "--json").json
    assert compared["runs"][0]["estimators"][0]["trained_on"]


def test_a_model_replaces_a_model_and_nothing_else(imported):
    for pairs in (1, 3):
        outcome = imported("fit", "hppc", "--method", "pulse", "--pairs", pairs)
        assert f"Plain {pairs}RC" in outcome.out
        assert len(json.loads(Path("model.json").read_text())["circuit"]["pairs"]) == pairs
    before = Path("hppc.bdf.csv").read_bytes()
    for precious in ("hppc.bdf.csv", "cellbench.db"):
        outcome = imported("fit", "hppc", "-o", precious)
        assert (outcome.status, "is not a cell model" in outcome.err) == (2, True)
    assert Path("hppc.bdf.csv").read_bytes() == before


def test_bad_input_names_its_cause_and_writes_nothing(imported):
    for arguments, cause in (
        (["adrift"], "no reference SOC"),
        (["absent"], "no run 'absent'"),
        (["hppc", "--pairs", 4], "--pairs"),
        (["hppc", "--min-voltage", "nan"], "--min-voltage"),
        (["hppc", "--method", "pulse", "-o", "absent/model.json"], "no folder"),
    ):
        outcome = imported("fit", *arguments)
        assert (outcome.status, cause in outcome.err) == (2, True), outcome.err
    assert not Path("model.json").exists()


def test_a_model_from_a_real_dst_run_serves_the_filters_on_fuds(cellbench, real_data):
    for name in ("DST", "FUDS"):
        file = real_data / "calce-20r" / f"25C_{name}_80.xls"
        cellbench("import", file, "--name", name, "--capacity", 2.0, "--temperature", 25)
    assert cellbench("fit", "DST").status == 0
    options = [
        "--model",
        "model.json",
        "--estimators",
        "ekf,robust",
        "--from-step",
        7,
        "--initial-error",
        -0.2,
    ]
    scores = cellbench("compare", "FUDS", *options, "--json").json["runs"][0]["estimators"]
    assert [each["rmse_points"] < 0.8 for each in scores] == [True, True]
