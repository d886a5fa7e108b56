"""Kinds of table, each written from one small test whose true values are known."""

import datetime as dt
import gzip
import io
import re
import zipfile
from contextlib import suppress

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import savemat

from db.errors import DataError
from db.importing import ImportOptions, Sign, limits, read_profile, read_table

# Rest, an hour's charge at 1 A, rest, and an hour's discharge at 2 A.
TIME = np.arange(900.0, 14401, 900)
STEP = np.repeat([1, 2, 3, 4], 4)
STEP_TIME = np.tile([900.0, 1800, 2700, 3600], 4)
CURRENT = np.repeat([0.0, 1, 0, -2], 4)
VOLTAGE = np.array([3.5, 3.5, 3.5, 3.5, 3.6, 3.8, 4, 4.2, 4.15, 4.15, 4.15, 4.15, 3.9, 3.6, 3.3, 2.9])
CHARGE = np.cumsum(CURRENT) / 4
MODE = np.repeat(["R", "C", "R", "D"], 4)
START = dt.datetime(2024, 3, 1, 22, tzinfo=dt.UTC)
DATES = [START + dt.timedelta(seconds=seconds) for seconds in TIME]
BASIC = {"Time (s)": TIME, "Current (A)": CURRENT, "Voltage (V)": VOLTAGE}


def table(columns, delimiter=","):
    rows = [columns, *zip(*columns.values(), strict=True)]
    return "".join(delimiter.join(map(str, row)) + "\n" for row in rows)


def clock(seconds):
    return [f"{int(s) // 3600}:{int(s) // 60 % 60:02}:{int(s) % 60:02}" for s in seconds]


def with_line(number, line):
    lines = CLEAN.splitlines()
    lines[number - 1] = line
    return "\n".join(lines) + "\n"


def workbook(sheets):
    book, content = openpyxl.Workbook(), io.BytesIO()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(list(row))
    book.save(content)
    return content.getvalue()


CLEAN = table(BASIC)


@pytest.fixture
def read(tmp_path):
    def read(content, *columns, **options):
        (tmp_path / "data").write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(tmp_path / "data", ImportOptions(columns, **options))

    return read


def assert_true_values(data, start_s=0.0):
    assert_allclose(data.time_s + start_s, TIME, rtol=1e-12)
    assert_allclose(data.current_a, CURRENT, rtol=1e-12)
    assert_allclose(data.voltage_v, VOLTAGE, rtol=1e-12)


SAME_TEST = {
    "utf-16": CLEAN.replace("\n", "\r\n").encode("utf-16"),
    "semicolons": table(BASIC, ";").replace(".", ","),
    "quoted decimal commas": '"'
    + table(BASIC, '";"').replace(".", ",").replace(";", ",").replace("\n", '"\n"')[:-1],
    "thousands": table({**BASIC, "Time (s)": [f"{t:,.1f}" for t in TIME]}, "\t"),
    "spaces": table(BASIC, "   "),
    "title and blank rows": 'Cell "7, März\n\n' + CLEAN.upper().replace("\n", "\n,,\n  \n"),
    "units row": table({"Time": TIME / 60, "I": CURRENT * 1e3, "U": VOLTAGE * 1e3}).replace(
        "U\n", "U\nmin,[mA],mV\n"
    ),
    "units in cells": table(
        {"Time": TIME, "Current": [f"{i * 1e3} mA" for i in CURRENT], "Voltage": VOLTAGE}
    ),
    "line break in header": CLEAN.replace("Current (A)", '"Current\n(A)"'),
    "hours and microamperes": table(
        {"time/h": TIME / 3600, "I/µA": CURRENT * 1e6, "Ecell/V": VOLTAGE}
    ).encode("cp437"),
    "chinese": table({"总时间": clock(TIME), "电流(A)": CURRENT, "电压(V)": VOLTAGE}).encode("gbk"),
    "days": table({"TestTime": [f"  0d {t}.00" for t in clock(TIME)], "Amps": CURRENT, "Volts": VOLTAGE}),
    "step time": table({"Step Time": clock(STEP_TIME), "Current": CURRENT, "Voltage": VOLTAGE}),
    "mode column": table({**BASIC, "Current (A)": np.abs(CURRENT), "Md": MODE}),
    "mode among letters": table(
        {**BASIC, "Current (A)": np.abs(CURRENT), "State": [f"{mode}_CC" for mode in MODE]}
    ),
    "units as names": table({"Test (Min)": TIME / 60, "mAmps": CURRENT * 1e3, "mVolts": VOLTAGE * 1e3}),
    "gzip": gzip.compress(CLEAN.encode()),
}


def test_a_missing_column_is_named_even_if_its_word_is_in_another_header(read):
    with pytest.raises(DataError, match=r"no column for current among: .*Set Current \(A\)"):
        read(table({"Time (s)": TIME, "Voltage (V)": VOLTAGE, "Set Current (A)": CURRENT}))


def test_a_table_that_only_resembles_bdf_is_still_checked(read):
    spiked_v = np.append(VOLTAGE[:-1], 9.9e37)
    data = read(table({"Test_Time(s)": TIME, "Current(A)": CURRENT, "Voltage(V)": spiked_v}))
    assert data.format == "generic text"
    assert_array_equal(data.voltage_v, np.append(VOLTAGE[:-1], np.nan))


@pytest.mark.parametrize("kind", SAME_TEST)
def test_each_kind_of_table_reads_like_the_clean_one(read, kind):
    data = read(SAME_TEST[kind])
    assert_true_values(data)
    assert data.warnings == ()
    assert data.fingerprint == read(CLEAN).fingerprint


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        (table({**BASIC, "Current (A)": -CURRENT}), "opposite sign convention"),
        (table({**BASIC, "Time (s)": STEP_TIME}), "line 6 and 2 more: .* read as step time"),
        (table({name: values[::-1] for name, values in BASIC.items()}), "last to first"),
        (CLEAN + "15300.0,-2", "line 18: the last line is cut short"),
        (CLEAN.replace("\n5400", "\n0.0,1.0,3.6\n5400"), "line 7: time runs backwards at single rows"),
        (CLEAN.replace("\n5400", "\n5000,1,0,3,7\n5400"), "line 7: without the 3 fields"),
        (CLEAN + "Total,,\n", "line 18: 'Total' under Time"),
    ],
    ids=range(7),
)
def test_what_can_be_put_right_is_with_a_warning(read, content, warning):
    data = read(content)
    assert_true_values(data)
    assert re.search(warning, data.warnings[0])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "empty"),
        ("Time,Current,Voltage\n", "no samples"),
        (CLEAN.replace("Current (A)", "Foo"), "no column for current among: Time .*--column current="),
        (CLEAN.replace(".", ","), "more fields than the header"),
        (table({"Time": TIME, "Current": CURRENT, "Voltage": VOLTAGE * 1e3}), "Voltage:mV"),
        (table({"Time": TIME, "Current": CURRENT * 1e3, "Voltage": VOLTAGE}), "Current:mA"),
        (table({**BASIC, "Current (A)": np.abs(CURRENT)}), "never negative"),
        (table({**BASIC, "Time (s)": np.where(STEP > 2, TIME - 3000, TIME)}), "line 10: time runs backwards"),
        (table({**BASIC, "Voltage (V)": [""] * 16}), "holds no numbers"),
        (b"PK\x03\x04 half a workbook", "damaged"),
        (b"MATLAB 7.3 MAT-file", "-v7"),
    ],
    ids=range(11),
)
def test_what_would_be_misread_is_refused(read, content, cause):
    with pytest.raises(DataError, match=cause):
        read(content)


@pytest.mark.parametrize("cell", ["", "n/a", "#DIV/0!", "inf", "9.9E37"])
def test_a_bad_cell_is_missing_and_never_zero(read, cell):
    data = read(with_line(7, f"5400.0,{cell},3.8"))
    assert_array_equal(data.current_a, np.where(TIME == 5400, np.nan, CURRENT))
    assert "line 7: the current is missing" in data.warnings[-1]


def test_a_last_line_cut_inside_its_last_number_is_noticed(read):
    data = read(table({**BASIC, "Voltage (V)": [f"{v:.4f}" for v in VOLTAGE]})[:-6])
    assert_array_equal(data.voltage_v, VOLTAGE[:-1])
    assert "cut short" in data.warnings[0]


def test_the_sign_can_be_stated_or_taken_from_the_voltage(read):
    opposite = table({**BASIC, "Current (A)": -CURRENT})
    assert_true_values(read(opposite, sign=Sign.DISCHARGE_POSITIVE))
    assert_true_values(read(table({**BASIC, "Current (A)": np.abs(CURRENT)}), sign=Sign.FROM_VOLTAGE))
    kept = read(opposite, sign=Sign.CHARGE_POSITIVE)
    assert_array_equal(kept.current_a, -CURRENT)
    assert "check the sign" in kept.warnings[0]


def test_columns_can_be_mapped_by_header_or_number(read):
    text = table({"x": TIME / 60, "shunt [mA]": CURRENT * 1e3, "z": VOLTAGE, "Temp": TIME})
    assert read(text, "time=x:min", "current=Shunt", "voltage=3", "temperature=none").temperature_c is None
    assert_true_values(read("A title\n" + text, "time=x:min", "current=Shunt", "voltage=3"))
    assert_true_values(read(text.partition("\n")[2], "time=1:min", "current=2:mA", "voltage=3"))
    with pytest.raises(DataError, match=r"current \('shunt:furlong'\)"):
        read(text, "time=x", "current=shunt:furlong", "voltage=z")
    with pytest.raises(DataError, match="expected QUANTITY=HEADER"):
        read(text, "speed=x")


@pytest.mark.parametrize(
    "written",
    [
        lambda date: date.isoformat(),
        lambda date: date.astimezone(dt.timezone(dt.timedelta(hours=-5))).isoformat(),
        lambda date: f"{date:%m/%d/%Y %I:%M:%S %p}",
        lambda date: f"{date:%d/%m/%Y %H:%M}",
        lambda date: f"{date:%d.%m.%Y %H:%M:%S}",
        lambda date: f"{date:%d-%b-%y %H:%M:%S}",
        lambda date: date.timestamp() * 1000,
        lambda date: date.timestamp() / 86400 + 25569,
    ],
)
def test_dates_serve_as_time(read, written):
    data = read(table({"Timestamp": map(written, DATES), "Current": CURRENT, "Voltage": VOLTAGE}))
    assert_true_values(data, start_s=900)
    assert_array_equal(data.unix_time_s, START.timestamp() + TIME)


def test_a_date_and_a_time_of_day_in_two_columns(read):
    columns = {"Date": [f"{d:%Y-%m-%d}" for d in DATES], "Time": [f"{d:%H:%M:%S}" for d in DATES]}
    assert_true_values(read(table({**columns, "I": CURRENT, "U": VOLTAGE})), start_s=900)


def test_an_ambiguous_date_is_pointed_out(read):
    text = table({**BASIC, "Date": [f"01/02/2024 {time}" for time in clock(TIME)]})
    assert "--day-first" in read(text).warnings[0]
    first = dt.datetime(2024, 2, 1, 0, 15, tzinfo=dt.UTC)
    assert read(text, day_first=True).unix_time_s[0] == first.timestamp()


def test_the_end_of_daylight_saving_does_not_turn_time_back(read):
    local = [f"2024-10-27 {time}" for time in clock(np.where(TIME < 10800, TIME, TIME - 3600))]
    assert_array_equal(np.diff(read(table({**BASIC, "Date": local})).unix_time_s), 900)
    dates_only = table({"Date": local, "Current": CURRENT, "Voltage": VOLTAGE})
    assert_true_values(read(dates_only, timezone="Europe/Oslo"), start_s=900)
    with pytest.raises(DataError, match="--timezone"):
        read(dates_only)


def test_dates_reveal_the_unit_of_a_bare_time(read):
    data = read(table({"TestTime": TIME / 60, "Amps": CURRENT, "Volts": VOLTAGE, "DPt Time": DATES}))
    assert_true_values(data)
    assert "minutes" in data.warnings[0]


@pytest.mark.parametrize(
    "counters",
    [
        {"Ah": CHARGE},
        {"Ah": -CHARGE},
        {"Capacity (mAh)": CURRENT * STEP_TIME / 3.6},
        {"Amp-hr": np.abs(CURRENT) * STEP_TIME / 3600},
        {
            "Charge_Capacity": np.cumsum(CURRENT.clip(min=0)) / 4,
            "Discharge_Capacity": np.cumsum(-CURRENT.clip(max=0)) / 4,
        },
        {
            "Chg. Cap.(Ah)": CURRENT.clip(min=0) * STEP_TIME / 3600,
            "DChg. Cap.(Ah)": -CURRENT.clip(max=0) * STEP_TIME / 3600,
        },
    ],
)
def test_every_kind_of_counter_becomes_net_charge(read, counters):
    assert_allclose(read(table({**BASIC, "Step": STEP, **counters})).charge_ah, CHARGE, atol=1e-12)


def test_a_counter_keeps_its_offset_and_the_charge_that_a_gap_hides(read):
    counter = 1.7 + CHARGE - 0.3 * (TIME > 9000)
    assert_array_equal(read(table({**BASIC, "Ah": counter})).charge_ah, counter)


def test_a_counter_that_contradicts_the_current_is_not_used(read):
    data = read(table({**BASIC, "Capacity": CHARGE * 1000}))
    assert data.charge_ah is None
    assert "Capacity disagrees with the current" in data.warnings[0]


@pytest.mark.parametrize(("header", "reading"), [("T1[°C]", 25), ("Temp (K)", 298.15), ("Cell temp °F", 77)])
def test_temperatures_are_converted(read, header, reading):
    assert_allclose(read(table({**BASIC, header: [reading] * 16})).temperature_c, 25)


@pytest.mark.parametrize("first_step_on_cycle_line", [False, True])
def test_neware_records_take_their_step_from_the_rows_between_them(read, first_step_on_cycle_line):
    text = "Cycle ID,Cap_Chg(mAh)\n,Step ID,Step Name\n,,Record ID,Time(h:min:s.ms),Voltage(V),Current(mA)\n"
    text += "7,1000" + ("" if first_step_on_cycle_line else "\n")
    for row, time in enumerate(clock(STEP_TIME)):
        if row % 4 == 0:
            text += f",{STEP[row]},{['Rest', 'CC_Chg', 'Rest', 'CC_DChg'][row // 4]}\n"
        text += f",,{row + 1},{time}.000,{VOLTAGE[row]},{abs(CURRENT[row]) * 1000}\n"
    data = read(text)
    assert_true_values(data)
    assert (data.format, data.warnings, set(data.cycle_count)) == ("Neware text", (), {7})
    assert_array_equal(data.step_id, STEP)


def test_sheets_that_continue_a_test_are_joined_and_separate_tests_are_not(read):
    rows = list(zip(*BASIC.values(), strict=True))
    summary = [[*BASIC, "Cycle"], [*rows[-1], 1]]
    assert_true_values(
        read(workbook({"Summary": summary, "A": [BASIC, *rows[:9]], "A_1": [BASIC, *rows[9:]]}))
    )
    two_tests = workbook({"A": [BASIC, *rows[:9]], "B": [BASIC, *rows]})
    assert_true_values(read(two_tests, sheet="b"))
    with pytest.raises(DataError, match="--sheet"):
        read(two_tests)


def test_a_workbook_may_hold_durations_past_24_hours(read):
    rows = [(dt.timedelta(seconds=10 * t), i, v) for t, i, v in zip(*BASIC.values(), strict=True)]
    assert_allclose(read(workbook({"A": [BASIC, *rows]})).time_s, 10 * TIME)


def test_packed_files_are_measured_before_they_are_unpacked(read, monkeypatch):
    monkeypatch.setattr(limits, "MAX_BYTES", 100_000)
    archive, matlab = io.BytesIO(), io.BytesIO()
    with zipfile.ZipFile(archive, "w", zipfile.ZIP_DEFLATED) as file:
        file.writestr("xl/worksheets/sheet1.xml", bytes(200_000))
    savemat(matlab, {"Time": np.zeros(20_000)}, do_compression=True)
    for content in (archive.getvalue(), matlab.getvalue(), gzip.compress(bytes(200_000))):
        with pytest.raises(DataError, match="unpacked, the file is larger than the limit"):
            read(content)


def test_a_sheet_with_one_very_distant_cell_is_refused(read):
    book, content = openpyxl.Workbook(), io.BytesIO()
    book.active["XFD1048576"] = 1
    book.save(content)
    with pytest.raises(DataError, match="spans more than the limit"):
        read(content.getvalue())


@settings(max_examples=150)
@given(st.data())
def test_damage_gives_ordered_times_or_our_own_error(tmp_path_factory, data):
    text = table({**BASIC, "Step": STEP, "Ah": CHARGE, "Date": DATES, "Mode": MODE, "Temp": VOLTAGE})
    start = data.draw(st.integers(0, len(text)))
    stop = start + data.draw(st.integers(0, 40) | st.integers(0, len(text)))
    path = tmp_path_factory.getbasetemp() / "damaged.csv"
    path.write_text(text[:start] + data.draw(st.text('0.,;:-e9"\n', max_size=6)) + text[stop:])
    with suppress(DataError):
        assert (np.diff(read_table(path).time_s) >= 0).all()


@pytest.mark.parametrize(
    ("text", "quantity"),
    [
        ("0,0\n10,-1.5\n20.5,0.75\n", "current"),
        ("My cycle\n0;0;\n10;-1,5;\n20,5;0,75;\n", "current"),
        ("# Time [s],Current [mA]\n0,0\n10,-1500\n20.5,750", "current"),
        ("POWER_W\tTIME_S\n0\t0\n\n-1.5\t10\n0.75\t20.5\n", "power"),
    ],
)
def test_profiles_read_with_or_without_a_header(tmp_path, text, quantity):
    (tmp_path / "p.csv").write_text(text)
    time_s, values, found, is_log, _ = read_profile(tmp_path / "p.csv")
    assert not is_log
    assert (time_s.tolist(), values.tolist(), found) == ([0, 10, 20.5], [0, -1.5, 0.75], quantity)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("time,current\n0,1\n1,\n2,1\n", "line 3: the current is missing"),
        ("time,current\n0,1\n1,high\n2,1\n", "line 3: 'high'"),
        ("time,current\n0,1\n2,1\n1,1\n", "line 4: time runs backwards"),
        ("duration_s,current_a\n10,1\n20,0\n", "time since its start"),
        ("time,current\n0,1\n", "at least two rows"),
        ("time,speed\n0,1\n1,50\n", "expected rows of time and current or power"),
        ("0,1,3.7\n1,1,3.7\n", "expected rows of time and current or power"),
        ("0,\n1,1\n2,1\n", "expected rows of time and current or power"),
    ],
)
def test_a_profile_is_never_guessed_at(tmp_path, text, cause):
    (tmp_path / "p.csv").write_text(text)
    with pytest.raises(DataError, match=cause):
        read_profile(tmp_path / "p.csv")


def test_a_log_as_a_profile_is_checked_like_an_import_and_its_gaps_take_the_next_current(tmp_path):
    opposite_a = np.where(TIME == 4500, np.nan, -CURRENT)
    (tmp_path / "log.csv").write_text(table({**BASIC, "Current (A)": opposite_a}))
    recording = read_profile(tmp_path / "log.csv")
    assert_array_equal(recording.values, CURRENT)
    assert recording.is_log
    assert "opposite sign" in recording.warnings[-1]


def test_a_row_without_a_date_is_left_out_when_dates_are_the_only_time(read):
    data = read(table({"Date": DATES, "Current": CURRENT, "Voltage": VOLTAGE}) + "End,0,0\n")
    assert_true_values(data, start_s=900)
    assert "line 18: left out" in data.warnings[0]
