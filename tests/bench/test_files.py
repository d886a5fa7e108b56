import pytest
from pydantic import BaseModel, Field

from bench.errors import InputError
from bench.files import read_json, read_toml, validate

CLEAN = 'name = "Café"\ncapacity_ah = 2.5\nsealed = true\n\n[probes.Top]\noffset_c = -0.5\n'


class Probe(BaseModel, extra="forbid"):
    offset_c: float = 0


class Cell(BaseModel, extra="forbid"):
    name: str
    capacity_ah: float = Field(gt=0)
    sealed: bool = False
    probes: dict[str, Probe] | None = None


@pytest.fixture
def load(tmp_path):
    def load(text, encoding="utf-8"):
        (tmp_path / "cell.toml").write_bytes(text.encode(encoding))
        return validate(Cell, read_toml(tmp_path / "cell.toml"), "cell.toml")

    return load


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (CLEAN, "utf-8-sig"),
        (CLEAN.replace("\n", "\r\n"), "utf-16"),
        (CLEAN.replace('"Café"', "“Café”"), "cp1252"),
        ("# Ячейка\n" + CLEAN.replace("é", "\\u00e9"), "cp1251"),
        (CLEAN.replace(".5", ",5"), "utf-8"),
        (CLEAN.replace("2.5", "2,5;"), "utf-8"),
        (CLEAN.replace(" = ", "\u00a0= ").replace("-0", "−0"), "utf-8"),
        ("\nMy cell, March 2024\n" + CLEAN, "utf-8"),
        (
            CLEAN.replace("capacity_ah", "Capacity_Ah")
            .replace("offset_c", "OFFSET_C")
            .replace("true", "TRUE"),
            "utf-8",
        ),
    ],
)
def test_toml_as_people_save_it_reads_like_the_clean_one(load, text, encoding):
    expected = Cell(name="Café", capacity_ah=2.5, sealed=True, probes={"Top": Probe(offset_c=-0.5)})
    assert load(text, encoding) == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN.replace("2.5", "2,500"), "line 2.*thousands separator"),
        (CLEAN.replace("2.5", "2.5 Ah"), "line 2.*without its unit"),
        (CLEAN.replace('"Café"', "Samsung"), "line 1.*in quotes"),
        ("Max_temperature_c 45\n" + CLEAN, "line 1.*key = value"),
        (CLEAN.replace("capacity_ah", "capacty_ah"), r"capacty_ah \(did you mean capacity_ah"),
        (CLEAN.replace("2.5", "-1"), "capacity_ah: should be greater than 0, not -1"),
        ('NAME = "b"\n' + CLEAN, "name is given twice"),
        ("a = " + "[" * 5000 + "]" * 5000, "nested deeper"),
        ("a = " + "[" * 70 + "]" * 70, "nested deeper"),
    ],
    ids=range(9),
)
def test_what_is_wrong_or_ambiguous_is_named(load, text, message):
    with pytest.raises(InputError, match=message):
        load(text)


def test_a_value_in_an_unknown_code_page_is_not_guessed(load):
    with pytest.raises(InputError, match=r"line 1.*save it as UTF-8"):
        load(CLEAN.replace("Café", "Ячейка"), "cp1251")


@pytest.mark.parametrize(
    ("text", "message"),
    [("", "empty"), ("[1]", "JSON object"), ('{\n"a": }', "line 2"), ("[" * 100_000, "nested deeper")],
    ids=range(4),
)
def test_bad_json_is_refused_with_the_cause(tmp_path, text, message):
    (tmp_path / "a.json").write_text(text)
    with pytest.raises(InputError, match=message):
        read_json(tmp_path / "a.json")
