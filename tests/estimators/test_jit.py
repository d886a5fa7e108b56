import os
import subprocess
import sys

import pytest

CALLER = """
from callee import scale
from estimators.jit import kernel

@kernel
def outer(x):
    return scale(x)

print(outer(1.0), sum(outer.stats.cache_hits.values()))
"""


def run(folder, factor, **environment):
    (folder / "callee.py").write_text(
        f"from estimators.jit import part\nscale = part(lambda x: {factor} * x)\n"
    )
    if not (folder / "caller.py").exists():
        (folder / "caller.py").write_text(CALLER)
    environment = {
        name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"
    } | environment
    command = [sys.executable, "-B", "caller.py"]
    return subprocess.run(
        command, cwd=folder, env=environment, capture_output=True, check=True
    ).stdout.split()


def test_a_second_process_loads_a_kernel_until_a_function_that_it_calls_changes(tmp_path):
    assert run(tmp_path, 2) == [b"2.0", b"0"]
    assert run(tmp_path, 2) == [b"2.0", b"1"]
    assert run(tmp_path, 3) == [b"3.0", b"0"]


@pytest.mark.full
@pytest.mark.skipif(sys.platform != "linux", reason="moves the user's cache folder by XDG_CACHE_HOME")
def test_kernels_run_where_no_cache_can_be_written(tmp_path):
    blocked = tmp_path / "__pycache__"
    blocked.touch()  # A file in the folder's place stops root too, which permissions would not.
    assert run(tmp_path, 2, XDG_CACHE_HOME=str(blocked), HOME=str(blocked)) == [b"2.0", b"0"]
