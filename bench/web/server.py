"""Listening."""

import socket

import uvicorn

from bench.errors import BenchError, InputError
from bench.web.access import Access, checked_token, is_loopback
from bench.web.app import create_app
from db.store import Store


class WebServer:
    """Listens from the moment it is made, and answers once `run` is called. Port 0 takes a free one."""

    def __init__(self, store: Store, host: str, port: int, token: str | None = None) -> None:
        token = checked_token(token)
        self._socket = _listen(host.strip("[]"), port)
        address, port = self._socket.getsockname()[:2]
        self.access = Access(token, is_loopback(address))
        name = socket.gethostname() if address in ("0.0.0.0", "::") else address
        self.url = f"http://[{name}]:{port}/" if ":" in name else f"http://{name}:{port}/"
        config = uvicorn.Config(
            create_app(store, self.access),
            log_level="error",
            access_log=False,  # It would hold the token.
            proxy_headers=False,
            server_header=False,
            lifespan="off",
            ws="none",
            timeout_graceful_shutdown=2,
        )
        self._server = uvicorn.Server(config)

    def run(self) -> None:
        with self._socket:
            self._server.run([self._socket])

    def stop(self) -> None:
        """May be called from any thread."""
        self._server.should_exit = True


def _listen(host: str, port: int) -> socket.socket:
    if not host.strip():  # To a socket that would mean every address.
        raise InputError("--host is empty")
    try:
        return socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except (socket.gaierror, TypeError, ValueError):
        raise InputError(f"--host {host} is not an address") from None
    except OSError as error:
        cause = (error.strerror or str(error)).partition(" (")[0]
        raise BenchError(
            f"cannot listen on {host}, port {port}: {cause}. Try another --host or --port"
        ) from None
