"""`cellbench serve`."""

import contextlib
import sys
from typing import Annotated
from urllib.parse import quote

import typer

from bench.cli.common import DEFAULT_DB, Db, Json, print_json, say, warn


def serve(
    db: Db = DEFAULT_DB,
    host: Annotated[
        str, typer.Option(metavar="ADDRESS", help="Where to listen. Beyond loopback, all needs the token.")
    ] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=0, max=65535, metavar="N", help="0 takes a free port.")] = 8050,
    token: Annotated[
        str | None,
        typer.Option(envvar="CELLBENCH_TOKEN", metavar="TEXT", help="A fixed token, in place of a new one."),
    ] = None,
    json: Json = False,
) -> None:
    """Show running and stored tests in a browser."""
    from bench.web.server import WebServer
    from db.store import Store

    with Store(db) as store, contextlib.suppress(KeyboardInterrupt):
        server = WebServer(store, host, port, token)
        if not server.access.listens_on_loopback:
            warn("plain HTTP shows the token to anyone who can read this network's traffic")
        if json:
            print_json({"url": server.url, "token": server.access.token})
            sys.stdout.flush()
        else:
            say(f"Serving {store.name}. Ctrl-C stops this view, and no test.")
            say(f"Open {server.url}?token={quote(server.access.token, safe='')}")
        server.run()
