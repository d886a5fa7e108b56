"""The `cellbench` command. Each subcommand's module is imported only when it is needed."""

import importlib
import os
import sys
from collections.abc import Sequence

import typer

from bench.cli.common import complain

COMMANDS = {
    "demo": "demo:demo",
    "init": "init:init",
    "sim": "sim:sim",
    "check": "check:check",
    "run": "run:run",
    "pause": "control:pause",
    "continue": "control:continue_",
    "skip": "control:skip",
    "stop": "control:stop",
    "resume": "run:resume",
    "off": "off:off",
    "import": "import_:import_",
    "fit": "fit:fit",
    "train": "train:train",
    "compare": "compare:compare",
    "sweep": "sweep:sweep",
    "runs": "runs:runs",
    "show": "show:show",
    "note": "note:note",
    "rank": "rank:rank",
    "sql": "sql:sql",
    "export": "export:export",
    "report": "report:report",
    "serve": "serve:serve",
    "watch": "watch:watch",
    "sync": "sync:sync",
}


def _root(version: bool = typer.Option(False, "--version", help="Print the version.")) -> None:
    """A battery cycler made of bench instruments, with live state-of-charge estimators."""
    if version:
        from importlib.metadata import version as version_of

        print(f"cellbench {version_of('cellbench')}")
        raise typer.Exit


def _application(arguments: Sequence[str]) -> typer.Typer:
    app = typer.Typer(
        add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None
    )
    app.callback(invoke_without_command=True)(_root)
    for name in arguments[:1] if arguments and arguments[0] in COMMANDS else COMMANDS:
        module, function = COMMANDS[name].split(":")
        loaded = importlib.import_module(f"bench.cli.{module}")
        app.command(name, cls=getattr(loaded, "Command", None))(getattr(loaded, function))
    return app


def _exit_status(error: Exception) -> int | None:
    """2 for our bad-input errors, 1 for our other errors and the system's, None for a bug."""
    ours = any(kind.__module__.endswith(".errors") and _is_ours(kind) for kind in type(error).__mro__)
    if ours:
        return 2 if isinstance(error, ValueError) else 1
    return 1 if isinstance(error, OSError) else None


def _is_ours(kind: type) -> bool:
    return kind.__module__.partition(".")[0] in {"bench", "db", "estimators", "instruments", "sequences"}


def main(arguments: Sequence[str] | None = None) -> int:
    arguments = sys.argv[1:] if arguments is None else list(arguments)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")  # A legacy console lacks Ω and users' own characters.
    try:
        _application(arguments)(args=arguments, prog_name="cellbench")
    except SystemExit as done:
        return done.code if isinstance(done.code, int) else int(done.code is not None)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except Exception as error:
        status = _exit_status(error)
        if status is None:
            raise
        complain(str(error))
        return status
    return 0
