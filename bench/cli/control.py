"""`cellbench pause`, `continue`, `skip` and `stop`, which reach a running test through its database."""

from bench.cli.common import DEFAULT_DB, Db, Runs, say
from bench.observers import Request
from db.errors import DataError


def pause(runs: Runs, db: Db = DEFAULT_DB) -> None:
    """Rest a running test, and stop its step's clock."""
    _request("pause", runs, db)


def continue_(runs: Runs, db: Db = DEFAULT_DB) -> None:
    """End a pause."""
    _request("continue", runs, db)


def skip(runs: Runs, db: Db = DEFAULT_DB) -> None:
    """End a running test's step, and go on to the next."""
    _request("skip", runs, db)


def stop(runs: Runs, db: Db = DEFAULT_DB) -> None:
    """Stop a running test, with its outputs off."""
    _request("stop", runs, db)


def _request(request: Request, runs: list[str], db: str) -> None:
    from db.store import Store

    refusals = []
    with Store(db) as store:
        for run in runs:  # One that has ended must not keep a stop from the others.
            try:
                store.request(run, request, "the command line")
                say(f"Asked run {run} to {request}.")
            except DataError as error:
                refusals.append(str(error))
    if refusals:
        raise DataError("; ".join(refusals))
