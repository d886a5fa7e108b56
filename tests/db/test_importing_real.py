"""Real cyclers' files, against the values that their sources give."""

import shutil

import numpy as np
import pytest
from scipy.io import loadmat

from db.errors import DataError
from db.importing import ImportOptions, Sign, read_table


@pytest.mark.parametrize(
    ("pattern", "vendor", "rows", "last"),
    [
        ("exports/arbin/sample*", "Arbin", 13, (301.214, 2.650138, 3.599601)),
        ("exports/arbin/2017*", "Arbin", 287, (1022.8913, 1.100029, 3.411986)),
        ("exports/arbin/CS2*", "Arbin", 2696, (96038.081, 0.550117, 4.101065)),
        ("exports/basytec/*", "Basytec", 74, (70.235804, 0.449602, 3.53285)),
        ("exports/biologic/*", "BioLogic", 1397, (139.524007, -0.899826, 3.4854481)),
        ("exports/digatron/*", "Digatron", 27, (75 * 3600 + 25 * 60 + 48.166, -5.99956, 2.79993)),
        ("exports/maccor/*.010", "Maccor", 2165, (1837417.86, 0, 3.853819)),
        ("exports/maccor/*.csv", "Maccor", 15, (13.06, 28.798, 3.716)),
        ("exports/neware/*.csv", "Neware", 9065, (144 * 3600 + 138, 0.00099171, 0.4251)),
        ("exports/neware/*.xlsx", "Neware", 105, (104, 0.00400012, 3.7284)),
        ("exports/neware/*.ndax", "Neware", 301, (300, 0, 2.982875)),
        ("exports/neware/*.nda", "Neware", 439, (721.6, 0, -0.0951)),
        ("exports/novonix/*", "Novonix", 207, (12287.48, 0.49999387, 4.12864581)),
        ("calce-20r/25C_FUDS_80.xls", "Arbin", 13681, (44240.715, -3.999431, 2.496777)),
        ("calce-a123/OCV.csv", "generic", 30575, (76592.20992 + 76344.35843, 0.04999595, 3.600158)),
        ("nasa/*001.csv", "NASA", 197, (3690.234, -0.006528351, 3.27717)),
    ],
)
def test_files_are_recognised_by_content(real_data, tmp_path, pattern, vendor, rows, last):
    (path,) = real_data.glob(pattern)
    data = read_table(shutil.copy(path, tmp_path / "nameless"))
    assert (data.format.split()[0], len(data)) == (vendor, rows)
    assert (data.time_s[-1], data.current_a[-1], data.voltage_v[-1]) == pytest.approx(last, rel=2e-6)
    assert len(data.warnings) == (last[2] < 0)


def test_the_counter_carries_the_discharges_that_an_hppc_file_leaves_out(real_data):
    path = real_data / "panasonic-18650pf" / "n20C_HPPC.mat"
    assert np.array_equal(read_table(path).charge_ah, loadmat(path, simplify_cells=True)["meas"]["Ah"])


def test_a_wrong_chamber_column_is_not_used(real_data):
    data = read_table(real_data / "panasonic-18650pf" / "n10C_US06.mat")
    assert data.ambient_c is None
    assert "Chamber_Temp_degC" in data.warnings[0]


def test_the_wall_clock_does_not_go_back_with_daylight_saving(real_data):
    data = read_table(next(real_data.glob("exports/maccor/*.010")))
    assert np.ptp(data.unix_time_s - data.time_s) < 10


def test_rows_whose_time_drops_to_zero_are_left_out(real_data):
    data = read_table(next(real_data.glob("exports/bdf/SINTEF*")))
    assert "and 18 more: time runs backwards" in data.warnings[0]
    assert data.time_s[-1] == 125628.17


def test_a_current_without_its_sign_is_refused_until_told_where_to_find_it(real_data):
    path = next(real_data.glob("exports/bdf/faraday*"))
    with pytest.raises(DataError, match="never negative"):
        read_table(path)
    data = read_table(path, ImportOptions(sign=Sign.FROM_VOLTAGE))
    assert set(data.step_count[data.current_a < 0]) == {2, 7, 12, 17, 22}
