"""The plan that carries interrupted runs on, from nothing but what the database holds."""

import dataclasses
from collections.abc import Sequence
from pathlib import Path
from typing import cast

from bench.bench_file import is_in_process, read_bench
from bench.cell import Cell
from bench.control import rescue
from bench.control.job import Checkpoint, Job, Resumption
from bench.control.processes import identify, is_alive, wait_until_gone
from bench.control.session import Plan
from bench.errors import BenchError, InputError
from bench.lineup import Lineup
from bench.planning import simulated_plan
from db.records import RunRecord, RunRef
from db.store import Store
from instruments.clock import Clock
from instruments.config import BenchConfig
from sequences.steps import Sequence as Steps


def plan_resumption(
    store: Store, references: Sequence[RunRef], bench: Path | None, accept_voltage: bool
) -> Plan:
    """Runs that were interrupted together with the named ones go on with them."""
    named = [_settled(store, store.run(reference)) for reference in references]
    for run in named:
        if cause := _why_not(store, run):
            raise InputError(f"run {run.label} cannot be resumed: {cause}")
    provenance = store.provenance(named[0])
    if any(store.provenance(run)["launch"] != provenance["launch"] for run in named):
        raise InputError("these runs were not started together; resume them one command at a time")
    runs = {run.channel or "": run for run in (*_companions(store, named[0]), *named)}
    config = read_bench(bench) if bench else BenchConfig.model_validate(provenance["bench"])
    if missing := runs.keys() - set(config.channel_names):
        raise InputError(f"{bench} has no channel {min(missing)!r}")
    jobs = {channel: _jobs(store, run, accept_voltage) for channel, run in runs.items()}
    cells = {channel: queue[0].cell for channel, queue in jobs.items()}
    if is_in_process(config) != ("simulation" in provenance):
        raise InputError("a run cannot move between the simulator and a bench")
    plan = Plan(config, cells, jobs, Clock())
    if simulation := provenance.get("simulation"):
        socs = {
            name: _simulated_soc(queue[0], simulation["cells"][name]["soc"]) for name, queue in jobs.items()
        }
        plan = simulated_plan(config, cells, jobs, socs, simulation["real_time"])
    return dataclasses.replace(plan, provenance={**plan.provenance, "launch": provenance["launch"]})


def _settled(store: Store, run: RunRecord) -> RunRecord:
    """The run, once everything that its last controller and guardian left behind has been stored."""
    checkpoint = store.checkpoint(run)
    if checkpoint and run.origin is None:
        controller, *guardian = checkpoint["processes"]
        if controller != list(identify()):
            if is_alive(controller) and run.outcome == "running":
                raise BenchError(f"run {run.label} is still running; `cellbench continue` ends a pause")
            if guardian and not is_alive(controller):
                wait_until_gone(guardian[0])  # One that is still at work would switch the resumed test off.
    rescue.restore(store, run)
    return store.run(run.number)


def _why_not(store: Store, run: RunRecord) -> str | None:
    if run.source != "bench":
        return "it was imported"
    if run.origin is not None:
        return f"it is a copy of a run on {run.origin}"
    checkpoint = store.checkpoint(run)
    if checkpoint is None:
        return "it ended before its first sample; start it anew"
    if checkpoint["sequencer"]["done"]:
        if run.ended_at is None:  # The store failed just as the sequence ended.
            store.finish_run(run, "completed", "the sequence is complete")
        return "its sequence has ended, and all its samples are stored"
    later = [
        each for each in store.runs(cell=run.cell) if each.source == "bench" and each.number > run.number
    ]
    if any(
        each.sample_count and each.simulated == run.simulated for each in later
    ) and "simulation" not in store.provenance(run):
        return (
            f"cell {run.cell} has been through run {later[0].label} since, so its charge is no longer known"
        )
    return None


def _companions(store: Store, run: RunRecord) -> list[RunRecord]:
    launch = store.provenance(run)["launch"]
    cut_off = [
        each for each in store.runs(campaign=run.campaign) if each.outcome in ("running", "interrupted")
    ]
    together = [
        each
        for each in cut_off
        if each.number != run.number and store.provenance(each).get("launch") == launch
    ]
    return [each for each in (_settled(store, each) for each in together) if _why_not(store, each) is None]


def _jobs(store: Store, run: RunRecord, accept_voltage: bool) -> list[Job]:
    provenance = store.provenance(run)
    estimation = provenance["estimation"]
    job = Job(
        Cell.model_validate(provenance["cell"]),
        Steps.from_json(provenance["sequence"]),
        Lineup.from_json(estimation["lineup"]),
        campaign=run.campaign,
        tags=tuple(run.tags),
        initial_error=estimation["initial_error"],
        carry=estimation["carry"],
    )
    resumption = Resumption(run, cast(Checkpoint, store.checkpoint(run)), accept_voltage)
    queued = [
        dataclasses.replace(job, name=later["name"], sequence=Steps.from_json(later["sequence"]))
        for later in provenance["queue"]
    ]
    return [dataclasses.replace(job, resumption=resumption), *queued]


def _simulated_soc(job: Job, first_soc: float) -> float:
    """A simulator inside the process went with it, so a new one starts where the count left off."""
    assert job.resumption
    counter = job.resumption.checkpoint["counter"]
    empty_at_ah = (
        -first_soc * job.cell.capacity_ah if counter["empty_at_ah"] is None else counter["empty_at_ah"]
    )
    return float(counter["charge_ah"] - empty_at_ah) / job.cell.capacity_ah
