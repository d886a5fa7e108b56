"""`cellbench demo`."""

import shutil
import sys

from bench.cli.common import DEFAULT_DB, Db, Json, print_json, say
from bench.cli.compare import print_run_scores


def demo(db: Db = DEFAULT_DB, json: Json = False) -> None:
    """Do the whole job on the simulator, in under a minute."""
    from bench.demo import run_demo

    done = run_demo(db, (lambda line: print(line, file=sys.stderr)) if json else say)
    if json:
        files = {"model": done.model, "network": done.network, "report": done.report}
        print_json({"campaign": done.campaign, **files, "runs": [each.to_json() for each in done.drives]})
        return
    say()
    say("Scores on the simulated cell. They say nothing about accuracy on a real one.")
    print_run_scores({each.run.label: each.tracks for each in done.drives})

    command = "cellbench" if shutil.which("cellbench") else sys.argv[0]
    option = "" if db == DEFAULT_DB else " --db ..."
    last = done.drives[-1].run.label
    say()
    say(f"Everything is stored in {db if '://' not in db else 'the database'}. Open {done.report}, then try:")
    for line in (
        f"serve{option}",
        f"rank --campaign {done.campaign}{option}",
        f"compare {last} --model {done.model} --estimators all --initial-error -0.2{option}",
        "init my-bench",
    ):
        say(f"  {command} {line}")
