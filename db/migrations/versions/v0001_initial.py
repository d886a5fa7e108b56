"""The first schema."""

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None


def upgrade() -> None:
    _create_runs()
    _create_parts_of_runs()
    _create_annotations()
    _create_samples()
    _create_comparisons()
    _create_estimates()
    _create_health()


def _create_runs() -> None:
    op.create_table(
        "campaigns",
        sa.Column("name", sa.Text, nullable=False),
        sa.Column("created_at", sa.DateTime, nullable=False),
        sa.PrimaryKeyConstraint("name"),
    )
    op.create_table(
        "cells",
        sa.Column("name", sa.Text, nullable=False),
        sa.Column("created_at", sa.DateTime, nullable=False),
        sa.PrimaryKeyConstraint("name"),
    )
    op.create_table(
        "runs",
        sa.Column("number", sa.Integer, nullable=False),
        sa.Column("uuid", sa.Text, nullable=False),
        sa.Column("name", sa.Text),
        sa.Column("campaign", sa.Text),
        sa.Column("cell", sa.Text),
        sa.Column("channel", sa.Text),
        sa.Column("sequence", sa.Text),
        sa.Column("temperature_c", sa.Double),
        sa.Column("capacity_ah", sa.Double),
        sa.Column("source", sa.Text, nullable=False),
        sa.Column("simulated", sa.Boolean, nullable=False),
        sa.Column("outcome", sa.Text, nullable=False),
        sa.Column("reason", sa.Text),
        sa.Column("started_at", sa.DateTime, nullable=False),
        sa.Column("ended_at", sa.DateTime),
        sa.Column("updated_at", sa.DateTime, nullable=False),
        sa.Column("anchor", sa.Text),
        sa.Column("fingerprint", sa.Text),
        sa.Column("sample_count", sa.BigInteger, nullable=False),
        sa.Column("first_time_s", sa.Double),
        sa.Column("last_time_s", sa.Double),
        sa.Column("measured_capacity_ah", sa.Double),
        sa.Column("resistance_ohm", sa.Double),
        sa.Column("pending", sa.Boolean, nullable=False),
        sa.Column("revision", sa.BigInteger, nullable=False),
        sa.Column("change_mark", sa.Text, nullable=False),
        sa.Column("synced_mark", sa.Text),
        sa.Column("synced_at", sa.DateTime),
        sa.Column("origin", sa.Text),
        sa.Column("status", sa.Text, nullable=False),
        sa.Column("checkpoint", sa.Text),
        sa.ForeignKeyConstraint(["campaign"], ["campaigns.name"]),
        sa.ForeignKeyConstraint(["cell"], ["cells.name"]),
        sa.PrimaryKeyConstraint("number"),
        sa.UniqueConstraint("name"),
        sa.UniqueConstraint("uuid"),
    )
    op.create_index("ix_runs_campaign", "runs", ["campaign"])
    op.create_index("ix_runs_cell", "runs", ["cell"])
    op.create_index("ix_runs_fingerprint", "runs", ["fingerprint"])


def _create_parts_of_runs() -> None:
    op.create_table(
        "provenance",
        sa.Column("run", sa.Integer, nullable=False),
        sa.Column("document", sa.Text, nullable=False),
        sa.ForeignKeyConstraint(["run"], ["runs.number"], ondelete="CASCADE"),
        sa.PrimaryKeyConstraint("run"),
    )
    op.create_table(
        "steps",
        sa.Column("run", sa.Integer, nullable=False),
        sa.Column("step_count", sa.BigInteger, nullable=False),
        sa.Column("step_id", sa.BigInteger),
        sa.Column("cycle_count", sa.BigInteger),
        sa.Column("kind", sa.Text),
        sa.Column("text", sa.Text),
        sa.Column("start_s", sa.Double, nullable=False),
        sa.Column("end_s", sa.Double),
        sa.Column("end_reason", sa.Text),
        sa.ForeignKeyConstraint(["run"], ["runs.number"], ondelete="CASCADE"),
        sa.PrimaryKeyConstraint("run", "step_count"),
    )
    op.create_table(
        "events",
        sa.Column("id", sa.Integer, nullable=False),
        sa.Column("uuid", sa.Text, nullable=False),
        sa.Column("run", sa.Integer, nullable=False),
        sa.Column("time_s", sa.Double, nullable=False),
        sa.Column("unix_time_s", sa.Double),
        sa.Column("level", sa.Text, nullable=False),
        sa.Column("kind", sa.Text, nullable=False),
        sa.Column("message", sa.Text, nullable=False),
        sa.ForeignKeyConstraint(["run"], ["runs.number"], ondelete="CASCADE"),
        sa.PrimaryKeyConstraint("id"),
        sa.UniqueConstraint("run", "uuid"),
    )


def _create_annotations() -> None:
    op.create_table(
        "notes",
        sa.Column("run", sa.Integer, nullable=False),
        sa.Column("uuid", sa.Text, nullable=False),
        sa.Column("created_at", sa.DateTime, nullable=False),
        sa.Column("text", sa.Text, nullable=False),
        sa.ForeignKeyConstraint(["run"], ["runs.number"], ondelete="CASCADE"),
        sa.PrimaryKeyConstraint("run", "uuid"),
    )
    op.create_table(
        "tags",
        sa.Column("run", sa.Integer, nullable=False),
        sa.Column("tag", sa.Text, nullable=False),
        sa.Column("removed", sa.Boolean, nullable=False),
        sa.Column("changed_at", sa.DateTime, nullable=False),
        sa.ForeignKeyConstraint(["run"], ["runs.number"], ondelete="CASCADE"),
        sa.PrimaryKeyConstraint("run", "tag"),
    )
    op.create_table(
        "requests",
        sa.Column("id", sa.Integer, nullable=False),
        sa.Column("run", sa.Integer, nullable=False),
        sa.Column("request", sa.Text, nullable=False),
        sa.Column("who", sa.Text, nullable=False),
        sa.ForeignKeyConstraint(["run"], ["runs.number"], ondelete="CASCADE"),
        sa.PrimaryKeyConstraint("id"),
    )


def _create_samples() -> None:
    op.create_table(
        "samples",
        sa.Column("run", sa.Integer, autoincrement=False, nullable=False),
        sa.Column("sample_index", sa.Integer, autoincrement=False, nullable=False),
        sa.Column("time_s", sa.Double, nullable=False),
        sa.Column("unix_time_s", sa.Double),
        sa.Column("step_count", sa.Integer, nullable=False),
        sa.Column("current_a", sa.Double),
        sa.Column("voltage_v", sa.Double),
        sa.Column("temperature_c", sa.Double),
        sa.Column("ambient_c", sa.Double),
        sa.Column("charge_ah", sa.Double),
        sa.Column("energy_wh", sa.Double),
        sa.Column("soc_reference", sa.Double),
        sa.PrimaryKeyConstraint("run", "sample_index"),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "sample_blocks",
        sa.Column("run", sa.Integer, autoincrement=False, nullable=False),
        sa.Column("block", sa.Integer, autoincrement=False, nullable=False),
        sa.Column("min_time_s", sa.Double),
        sa.Column("max_time_s", sa.Double),
        sa.Column("min_current_a", sa.Double),
        sa.Column("max_current_a", sa.Double),
        sa.Column("min_voltage_v", sa.Double),
        sa.Column("max_voltage_v", sa.Double),
        sa.Column("min_temperature_c", sa.Double),
        sa.Column("max_temperature_c", sa.Double),
        sa.Column("min_ambient_c", sa.Double),
        sa.Column("max_ambient_c", sa.Double),
        sa.Column("min_charge_ah", sa.Double),
        sa.Column("max_charge_ah", sa.Double),
        sa.Column("min_soc_reference", sa.Double),
        sa.Column("max_soc_reference", sa.Double),
        sa.PrimaryKeyConstraint("run", "block"),
        sqlite_with_rowid=False,
    )


def _create_comparisons() -> None:
    op.create_table(
        "comparisons",
        sa.Column("id", sa.Integer, nullable=False),
        sa.Column("uuid", sa.Text, nullable=False),
        sa.Column("run", sa.Integer, nullable=False),
        sa.Column("kind", sa.Text, nullable=False),
        sa.Column("created_at", sa.DateTime, nullable=False),
        sa.Column("pending", sa.Boolean, nullable=False),
        sa.Column("sweep", sa.Text),
        sa.Column("key", sa.Text),
        sa.Column("start_index", sa.BigInteger, nullable=False),
        sa.Column("initial_soc", sa.Double),
        sa.Column("initial_error", sa.Double),
        sa.Column("faults", sa.Text, nullable=False),
        sa.Column("capacity_ah", sa.Double),
        sa.Column("capacity_basis", sa.Text, nullable=False),
        sa.Column("own_reference", sa.Boolean, nullable=False),
        sa.Column("lineup", sa.Text, nullable=False),
        sa.ForeignKeyConstraint(["run"], ["runs.number"], ondelete="CASCADE"),
        sa.PrimaryKeyConstraint("id"),
        sa.UniqueConstraint("sweep", "key", "run"),
        sa.UniqueConstraint("uuid"),
    )
    op.create_index("ix_comparisons_run", "comparisons", ["run"])
    op.create_table(
        "tracks",
        sa.Column("id", sa.Integer, nullable=False),
        sa.Column("comparison", sa.Integer, nullable=False),
        sa.Column("label", sa.Text, nullable=False),
        sa.Column("method", sa.Text, nullable=False),
        sa.Column("trained_on", sa.Boolean, nullable=False),
        sa.Column("failure", sa.Text),
        sa.Column("rmse_points", sa.Double),
        sa.Column("mae_points", sa.Double),
        sa.Column("max_error_points", sa.Double),
        sa.Column("converge_s", sa.Double),
        sa.Column("voltage_rmse_v", sa.Double),
        sa.Column("coverage", sa.Double),
        sa.Column("band_points", sa.Double),
        sa.Column("next_index", sa.BigInteger, nullable=False),
        sa.Column("parameter_names", sa.Text, nullable=False),
        sa.Column("settings", sa.Text, nullable=False),
        sa.Column("warnings", sa.Text, nullable=False),
        sa.Column("scores", sa.Text, nullable=False),
        sa.Column("final_parameters", sa.Text, nullable=False),
        sa.ForeignKeyConstraint(["comparison"], ["comparisons.id"], ondelete="CASCADE"),
        sa.PrimaryKeyConstraint("id"),
        sa.UniqueConstraint("comparison", "label"),
    )


def _create_estimates() -> None:
    op.create_table(
        "estimates",
        sa.Column("track", sa.Integer, autoincrement=False, nullable=False),
        sa.Column("sample_index", sa.Integer, autoincrement=False, nullable=False),
        sa.Column("soc", sa.Double),
        sa.Column("soc_std", sa.Double),
        sa.Column("voltage_v", sa.Double),
        sa.Column("soc_reference", sa.Double),
        sa.Column("parameters", sa.LargeBinary),
        sa.PrimaryKeyConstraint("track", "sample_index"),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "estimate_blocks",
        sa.Column("track", sa.Integer, autoincrement=False, nullable=False),
        sa.Column("block", sa.Integer, autoincrement=False, nullable=False),
        sa.Column("min_time_s", sa.Double),
        sa.Column("max_time_s", sa.Double),
        sa.Column("min_soc", sa.Double),
        sa.Column("max_soc", sa.Double),
        sa.Column("min_soc_std", sa.Double),
        sa.Column("max_soc_std", sa.Double),
        sa.Column("min_voltage_v", sa.Double),
        sa.Column("max_voltage_v", sa.Double),
        sa.Column("min_soc_reference", sa.Double),
        sa.Column("max_soc_reference", sa.Double),
        sa.Column("min_error", sa.Double),
        sa.Column("max_error", sa.Double),
        sa.PrimaryKeyConstraint("track", "block"),
        sqlite_with_rowid=False,
    )


def _create_health() -> None:
    op.create_table(
        "capacities",
        sa.Column("run", sa.Integer, nullable=False),
        sa.Column("position", sa.Integer, nullable=False),
        sa.Column("start_s", sa.Double, nullable=False),
        sa.Column("end_s", sa.Double, nullable=False),
        sa.Column("capacity_ah", sa.Double, nullable=False),
        sa.Column("energy_wh", sa.Double, nullable=False),
        sa.Column("current_a", sa.Double, nullable=False),
        sa.Column("end_voltage_v", sa.Double, nullable=False),
        sa.Column("temperature_c", sa.Double),
        sa.ForeignKeyConstraint(["run"], ["runs.number"], ondelete="CASCADE"),
        sa.PrimaryKeyConstraint("run", "position"),
    )
    op.create_table(
        "resistances",
        sa.Column("run", sa.Integer, nullable=False),
        sa.Column("position", sa.Integer, nullable=False),
        sa.Column("start_s", sa.Double, nullable=False),
        sa.Column("after_s", sa.Double, nullable=False),
        sa.Column("resistance_ohm", sa.Double, nullable=False),
        sa.Column("current_a", sa.Double, nullable=False),
        sa.Column("soc", sa.Double),
        sa.Column("temperature_c", sa.Double),
        sa.ForeignKeyConstraint(["run"], ["runs.number"], ondelete="CASCADE"),
        sa.PrimaryKeyConstraint("run", "position"),
    )
