"""`cellbench watch`."""

import contextlib
import json
import math
import sys
from typing import Annotated

import typer

from bench.cli.common import say, warn
from bench.errors import InputError


def watch(
    url: Annotated[
        str, typer.Argument(metavar="URL", help="The broker, as given to run --mqtt.", show_default=False)
    ],
    every_s: Annotated[
        float, typer.Option("--every", metavar="S", help="Seconds between a channel's readings; 0 for all.")
    ] = 2.0,
    duration_s: Annotated[
        float | None, typer.Option("--duration", metavar="S", help="Stop after this many seconds.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print every message as one line of JSON.")] = False,
) -> None:
    """Follow the benches that publish to an MQTT broker."""
    from bench.mqtt.broker import parse_url
    from bench.mqtt.following import Received, follow
    from bench.mqtt.lines import Lines

    if not 0 <= every_s < math.inf:
        raise InputError(f"--every must be 0 or more seconds, not {every_s:g}")
    if duration_s is not None and not 0 < duration_s < math.inf:
        raise InputError(f"--duration must be a positive number of seconds, not {duration_s:g}")
    broker, lines = parse_url(url), Lines(every_s)

    def show(received: Received) -> None:
        if as_json:
            fields = json.loads(received.payload.model_dump_json())
            say(json.dumps({"bench": received.bench, "type": received.kind, **fields}))
        else:
            for line in lines.describe(received):
                say(" ".join(line.splitlines()))

    print(f"Following {broker}. Ctrl-C stops.", file=sys.stderr, flush=True)
    with contextlib.suppress(KeyboardInterrupt):
        follow(broker, show, warn, duration_s)
