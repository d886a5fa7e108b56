"""`cellbench pause`, `continue`, `skip` and `stop`, which reach a running test through its database."""

from bench.cli.common import DEFAULT_DB, Db, Runs, say
from bench.observers import Request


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

    with Store(db) as store:
        for run in [store.run(each) for each in runs]:
            store.request(run, request, "the command line")
            say(f"Asked run {run.label} to {request}.")
