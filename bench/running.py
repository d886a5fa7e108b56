"""Running, checking and resuming tests from Python."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bench.cell import Cell
from bench.comparison import track_json
from bench.control.session import Inspection, Plan, Session
from bench.errors import BenchError
from bench.observers import Observer
from bench.planning import Order, plan
from bench.resuming import plan_resumption
from db.errors import StoreError
from db.records import RunRecord, RunRef, TrackRecord
from db.store import Store
from estimators.model import CellModel
from estimators.networks.network import Network
from instruments.link import Transcript


@dataclass(frozen=True)
class RunResult:
    run: RunRecord
    outcome: str
    """`completed`, `stopped` (on request), `limit` or `failed`."""
    cause: str
    """A stable word, such as the key of the limit that was passed."""
    reason: str
    missed_samples: int
    tracks: Sequence[TrackRecord]
    """The live estimators, with their scores."""

    def to_json(self) -> dict[str, Any]:
        run = self.run
        return {
            "run": run.number,
            **{key: getattr(run, key) for key in _RUN_KEYS},
            **{key: getattr(self, key) for key in ("outcome", "cause", "reason", "missed_samples")},
            "estimators": [track_json(track) for track in self.tracks],
        }


_RUN_KEYS = (
    "uuid",
    "name",
    "channel",
    "sequence",
    "temperature_c",
    "simulated",
    "sample_count",
    "duration_s",
    "anchor",
)


@dataclass(frozen=True)
class Report:
    results: list[RunResult]
    troubles: list[str]
    """What needs a person: outputs that may be on, samples that are not stored, a chamber left hot."""


def execute(
    planned: Plan,
    store: Store,
    observers: Sequence[Observer] = (),
    on_inspection: Callable[[Inspection], None] = lambda _: None,
    transcript: Transcript | None = None,
) -> Report:
    for job in (job for queue in planned.jobs.values() for job in queue):
        store.check_name(job.name)
    session = Session(planned, transcript)
    results = []
    for ended in session.run(store, observers, on_inspection):
        run, tracks = ended.run, []
        try:
            run = store.run(run.number)
            tracks = [
                track for each in store.comparisons(run) if each.kind == "live" for track in each.tracks
            ]
        except StoreError:
            pass  # The outcome must be told even so.
        stop = ended.stop
        results.append(RunResult(run, stop.outcome, stop.kind, str(stop), ended.missed_samples, tracks))
    return Report(results, session.troubles)


def run(
    sequence: str | Path | list[Any] | None = None,
    *,
    bench: str | Path,
    cell: str | Path | Cell | None = None,
    db: str | Path = "cellbench.db",
    name: str | None = None,
    campaign: str | None = None,
    temperature_c: float | Sequence[float] = (),
    initial_soc: float | None = None,
    prepare: bool = True,
    parameters: Mapping[str, str] | None = None,
    model: CellModel | str | Path | None = None,
    networks: Sequence[Network | str | Path] = (),
    estimators: str | None = None,
    settings: str | Path | None = None,
    initial_error: float | None = None,
    observers: Sequence[Observer] = (),
) -> list[RunResult]:
    """Runs a built-in, a file or a list of steps, as `cellbench run` does. It returns with the outputs off.

    There is one result for each channel and temperature. A run that a limit stopped is a result too;
    `BenchError` means that the test could not start, or that the bench needs a person.
    """
    order = Order(
        sequence=sequence,
        bench=bench,
        cell=cell,
        db=db,
        name=name,
        campaign=campaign,
        temperatures_c=[temperature_c] if isinstance(temperature_c, int | float) else temperature_c,
        initial_soc=initial_soc,
        prepare=prepare,
        parameters=parameters or {},
        model=model,
        networks=networks,
        estimators=estimators,
        settings=settings,
        initial_error=initial_error,
    )
    planned = plan(order)
    with Store(db, create=True) as store:
        return _results(execute(planned, store, observers))


def resume(
    run: RunRef,
    *,
    db: str | Path = "cellbench.db",
    accept_voltage: bool = False,
    observers: Sequence[Observer] = (),
) -> list[RunResult]:
    """Carries an interrupted run on, as `cellbench resume` does."""
    with Store(db) as store:
        return _results(execute(plan_resumption(store, [run], None, accept_voltage), store, observers))


def _results(report: Report) -> list[RunResult]:
    if report.troubles:
        raise BenchError("; ".join(report.troubles))
    return report.results
