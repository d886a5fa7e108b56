"""The child process of `estimators.plugins`: loads a user's class and answers for it."""

import importlib
import inspect
import json
import math
import os
import queue
import signal
import sys
import threading
import time
import traceback
from collections.abc import Iterator, Mapping
from functools import reduce
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path
from typing import IO, Any

from estimators.errors import EstimatorError, EstimatorFailure

REPLY_EVERY_S = 0.02
"""A long batch is answered in parts, so that the parent can tell slow from stalled."""
LARGEST_SOC = 1e6
_FIELDS = ("soc", "soc_std", "voltage_v", "parameters")


def _load(target: str) -> Any:
    place, _, name = target.rpartition(":")
    if place.lower().endswith(".py"):
        sys.path.insert(0, str(Path(place).parent))
        spec = spec_from_file_location("cellbench_plugin", place)
        if spec is None or spec.loader is None:
            raise EstimatorError(f"cannot load {place}")
        module = sys.modules[spec.name] = module_from_spec(spec)
        spec.loader.exec_module(module)
    else:
        module = importlib.import_module(place)
    try:
        return reduce(getattr, name.split("."), module)
    except AttributeError:
        raise EstimatorError(f"{place} has no class {name}") from None


def _construct(target: str, path: list[str], cell: dict[str, Any], settings: dict[str, Any]) -> Any:
    """The class is given only those of `initial_soc`, `capacity_ah` and `model` that it asks for."""
    sys.path[:] = path
    kind = _load(target)
    if not callable(getattr(kind, "step", None)):
        raise EstimatorError(f"{target} has no method step(time_s, current_a, voltage_v, temperature_c)")
    signature = inspect.signature(kind)
    takes_any = any(each.kind is each.VAR_KEYWORD for each in signature.parameters.values())
    arguments = {name: value for name, value in cell.items() if takes_any or name in signature.parameters}
    if arguments.get("model"):
        from estimators.model import CellModel

        arguments["model"] = CellModel.from_json(arguments["model"])
    arguments |= settings
    try:
        signature.bind(**arguments)
    except TypeError as error:
        raise EstimatorError(f"{target} cannot be made with these settings: {error}") from None
    return kind(**arguments)


def _number(value: Any) -> float:
    return float(value) if value is not None and math.isfinite(float(value)) else math.nan


def _row(result: Any) -> list[Any]:
    """A result may be an SOC, or a tuple or mapping of the fields of an `Estimate`."""
    if isinstance(result, tuple | list):
        result = dict(zip(_FIELDS, result, strict=False))
    given = result if isinstance(result, Mapping) else {"soc": result}
    try:
        numbers = [_number(given.get(name)) for name in _FIELDS[:3]]
        parameters = {str(name): _number(value) for name, value in (given.get("parameters") or {}).items()}
    except (AttributeError, OverflowError, TypeError, ValueError):
        numbers = [math.nan]
    if not abs(numbers[0]) < LARGEST_SOC:
        raise EstimatorFailure(f"step returned {result!r:.80}, which is not an SOC")
    return [*numbers, parameters]


def _run(estimator: Any, samples: list[list[float]]) -> Iterator[list[list[Any]]]:
    rows, due = [], time.monotonic() + REPLY_EVERY_S
    for sample in samples:
        rows.append(_row(estimator.step(*sample)))
        if time.monotonic() > due:
            yield rows
            rows, due = [], time.monotonic() + REPLY_EVERY_S
    if rows:
        yield rows


def _answers(requests: "queue.SimpleQueue[list[Any]]") -> Iterator[Any]:
    estimator = _construct(*requests.get()[1:])
    yield None
    while True:
        command, *arguments = requests.get()
        if command == "run":
            yield from _run(estimator, *arguments)
        elif command == "warnings":
            yield [str(warning) for warning in getattr(estimator, "warnings", list)()]
        elif hasattr(estimator, command):
            yield getattr(estimator, command)(*arguments)
        elif command == "save_state":  # A plain class's state is its attributes.
            yield {name: value for name, value in vars(estimator).items() if _is_plain(value)}
        else:
            yield vars(estimator).update(*arguments)


def _is_plain(value: object) -> bool:
    if isinstance(value, list):
        return all(map(_is_plain, value))
    return value is None or isinstance(value, int | float | str)


def _listen(pipe: IO[bytes], requests: "queue.SimpleQueue[list[Any]]") -> None:
    """Ends the process when the parent goes, even if the estimator is stuck."""
    try:
        for line in pipe:
            requests.put(json.loads(line))
    finally:
        os._exit(0)


def _describe(error: BaseException) -> str:
    frame = traceback.extract_tb(error.__traceback__)[-1]
    return f"{type(error).__name__}: {error!s:.500} ({Path(frame.filename).name}, line {frame.lineno})"


def main() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent to act on.
    # The class may print or read: keep both away from the pipes.
    incoming, outgoing = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    sys.stdout = sys.stderr

    def reply(kind: str, value: Any) -> None:
        outgoing.write(json.dumps([kind, value]).encode() + b"\n")
        outgoing.flush()

    requests: queue.SimpleQueue[list[Any]] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(incoming, requests), daemon=True).start()
    try:
        for answer in _answers(requests):
            reply("ok", answer)
    except (EstimatorError, EstimatorFailure) as error:
        reply("refused" if isinstance(error, EstimatorError) else "failed", str(error))
    except BaseException as error:
        reply("failed", _describe(error))
    os._exit(1)


if __name__ == "__main__":
    main()
