"""What a worker does. It is sent all that it needs, and opens neither the database nor the user's files."""

from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import numpy as np

from bench.conditions import Conditions, FaultySensors
from bench.contender import Contender
from bench.errors import BenchError
from bench.lineup import Lineup
from bench.sweep.candidates import Candidate
from bench.sweep.identity import code_digest
from estimators.base import Estimator, Floats
from estimators.errors import EstimatorError, EstimatorFailure
from estimators.registry import Spec


class Chunk(NamedTuple):
    time_s: Floats
    current_a: Floats
    voltage_v: Floats
    temperature_c: Floats
    reference: Floats


@dataclass(frozen=True, eq=False)
class RunData:
    chunks: Sequence[Chunk]
    """Cut as `compare` cuts them, so that the sums agree to the last bit."""
    lineup: Lineup
    capacity_ah: float
    previous_capacity_ah: float | None
    code: str


@dataclass(frozen=True)
class Batch:
    """Some candidates to score on one run under one set of conditions."""

    run: int
    conditions: Conditions
    initial_soc: float
    candidates: Sequence[Candidate]


Outcome = dict[str, Any]
"""As `Contender.outcome` gives it."""
Work = Iterable[tuple[RunData, Batch]]
"""The batches of one run follow each other, and share their `RunData`."""
Results = Generator[tuple[Batch, list[Outcome]], None, None]
Workers = Callable[[Work], Results]
"""Scores batches, in any order. Closing the results stops the work."""


def score_batch(data: RunData, batch: Batch) -> list[Outcome]:
    if data.code != code_digest():
        raise BenchError("a worker has another version of Cellbench: install the same one on all of them")
    sensors = FaultySensors(batch.conditions)
    readings = [sensors.read(chunk.current_a, chunk.voltage_v) for chunk in data.chunks]

    def make(spec: Spec) -> Estimator:
        try:
            return data.lineup.create(
                spec, batch.initial_soc, data.capacity_ah, previous_capacity_ah=data.previous_capacity_ah
            )
        except (EstimatorError, ArithmeticError) as error:  # Other values of the setting may yet work.
            raise EstimatorFailure(str(error)) from error

    def score(candidate: Candidate) -> Outcome:
        with _runnable(candidate) as spec, closing(Contender(spec, make)) as contender:
            for chunk, read in zip(data.chunks, readings, strict=True):
                if (estimates := contender.run(chunk.time_s, *read, chunk.temperature_c)) is not None:
                    contender.scorer.add(chunk.time_s, chunk.reference, estimates, chunk.voltage_v)
            return contender.outcome()

    with np.errstate(over="ignore", invalid="ignore"):  # A filter that diverges is a result like any other.
        return [score(candidate) for candidate in batch.candidates]


@contextmanager
def _runnable(candidate: Candidate) -> Iterator[Spec]:
    """A user's file runs where it lies, beside what it imports. A worker that lacks it runs a copy."""
    spec, source = candidate.spec, candidate.source
    place, _, name = spec.method.rpartition(":")
    if source is None or source.path != place or _holds(Path(place), source.content):
        yield spec
        return
    with TemporaryDirectory() as folder:
        copy = Path(folder, "estimator.py")
        copy.write_bytes(source.content)
        yield replace(spec, method=f"{copy}:{name}")


def _holds(path: Path, content: bytes) -> bool:
    with suppress(OSError):
        return path.read_bytes() == content
    return False
