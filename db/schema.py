"""The tables. A change here needs a migration in db/migrations/versions, and a new VERSION."""

from typing import Any

import sqlalchemy as sa
from sqlalchemy import Boolean, Column, Double, Integer, LargeBinary, Table

from db.columns import Json, Real, Text, Utc, Whole

VERSION = "0001"
VERSION_TABLE = "cellbench_version"

SCORES = ("rmse_points", "mae_points", "max_error_points", "converge_s", "voltage_rmse_v")
BAND_SCORES = ("coverage", "band_points")
SAMPLE_SIGNALS = ("current_a", "voltage_v", "temperature_c", "ambient_c", "charge_ah", "soc_reference")
TRACK_SIGNALS = ("soc", "soc_std", "voltage_v", "soc_reference", "error")

metadata = sa.MetaData()


def _required(name: str, kind: Any, **options: Any) -> Column[Any]:
    return Column(name, kind, nullable=False, **options)


def _owner(name: str, target: str, **options: Any) -> Column[int]:
    return Column(name, Integer, sa.ForeignKey(target, ondelete="CASCADE"), nullable=False, **options)


def _series(name: str, owner: str, position: str, *columns: Column[Any]) -> Table:
    """A long table, clustered by its owner. It has no foreign key, which would be checked for each row."""
    key = (Column(part, Integer, primary_key=True, autoincrement=False) for part in (owner, position))
    return Table(name, metadata, *key, *columns, sqlite_with_rowid=False)


def _blocks(name: str, owner: str, signals: tuple[str, ...]) -> Table:
    extremes = [f"{end}_{signal}" for signal in ("time_s", *signals) for end in ("min", "max")]
    return _series(name, owner, "block", *(Column(extreme, Double) for extreme in extremes))


campaigns = Table("campaigns", metadata, Column("name", Text, primary_key=True), _required("created_at", Utc))

cells = Table("cells", metadata, Column("name", Text, primary_key=True), _required("created_at", Utc))

runs = Table(
    "runs",
    metadata,
    Column("number", Integer, primary_key=True),
    _required("uuid", Text, unique=True),
    Column("name", Text, unique=True),
    Column("campaign", Text, sa.ForeignKey("campaigns.name"), index=True),
    Column("cell", Text, sa.ForeignKey("cells.name"), index=True),
    Column("channel", Text),
    Column("sequence", Text),
    Column("temperature_c", Real),
    Column("capacity_ah", Real),
    _required("source", Text),
    _required("simulated", Boolean),
    _required("outcome", Text),
    Column("reason", Text),
    _required("started_at", Utc),
    Column("ended_at", Utc),
    _required("updated_at", Utc),
    Column("anchor", Text),
    Column("fingerprint", Text, index=True),
    _required("sample_count", Whole),
    Column("first_time_s", Real),
    Column("last_time_s", Real),
    Column("measured_capacity_ah", Real),
    Column("resistance_ohm", Real),
    # Hidden from readers while it is being written in chunks.
    _required("pending", Boolean),
    # Counts the recording bench's writes, so that an older copy never replaces a newer one.
    _required("revision", Whole),
    # Drawn anew at any change to the run or its parts. A copy keeps the last that it saw, to skip the run.
    _required("change_mark", Text),
    Column("synced_mark", Text),
    Column("synced_at", Utc),
    Column("origin", Text),
    _required("status", Json),
    Column("checkpoint", Json),
)

# Apart from the run, because SQLite rewrites a whole row at each heartbeat and a profile can be large.
provenance = Table(
    "provenance", metadata, _owner("run", "runs.number", primary_key=True), _required("document", Json)
)

samples = _series(
    "samples",
    "run",
    "sample_index",
    _required("time_s", Double),
    Column("unix_time_s", Double),
    _required("step_count", Integer),
    Column("current_a", Double),
    Column("voltage_v", Double),
    Column("temperature_c", Double),
    Column("ambient_c", Double),
    Column("charge_ah", Double),
    Column("energy_wh", Double),
    Column("soc_reference", Double),
)

sample_blocks = _blocks("sample_blocks", "run", SAMPLE_SIGNALS)

steps = Table(
    "steps",
    metadata,
    _owner("run", "runs.number", primary_key=True),
    Column("step_count", Whole, primary_key=True),
    Column("step_id", Whole),
    Column("cycle_count", Whole),
    Column("kind", Text),
    Column("text", Text),
    _required("start_s", Real),
    Column("end_s", Real),
    Column("end_reason", Text),
)

events = Table(
    "events",
    metadata,
    Column("id", Integer, primary_key=True),
    _required("uuid", Text),
    _owner("run", "runs.number"),
    _required("time_s", Real),
    Column("unix_time_s", Real),
    _required("level", Text),
    _required("kind", Text),
    _required("message", Text),
    sa.UniqueConstraint("run", "uuid"),
)

notes = Table(
    "notes",
    metadata,
    _owner("run", "runs.number", primary_key=True),
    Column("uuid", Text, primary_key=True),
    _required("created_at", Utc),
    _required("text", Text),
)

tags = Table(
    "tags",
    metadata,
    _owner("run", "runs.number", primary_key=True),
    Column("tag", Text, primary_key=True),
    # A removed tag keeps its row, so that the removal can be synced.
    _required("removed", Boolean),
    _required("changed_at", Utc),
)

requests = Table(
    "requests",
    metadata,
    Column("id", Integer, primary_key=True),
    _owner("run", "runs.number"),
    _required("request", Text),
    _required("who", Text),
)

comparisons = Table(
    "comparisons",
    metadata,
    Column("id", Integer, primary_key=True),
    _required("uuid", Text, unique=True),
    _owner("run", "runs.number", index=True),
    _required("kind", Text),
    _required("created_at", Utc),
    _required("pending", Boolean),
    Column("sweep", Text),
    Column("key", Text),
    _required("start_index", Whole),
    Column("initial_soc", Real),
    Column("initial_error", Real),
    _required("faults", Json),
    Column("capacity_ah", Real),
    _required("capacity_basis", Text),
    _required("own_reference", Boolean),
    _required("lineup", Json),
    sa.UniqueConstraint("sweep", "key", "run"),
)

tracks = Table(
    "tracks",
    metadata,
    Column("id", Integer, primary_key=True),
    _owner("comparison", "comparisons.id"),
    _required("label", Text),
    _required("method", Text),
    _required("trained_on", Boolean),
    Column("failure", Text),
    *(Column(score, Real) for score in SCORES + BAND_SCORES),
    _required("next_index", Whole),
    _required("parameter_names", Json),
    _required("settings", Json),
    _required("warnings", Json),
    _required("scores", Json),
    _required("final_parameters", Json),
    sa.UniqueConstraint("comparison", "label"),
)

estimates = _series(
    "estimates",
    "track",
    "sample_index",
    Column("soc", Double),
    Column("soc_std", Double),
    Column("voltage_v", Double),
    # Filled only where the comparison has `own_reference`.
    Column("soc_reference", Double),
    # Little-endian doubles, in the order of the track's `parameter_names`.
    Column("parameters", LargeBinary),
)

estimate_blocks = _blocks("estimate_blocks", "track", TRACK_SIGNALS)

capacities = Table(
    "capacities",
    metadata,
    _owner("run", "runs.number", primary_key=True),
    Column("position", Integer, primary_key=True),
    *(_required(name, Real) for name in ("start_s", "end_s", "capacity_ah", "energy_wh", "current_a")),
    _required("end_voltage_v", Real),
    Column("temperature_c", Real),
)

resistances = Table(
    "resistances",
    metadata,
    _owner("run", "runs.number", primary_key=True),
    Column("position", Integer, primary_key=True),
    *(_required(name, Real) for name in ("start_s", "after_s", "resistance_ohm", "current_a")),
    Column("soc", Real),
    Column("temperature_c", Real),
)
