"""The plan that carries interrupted runs on, from nothing but what the database holds."""

import dataclasses
from collections.abc import Sequence
from pathlib import Path
from typing import cast

from bench.bench_file import is_in_process, read_bench
from bench.cell import Cell
from bench.control import rescue
from bench.control.counter import Counter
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
        if cause := _why_not(store, run, accept_voltage):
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
        socs = {name: _simulated_soc(store, run) for name, run in runs.items()}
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
    checkpoint = store.checkpoint(run)
    if checkpoint and checkpoint["sequencer"]["done"] and run.outcome in ("running", "interrupted"):
        store.finish_run(run, "completed", "the sequence is complete")  # It was cut off just as it ended.
    return store.run(run.number)


def _why_not(store: Store, run: RunRecord, accept_voltage: bool) -> str | None:
    if run.source != "bench":
        return "it was imported"
    if run.origin is not None:
        return f"it is a copy of a run on {run.origin}"
    checkpoint, provenance = store.checkpoint(run), store.provenance(run)
    if checkpoint is None:
        return "it ended before its first sample; start it anew"
    later = [
        each for each in store.runs(cell=run.cell) if each.source == "bench" and each.number > run.number
    ]
    if checkpoint["sequencer"]["done"] and (later or not provenance["queue"]):
        return "its sequence has ended, and all its samples are stored"
    used = [each.label for each in later if each.sample_count and each.simulated == run.simulated]
    if used and "simulation" not in provenance and not accept_voltage:
        return f"cell {run.cell} has been through run {used[0]} since; if not, pass --accept-voltage"
    return None


def _companions(store: Store, run: RunRecord) -> list[RunRecord]:
    launch = store.provenance(run)["launch"]
    cut_off = [each for each in store.runs(campaign=run.campaign) if _was_cut_off(store, each)]
    together = [
        each
        for each in cut_off
        if each.number != run.number and store.provenance(each).get("launch") == launch
    ]
    return [
        each for each in (_settled(store, each) for each in together) if _why_not(store, each, False) is None
    ]


def _was_cut_off(store: Store, run: RunRecord) -> bool:
    """Whether it ended with its process, and not for a reason of its own."""
    if run.outcome in ("stopped", "failed"):
        return any(event.kind in ("signal", "store", "guardian") for event in store.events(run)[-1:])
    return run.outcome in ("running", "interrupted")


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
    if resumption.checkpoint["sequencer"]["done"]:  # It was cut off between two runs of a matrix.
        return queued
    return [dataclasses.replace(job, resumption=resumption), *queued]


def _simulated_soc(store: Store, run: RunRecord) -> float:
    """A simulator inside the process went with it, so a new one starts where the count left off."""
    counter = Counter(**cast(Checkpoint, store.checkpoint(run))["counter"])
    if counter.soc is not None:
        return counter.soc
    first_soc: float = store.provenance(run)["simulation"]["cells"][run.channel]["soc"]
    return first_soc + counter.charge_ah / counter.capacity_ah
