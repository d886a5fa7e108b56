"""How large a file may be. Packed files are measured before any library unpacks them."""

import re
import struct
import zipfile
import zlib

from db.errors import DataError
from db.text import MEGABYTE

MAX_BYTES = 500 * MEGABYTE
MAX_ROWS = 10_000_000
MAX_COLUMNS = 2_000
MAX_SHEET_CELLS = 50_000_000

_MATLAB_HEADER_BYTES = 128
_MATLAB_COMPRESSED = 15
_FAR_COLUMN = re.compile(rb'<c r="([A-Z]{2,3})\d')
_FAR_ROW = re.compile(rb'<row r="(\d{5,10})"')


def check_unpacked(size: int, source: str) -> None:
    if size > MAX_BYTES:
        raise DataError(
            f"{source}: unpacked, the file is larger than the limit of {MAX_BYTES / MEGABYTE:g} MB"
        )


def check_rows(count: int, source: str) -> None:
    if count > MAX_ROWS:
        raise DataError(f"{source}: the file has more rows than the limit of {MAX_ROWS:,}")


def check_archive(archive: zipfile.ZipFile, source: str) -> None:
    """Reads every member through, which exposes one that understates its size."""
    check_unpacked(sum(member.file_size for member in archive.infolist()), source)
    for member in archive.infolist():
        width, height = 26, 10_000
        with archive.open(member) as file:
            while block := file.read(16 * MEGABYTE):
                width = max([width, *map(_column_number, set(_FAR_COLUMN.findall(block)))])
                height = max([height, *map(int, _FAR_ROW.findall(block))])
        if width * height > MAX_SHEET_CELLS:  # Memory goes to the whole rectangle, however empty it is.
            raise DataError(f"{source}: a sheet spans more than the limit of {MAX_SHEET_CELLS:,} cells")


def check_matlab(content: bytes, source: str) -> None:
    """Adds up the sizes that the variables declare."""
    tag = struct.Struct("<II" if content[126:128] == b"IM" else ">II")
    position, total = _MATLAB_HEADER_BYTES, 0
    while position + tag.size <= len(content):
        kind, size = tag.unpack_from(content, position)
        position += tag.size
        if kind == _MATLAB_COMPRESSED:
            total += tag.unpack(
                zlib.decompressobj().decompress(content[position : position + 1024], tag.size)
            )[1]
        position += size
        check_unpacked(total, source)


def _column_number(letters: bytes) -> int:
    return sum((letter - ord("A") + 1) * 26**place for place, letter in enumerate(reversed(letters)))
