"""The views for users' SQL. They hold no data, so every migration simply makes them anew.

Each groups by `run`, which lets both databases apply `WHERE run = ...` before they read any sample.
"""

import re

import sqlalchemy as sa

from db.schema import BAND_SCORES, SCORES

_WITH_PREVIOUS_SAMPLE = """
    samples s
    JOIN runs r ON r.number = s.run AND NOT r.pending
    LEFT LOOK UP samples p ON p.run = s.run AND p.sample_index = s.sample_index - 1
    LEFT LOOK UP steps st ON st.run = s.run AND st.step_count = s.step_count"""

# A sample's current has flowed since the sample before. The cycler's counters are used where they exist.
_CHARGE_AH = "COALESCE(s.charge_ah - p.charge_ah, s.current_a * (s.time_s - p.time_s) / 3600)"
_ENERGY_WH = f"COALESCE(s.energy_wh - p.energy_wh, {_CHARGE_AH} * s.voltage_v)"


def _charged(amount: str) -> str:
    return f"SUM(CASE WHEN {amount} > 0 THEN {amount} ELSE 0.0 END)"


def _discharged(amount: str) -> str:
    return f"SUM(CASE WHEN {amount} < 0 THEN -{amount} ELSE 0.0 END)"


_TOTALS = f"""
    MIN(COALESCE(p.time_s, s.time_s)) AS start_s,
    MAX(s.time_s) - MIN(COALESCE(p.time_s, s.time_s)) AS duration_s,
    COUNT(*) AS sample_count,
    {_charged(_CHARGE_AH)} AS charge_ah, {_discharged(_CHARGE_AH)} AS discharge_ah,
    {_charged(_ENERGY_WH)} AS charge_wh, {_discharged(_ENERGY_WH)} AS discharge_wh,
    MIN(s.voltage_v) AS min_voltage_v, MAX(s.voltage_v) AS max_voltage_v,
    MAX(s.temperature_c) AS max_temperature_c"""

_LATEST_COMPARISON = """
    SELECT id FROM comparisons WHERE run = r.number AND NOT pending AND kind <> 'sweep'
    ORDER BY created_at DESC, id DESC LIMIT 1"""

REFERENCE = "CASE WHEN c.own_reference THEN e.soc_reference ELSE s.soc_reference END"

VIEWS = {
    "sample_estimates": f"""
        SELECT r.number AS run, r.name AS run_name, s.sample_index, s.time_s, s.step_count, s.current_a,
            s.voltage_v, s.temperature_c, {REFERENCE} AS soc_reference, t.label AS estimator, e.soc,
            e.soc_std, 100 * (e.soc - {REFERENCE}) AS error_points, e.voltage_v AS predicted_voltage_v
        FROM runs r
        LEFT JOIN comparisons c ON c.id = ({_LATEST_COMPARISON})
        LEFT JOIN tracks t ON t.comparison = c.id
        JOIN samples s ON s.run = r.number
        LEFT LOOK UP estimates e ON e.track = t.id AND e.sample_index = s.sample_index
        WHERE NOT r.pending""",
    "step_summary": f"""
        SELECT s.run, r.name AS run_name, s.step_count, st.step_id, st.cycle_count, st.kind, st.text,
            st.end_reason, {_TOTALS}
        FROM {_WITH_PREVIOUS_SAMPLE}
        GROUP BY s.run, r.name, s.step_count, st.step_id, st.cycle_count, st.kind, st.text, st.end_reason""",
    "cycle_summary": f"""
        SELECT s.run, r.name AS run_name, st.cycle_count, {_TOTALS},
            {_discharged(_CHARGE_AH)} / NULLIF({_charged(_CHARGE_AH)}, 0) AS coulombic_efficiency,
            {_discharged(_ENERGY_WH)} / NULLIF({_charged(_ENERGY_WH)}, 0) AS energy_efficiency
        FROM {_WITH_PREVIOUS_SAMPLE}
        GROUP BY s.run, r.name, st.cycle_count""",
    "scores": f"""
        SELECT r.number AS run, r.name AS run_name, r.campaign, r.cell, r.sequence, r.temperature_c,
            r.simulated, c.id AS comparison, c.kind, c.sweep, c.created_at, c.start_index, c.initial_error,
            c.faults, c.capacity_basis, t.label AS estimator, t.method, t.settings, t.trained_on, t.failure,
            {", ".join(f"t.{score}" for score in SCORES + BAND_SCORES)}
        FROM runs r
        JOIN comparisons c ON c.run = r.number AND NOT c.pending
        JOIN tracks t ON t.comparison = c.id
        WHERE NOT r.pending""",
}


def in_dialect(query: str, dialect: str) -> str:
    """Spells out LOOK UP, our mark for a join that finds one row by its key and ends with its line.

    Until PostgreSQL has analysed a new run it expects few rows, and would scan all of them for each one.
    """
    join = r"JOIN \1 \2 ON \3"
    lateral = r"JOIN LATERAL (SELECT * FROM \1 \2 WHERE \3 LIMIT 1) \2 ON true"
    return re.sub(r"LOOK UP (\w+) (\w+) ON (.*)", join if dialect == "sqlite" else lateral, query)


def create(connection: sa.Connection) -> None:
    for name, query in VIEWS.items():
        connection.exec_driver_sql(f"CREATE VIEW {name} AS {in_dialect(query, connection.dialect.name)}")


def drop(connection: sa.Connection) -> None:
    for name in VIEWS:
        connection.exec_driver_sql(f"DROP VIEW IF EXISTS {name}")
