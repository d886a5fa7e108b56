import sys

import pytest

from db import extras
from db.errors import DataError
from db.text import read_text, write_atomically

TEXT = "Température = 25 °C\nµ = 1\n"


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
def test_text_reads_the_same_however_it_was_saved(tmp_path, encoding, ending):
    (tmp_path / "a").write_bytes(TEXT.replace("\n", ending).encode(encoding))
    assert read_text(tmp_path / "a", 1000) == TEXT


def test_one_legacy_byte_does_not_garble_the_rest(tmp_path):
    (tmp_path / "a").write_bytes("Café".encode() + b" 25 \xb0C")
    assert read_text(tmp_path / "a", 1000) == "Café 25 °C"


@pytest.mark.parametrize(
    ("content", "cause"),
    [(b"x" * 1001, "larger than the limit"), (bytes(range(256)), "binary"), (b"\xff\xfea\x00b", "cut short")],
)
def test_unusable_files_are_refused_with_the_cause(tmp_path, content, cause):
    (tmp_path / "a").write_bytes(content)
    with pytest.raises(DataError, match=cause):
        read_text(tmp_path / "a", 1000)


def test_missing_files_and_folders_are_named(tmp_path):
    with pytest.raises(DataError, match="absent: no such file"):
        read_text(tmp_path / "absent", 1000)
    with pytest.raises(DataError, match="folder"):
        read_text(tmp_path, 1000)


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path):
    def write_half():
        with write_atomically(tmp_path / "a") as temporary:
            temporary.write_text("half")
            raise KeyboardInterrupt

    (tmp_path / "a").write_text("old")
    with pytest.raises(KeyboardInterrupt):
        write_half()
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("a", "old")]


def test_a_read_only_file_is_not_replaced(tmp_path, monkeypatch):
    path = tmp_path / "kept"
    path.write_text("old")
    monkeypatch.setattr("os.access", lambda each, _: each != path)  # Permissions do not bind root.
    with pytest.raises(DataError, match="read-only"), write_atomically(path) as temporary:
        temporary.write_text("new")
    assert path.read_text() == "old"


def test_a_missing_extra_gives_the_install_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(DataError, match=r'pip install "cellbench\[parquet\]"'):
        extras.require("pyarrow", extra="parquet")
