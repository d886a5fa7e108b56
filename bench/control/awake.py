"""Keeps the PC from sleeping while a test runs, where the system allows."""

import contextlib
import os
import shutil
import subprocess
import sys
from collections.abc import Iterator

_ES_CONTINUOUS = 0x80000000
_ES_SYSTEM_REQUIRED = 0x00000001
_REFUSAL_TIME_S = 0.1


@contextlib.contextmanager
def kept_awake() -> Iterator[bool]:
    """Yields whether sleep is held off."""
    if sys.platform == "win32":
        import ctypes

        set_state = ctypes.windll.kernel32.SetThreadExecutionState
        try:
            yield bool(set_state(ctypes.c_uint(_ES_CONTINUOUS | _ES_SYSTEM_REQUIRED)))
        finally:
            set_state(ctypes.c_uint(_ES_CONTINUOUS))
    else:
        with _inhibitor() as held:
            yield held


@contextlib.contextmanager
def _inhibitor() -> Iterator[bool]:
    # `cat` ends when its pipe closes, so the hold cannot outlive this process.
    if sys.platform == "darwin":
        command = ["caffeinate", "-i", "cat"]
    else:
        why = f"--why=A battery test is running (process {os.getpid()})"
        command = ["systemd-inhibit", "--what=sleep:idle", "--who=cellbench", why, "cat"]
    if shutil.which(command[0]) is None:
        yield False
        return
    quiet = subprocess.DEVNULL
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=quiet, stderr=quiet, start_new_session=True
    ) as process:
        with contextlib.suppress(subprocess.TimeoutExpired):
            process.wait(_REFUSAL_TIME_S)
        try:
            yield process.returncode is None
        finally:
            process.terminate()
