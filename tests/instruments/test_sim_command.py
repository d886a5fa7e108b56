import re
import signal
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

from bench.simulation import may_overwrite
from instruments.clock import Clock
from instruments.config import BenchConfig
from instruments.rack import Rack
from instruments.roles import Drive
from instruments.sim.layouts import default_config, to_toml
from tests.instruments.harness import ENVELOPE


@pytest.mark.skipif(sys.platform == "win32", reason="Windows cannot send these signals to a child")
@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_it_serves_its_bench_file_until_it_is_signalled(tmp_path, stop):
    path, clock = tmp_path / "bench.toml", Clock()
    command = [sys.executable, "-m", "bench", "sim", "--write-bench", path, "--fast", "--initial-soc", "0.5"]

    async def discharge():
        async with Rack(BenchConfig.model_validate(tomllib.loads(path.read_text())), clock) as rack:
            assert list(rack.identities) == ["load", "supply", "chamber", "thermometer"]
            await rack.channels["main"].source.arm(ENVELOPE)
            await rack.channels["main"].source.apply(Drive(-1, 2.5))

    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as simulator:
        try:
            assert "Simulated" in simulator.stdout.readline()
            clock.run(discharge())
        finally:
            simulator.send_signal(stop)
        out, err = simulator.stdout.read(), simulator.stderr.read()
    assert (simulator.returncode, err) == (0, "")
    for expected in ("true SOC 0.5000", "load on", "load off", "Outputs on: none"):
        assert expected in out
    assert may_overwrite(path)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--initial-soc", "80"], "soc must be"),
        (["--capacity", "nan"], "capacity_ah must be"),
        (["--channels", "0"], "--channels"),
        (["--instruments", "rigol-dp80"], "did you mean rigol-dp800"),
        (["--instruments", "watlow-f4t"], "needs a load"),
        (["--instruments", "rigol-dp800,rigol-dp800"], "both"),
        (["--like", "none.toml"], "no such file"),
        (["--write-bench", "no/folder.toml"], "no folder"),
    ],
)
def test_bad_options(cellbench, tmp_path, options, message):
    outcome = cellbench("sim", "--write-bench", "bench.toml", *options)
    assert (outcome.status, list(tmp_path.iterdir())) == (2, [])
    assert message in outcome.err


@pytest.mark.parametrize("text", ["notes", to_toml(default_config()).replace('"sim"', '"COM3"', 1)])
def test_it_does_not_overwrite_a_real_bench_file(cellbench, tmp_path, text):
    (tmp_path / "bench.toml").write_text(text)
    assert cellbench("sim", "--write-bench", "bench.toml").status == 2
    assert (tmp_path / "bench.toml").read_text() == text


def test_the_manuals_example_runs():
    manual = (Path(__file__).parents[2] / "docs" / "simulator.md").read_text(encoding="utf-8")
    names = {}
    exec(re.search(r"```python\n(.*?)```", manual, re.S)[1], names)
    assert names["bench"].cells["main"].charge_ah == pytest.approx(-1.25, abs=0.002)
