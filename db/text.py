"""Reading text files however they were saved, and writing files whole or not at all."""

import codecs
import locale
import os
import re
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from db.errors import DataError

MEGABYTE = 1_000_000

_SNIFFED_BYTES = 4096
_BYTE_ORDER_MARKS = (  # UTF-32 comes first because its little-endian mark starts with that of UTF-16.
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NOT_ASCII = re.compile(rb"[\x80-\xff]+")
_MAX_ACCENTS_IN_A_ROW = 3
_VOLTAGE_IN_GBK = "电压".encode("gbk")
_BINARY = re.compile(r"[\x00-\x08\x0e-\x19\x1c-\x1f]")


def read_bytes(path: str | Path, max_bytes: int) -> bytes:
    """The content of a file or a pipe. A file that is too large is refused unread."""
    path = Path(path)
    try:
        if path.is_dir():
            raise DataError(f"{path}: this is a folder, not a file")
        with path.open("rb") as file:
            size = os.fstat(file.fileno()).st_size
            if size <= max_bytes:
                content = file.read(size or max_bytes + 1)  # A pipe has no size.
                if len(content) <= max_bytes:
                    return content
    except FileNotFoundError:
        raise DataError(f"{path}: no such file") from None
    except OSError as error:
        raise DataError(f"{path}: cannot be read: {error.strerror}") from error
    raise DataError(f"{path}: the file is larger than the limit of {max_bytes / MEGABYTE:g} MB")


def read_text(path: str | Path, max_bytes: int) -> str:
    """The text of a file, without a byte-order mark and with every line ending as a line feed."""
    return decode(read_bytes(path, max_bytes), str(path))


def decode(content: bytes, source: str) -> str:
    """Text from UTF-8, UTF-16, UTF-32 or a legacy code page. What cannot be told becomes U+FFFD."""
    encoding = _wide_encoding(content)
    start = content[:_SNIFFED_BYTES].decode(encoding or "latin-1", errors="replace").rstrip("\x00")
    if len(_BINARY.findall(start)) > 2 + len(start) // 50:  # Some cyclers write a stray NUL.
        raise DataError(f"{source}: this is a binary file, not text")
    try:
        text = content.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            raise DataError(f"{source}: the {encoding.upper()} text is damaged or cut short") from error
        text = _decode_legacy(content.removeprefix(codecs.BOM_UTF8))
    text = text.lstrip("\ufeff").rstrip("\x00\x1a")  # Padding after a crash, and the DOS end-of-file mark.
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text


def _decode_legacy(content: bytes) -> str:
    if _VOLTAGE_IN_GBK in content:  # Chinese cyclers write their headers in this code page.
        return content.decode("gb18030", errors="replace")
    with suppress(UnicodeDecodeError, LookupError):
        return content.decode(locale.getencoding())
    return _NOT_ASCII.sub(_decode_run, content).decode()


def _decode_run(run: re.Match[bytes]) -> bytes:
    """As UTF-8. Western text has a few accents in a row, where other scripts have whole words."""
    with suppress(UnicodeDecodeError):
        return run[0].decode().encode()
    return (
        run[0]
        .decode("cp1252" if len(run[0]) <= _MAX_ACCENTS_IN_A_ROW else "ascii", errors="replace")
        .encode()
    )


def _wide_encoding(content: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if content.startswith(mark):
            return encoding
    start = content[:_SNIFFED_BYTES]
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 > 4 * min(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def is_writable(path: Path) -> bool:
    """Whether the file, if there is one, and its folder may be changed."""
    return all(os.access(each, os.W_OK) for each in (path, path.resolve().parent) if each.exists())


def starts_with(path: Path, heading: str) -> bool:
    with path.open("rb") as file:
        return file.read(len(heading.encode())) == heading.encode()


def check_replaceable(path: str | Path, noun: str, is_such: Callable[[Path], bool]) -> None:
    """A new file may replace an old one of its kind, but a slip of `-o` must not cost anything else."""
    _check_writable(path)
    if Path(path).exists() and Path(path).stat().st_size and not is_such(Path(path)):
        raise DataError(f"{path} exists and is not {noun}, so it is left alone. Choose another name")


def _check_writable(path: str | Path) -> None:
    if Path(path).exists() and not Path(path).is_file():
        raise DataError(f"{path}: cannot be written: it is a folder or a device, not a file")
    if not Path(path).parent.is_dir():
        raise DataError(f"{path}: cannot be written: there is no folder {Path(path).parent}")
    if not is_writable(Path(path)):
        raise DataError(f"{path}: cannot be written: it or its folder is read-only")


@contextmanager
def write_atomically(path: str | Path) -> Iterator[Path]:
    """A temporary file that takes the place of `path` if the block ends without an error."""
    _check_writable(path)
    target = Path(path).resolve()
    temporary = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        temporary.touch(exist_ok=False)
    except OSError as error:
        raise DataError(f"{path}: cannot be written: {error.strerror}") from error
    try:
        yield temporary
        with temporary.open("r+b") as file:
            os.fsync(file.fileno())
        temporary.replace(target)
    finally:
        temporary.unlink(missing_ok=True)
