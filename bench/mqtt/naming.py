"""A bench's name in topics, when its URL gives none."""

import contextlib
import socket
from collections.abc import Iterator

import filelock
import platformdirs

_MAX_BENCHES = 1000


@contextlib.contextmanager
def unused_bench_name() -> Iterator[str]:
    """The computer's name, with -2, -3... for further processes, which must not share a status."""
    name = socket.gethostname()
    # Without a folder for the locks, the plain name is still right for a single process.
    with contextlib.ExitStack() as held:
        with contextlib.suppress(OSError):
            folder = platformdirs.user_cache_path("cellbench", appauthor=False, ensure_exists=True)
            for number in range(1, _MAX_BENCHES):
                with contextlib.suppress(filelock.Timeout):
                    lock = filelock.FileLock(folder / f"mqtt-{number}.lock", timeout=0, thread_local=False)
                    held.enter_context(lock)
                    name += f"-{number}" if number > 1 else ""
                    break
        yield name
