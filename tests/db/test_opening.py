import socket
import sqlite3
import subprocess
import sys
from contextlib import closing

import pytest
import sqlalchemy as sa
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from alembic.script import ScriptDirectory

from db import schema, versioning
from db.errors import DataError, StoreError
from db.store import Store
from tests.db.stores import add_run


def execute(path, statement):
    with closing(sqlite3.connect(path, isolation_level=None)) as connection:
        return connection.execute(statement).fetchall()


def test_the_migrations_give_the_schema(store):
    assert ScriptDirectory(str(versioning.MIGRATIONS)).get_current_head() == schema.VERSION
    with store.database.reading() as connection:
        context = MigrationContext.configure(connection, opts={"version_table": schema.VERSION_TABLE})
        assert compare_metadata(context, schema.metadata) == []
        for table in schema.metadata.tables.values():  # Bulk writes rely on the order of the columns.
            stored = sa.inspect(connection).get_columns(table.name)
            assert [column["name"] for column in stored] == table.columns.keys()


def test_a_current_database_opens_under_a_write_lock_and_without_alembic(tmp_path):
    path = tmp_path / "odd #?% name.db" if sys.platform != "win32" else tmp_path / "odd #% name.db"
    script = (
        "import sys; from db.store import Store; "
        "print(len(Store(sys.argv[1], create=True).runs()), 'alembic' in sys.modules)"
    )
    with Store(path, create=True) as store:
        add_run(store)
        with store.database.writing() as connection:
            assert connection.exec_driver_sql("PRAGMA journal_mode").scalar() == "wal"
            assert connection.exec_driver_sql("PRAGMA synchronous").scalar() == 2
            assert subprocess.check_output([sys.executable, "-c", script, path]).split() == [b"1", b"False"]


def test_processes_that_create_a_database_at_once_all_succeed(target):
    script = (
        "import sys, alembic.command; from db.store import Store; from db.records import NewRun; "
        "print(flush=True); input(); Store(sys.argv[1], create=True).start_run(NewRun(cell='a'))"
    )
    command = [sys.executable, "-c", script, target]
    children = [subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) for _ in range(3)]
    for child in children:
        child.stdout.readline()
    for child in children:
        child.stdin.write(b"\n")
        child.stdin.flush()
    for child in children:
        child.communicate()
    assert [child.returncode for child in children] == [0, 0, 0]
    with Store(target) as store:
        assert len(store.runs()) == 3


def test_a_database_in_a_read_only_folder_can_be_read_but_not_written(tmp_path, monkeypatch):
    path = tmp_path / "archive.db"
    with Store(path, create=True) as store:
        add_run(store, "old")
    monkeypatch.setattr("os.access", lambda *_: False)  # Permissions do not bind root.
    with Store(path) as store:
        assert [run.name for run in store.runs()] == ["old"]
        assert list(tmp_path.iterdir()) == [path]
        with pytest.raises(StoreError, match="must be writable"):
            store.annotate("old", "A note")
    with pytest.raises(DataError, match="read-only"):
        Store(path, create=True)


def test_reading_creates_nothing(tmp_path):
    with pytest.raises(DataError, match="does not exist"):
        Store(tmp_path / "typo.db")
    assert list(tmp_path.iterdir()) == []


def newer(path):
    Store(path, create=True).close()
    execute(path, "UPDATE cellbench_version SET version_num = '0999'")


def truncated(path):
    Store(path, create=True).close()
    path.write_bytes(path.read_bytes()[:9000])


def without_a_table(path):
    Store(path, create=True).close()
    execute(path, "DROP TABLE notes")


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (newer, "newer Cellbench"),
        (truncated, "corrupt"),
        (without_a_table, "'notes' is missing"),
        (lambda path: execute(path, "CREATE TABLE runs (id)"), "not a Cellbench database"),
        (lambda path: path.write_text("time,voltage\n" * 100), "not a database"),
        (lambda path: path.write_text("\n"), "not a database"),
    ],
)
def test_an_unusable_file_is_refused_and_left_alone(tmp_path, make, cause):
    path = tmp_path / "other.db"
    make(path)
    before = path.read_bytes()
    with pytest.raises(DataError, match=cause):
        Store(path, create=True)
    assert path.read_bytes() == before
    assert list(tmp_path.iterdir()) == [path]


def test_a_newer_database_is_refused_on_either_backend(store, target):
    with store.database.writing() as connection:
        connection.exec_driver_sql("UPDATE cellbench_version SET version_num = '0999'")
    with pytest.raises(DataError, match="format 999"):
        Store(target)


def test_an_sqlite_url_names_the_same_file(tmp_path):
    with Store(f"sqlite:///{tmp_path / 'a.db'}", create=True) as store:
        add_run(store, "dst")
    with Store(tmp_path / "a.db") as store:
        assert store.run("dst").number == 1


@pytest.mark.parametrize(
    "address",
    [
        "mysql://lab:hunter2@127.0.0.1/lab",
        "postgresql://lab:a@hunter2@127.0.0.1/lab",
        "postgresql://lab:hunter2@127.0.0.1:port/lab",
        "postgresql:/lab:hunter2@127.0.0.1/lab",
    ],
)
def test_a_bad_url_is_refused_without_its_password(address):
    with pytest.raises(DataError) as refusal:
        Store(address)
    assert "hunter2" not in str(refusal.value)


@pytest.mark.full
def test_text_survives_a_server_database_with_no_encoding(postgres_server):
    import psycopg

    with psycopg.connect(f"{postgres_server}/postgres", autocommit=True) as connection:
        connection.execute("CREATE DATABASE bare ENCODING 'SQL_ASCII' TEMPLATE template0")
    with Store(f"{postgres_server}/bare", create=True) as store:
        assert add_run(store, "25 °C").name == "25 °C"


@pytest.mark.full
def test_a_server_that_is_down_or_refuses_is_named_without_the_password(postgres_server):
    with socket.socket() as not_listening:
        not_listening.bind(("127.0.0.1", 0))
        for port in (not_listening.getsockname()[1], postgres_server.rpartition(":")[2]):
            with pytest.raises(StoreError, match=f"127.0.0.1:{port}") as failure:
                Store(f"postgresql://lab:hunter2@127.0.0.1:{port}/postgres?password=hunter2")
            assert "hunter2" not in str(failure.value)
