"""Any supported file as rows of cells. The kind of file is told from its first bytes."""

import csv
import gzip
import io
import re
import tempfile
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from itertools import chain, islice
from pathlib import Path
from typing import Any

import numpy as np

from db import extras
from db.errors import DataError
from db.importing import limits
from db.text import MEGABYTE, decode

Row = Sequence[Any]

_DELIMITERS = ("\t", ";", ",", "|", " ")
_MAX_BREAKS_IN_CELL = 5
_MAX_SPACED_LINE = 10_000
_SPACED_FIELD = re.compile(r'"[^"]*"|\S+(?: [(\[]\S+[)\]])?')
_UNREADABLE = {
    b"BIO-LOGIC MODULAR FILE": "a binary BioLogic file; export it as text from EC-Lab or BT-Lab",
    b"\x00\x01\x00\x00Standard Jet": "an Arbin database; export it as a workbook or CSV from MITS Pro",
    b"MATLAB 7.3": "a MATLAB 7.3 file; save it again with -v7",
    b"SQLite format 3": "a database, not a cycler's file; `cellbench sync` copies runs between databases",
}


@dataclass(frozen=True)
class Sheet:
    """`readings` are the ways to split the sheet into rows: for text, one for each delimiter."""

    kind: str
    readings: Sequence[Callable[[], Iterator[Row]]]
    name: str = ""
    ends_mid_line: bool = False


def open_sheets(content: bytes, source: str) -> list[Sheet]:
    if content.startswith(b"\x1f\x8b"):
        with _damage_reported(source, "gzip"), gzip.open(io.BytesIO(content)) as file:
            content = file.read(limits.MAX_BYTES + 1)
        limits.check_unpacked(len(content), source)
    for start, cause in _UNREADABLE.items():
        if content.startswith(start):
            raise DataError(f"{source}: this is {cause}")
    for start, kind, opener in (
        (b"PK\x03\x04", "workbook or zip", _archive),
        (b"\xd0\xcf\x11\xe0", "workbook", _workbook),
        (b"MATLAB 5.0", "MATLAB", _matlab),
        (b"PAR1", "Parquet", _parquet),
        (b"NEWARE", "Neware", partial(_neware, suffix="nda")),
    ):
        if content.startswith(start) and (kind != "Neware" or b"\x00" in content[:100]):
            with _damage_reported(source, kind):
                return opener(content, source)
    return _text(content, source)


@contextmanager
def _damage_reported(source: str, kind: str) -> Iterator[None]:
    """Parsers of binary formats fail on damaged files with errors of every type."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except DataError:
        raise
    except Exception as error:
        raise DataError(f"{source}: this {kind} file is damaged, cut short or encrypted ({error})") from error


def _text(content: bytes, source: str) -> list[Sheet]:
    text = decode(content, source)
    if not text or text.isspace():
        raise DataError(f"{source}: the file is empty")
    limits.check_rows(text.count("\n"), source)
    readings = [partial(_split, text, delimiter, source) for delimiter in _DELIMITERS]
    return [Sheet("text", readings, ends_mid_line=not text.endswith("\n"))]


def _lines(text: str, source: str) -> Iterator[str]:
    start = 0
    while start < len(text):
        end = len(text) if len(text) - start <= MEGABYTE else text.rfind("\n", start, start + MEGABYTE)
        if end < 0:
            raise DataError(f"{source}: a line is longer than the limit of 1 MB")
        yield from text[start:end].split("\n")
        start = end + 1


def _split(text: str, delimiter: str, source: str) -> Iterator[Row]:
    """A row for each line, so that rows can be numbered as lines."""
    lines = _lines(text, source)
    for line in lines:
        if delimiter == " ":
            yield _SPACED_FIELD.findall(line[:_MAX_SPACED_LINE])
        elif '"' not in line:
            yield line.split(delimiter, limits.MAX_COLUMNS)
        elif (row := _quoted_row(line, delimiter)) is not None:
            yield row
        else:
            yield from _rows_with_line_breaks([line, *islice(lines, _MAX_BREAKS_IN_CELL)], delimiter)


def _quoted_row(line: str, delimiter: str) -> Row | None:
    """None if a quote is left open."""
    try:
        row = next(csv.reader([line + "\n"], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return line.split(delimiter)
    return None if row and row[-1].endswith("\n") else row


def _rows_with_line_breaks(lines: list[str], delimiter: str) -> Iterator[Row]:
    """Joins the lines of a quoted cell. A quote that does not close soon is a stray one, and is ignored."""
    while lines:
        joined = (_quoted_row(" ".join(lines[:count]), delimiter) for count in range(1, len(lines) + 1))
        closed = ((extra, row) for extra, row in enumerate(joined) if row is not None)
        extra, row = next(closed, (0, lines[0].split(delimiter)))
        yield from [row, *[()] * extra]
        del lines[: extra + 1]


def _archive(content: bytes, source: str) -> list[Sheet]:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        limits.check_archive(archive, source)
        names = [name for name in archive.namelist() if not name.endswith("/") and "__MACOSX" not in name]
        if "data.ndc" in names:
            return _neware(content, source, "ndax")
        if "content.xml" in names or any(name.startswith("xl/") for name in names):
            return _workbook(content, source)
        if len(names) != 1:
            raise DataError(f"{source}: this archive holds {len(names)} files; unpack it and import those")
        return _text(archive.read(names[0]), source)


def _workbook(content: bytes, source: str) -> list[Sheet]:
    from python_calamine import CalamineWorkbook, SheetTypeEnum

    workbook = CalamineWorkbook.from_filelike(io.BytesIO(content))

    def rows(name: str) -> Iterator[Row]:
        with _damage_reported(source, "workbook"):
            return iter(workbook.get_sheet_by_name(name).to_python(skip_empty_area=False))

    names = [sheet.name for sheet in workbook.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    return [Sheet("workbook", [partial(rows, name)], name) for name in names]


def _from_columns(kind: str, columns: Mapping[str, Iterable[Any]], name: str = "") -> Sheet:
    return Sheet(kind, [lambda: chain([list(columns)], zip(*columns.values(), strict=True))], name)


def _matlab(content: bytes, source: str) -> list[Sheet]:
    from scipy.io import loadmat

    limits.check_matlab(content, source)
    sheets = []
    structs = [("", loadmat(io.BytesIO(content), simplify_cells=True))]
    for name, struct in structs:
        structs.extend((key, value) for key, value in struct.items() if isinstance(value, dict))
        vectors = {key: v for key, v in struct.items() if isinstance(v, np.ndarray) and v.ndim == 1}
        length = max(map(len, vectors.values()), default=0)
        limits.check_rows(length, source)
        if length:
            columns = {key: vector.tolist() for key, vector in vectors.items() if len(vector) == length}
            sheets.append(_from_columns("MATLAB", columns, name))
    return sheets


def _parquet(content: bytes, source: str) -> list[Sheet]:
    file = extras.require("pyarrow.parquet", extra="parquet").ParquetFile(io.BytesIO(content))
    limits.check_rows(file.metadata.num_rows, source)
    groups = map(file.metadata.row_group, range(file.num_row_groups))
    limits.check_unpacked(sum(group.total_byte_size for group in groups), source)

    def rows() -> Iterator[Row]:
        yield file.schema_arrow.names
        batches = file.iter_batches()
        while True:
            with _damage_reported(source, "Parquet"):
                columns = [column.to_pylist() for column in next(batches, ())]
            if not columns:
                return
            yield from zip(*columns, strict=True)

    return [Sheet("Parquet", [rows])]


def _neware(content: bytes, source: str, suffix: str) -> list[Sheet]:
    neware = extras.require("NewareNDA", extra="neware")
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        copy = Path(folder, f"data.{suffix}")  # The library goes by the extension.
        copy.write_bytes(content)
        frame = neware.read(str(copy), log_level="CRITICAL")
    frame = frame.rename(columns={"Step": "Step Count"})
    return [_from_columns(suffix, {name: frame[name].tolist() for name in frame.columns})]
