"""Who may read and who may control.

A browser on this computer reads freely. Everyone else needs the token, and so does every control.
"""

import hmac
import ipaddress
import secrets
from dataclasses import dataclass
from urllib.parse import urlsplit

from starlette.requests import Request

from bench.errors import InputError

MIN_TOKEN_LENGTH = 12
_PROXY_HEADERS = ("forwarded", "x-forwarded-for", "x-forwarded-host", "x-real-ip")


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def checked_token(token: str | None) -> str:
    """A new token, unless one is given."""
    if token is None:
        return secrets.token_urlsafe(18)
    if len(token) < MIN_TOKEN_LENGTH or not all("!" <= character <= "~" for character in token):
        raise InputError(f"the token needs {MIN_TOKEN_LENGTH} or more ASCII characters, and no spaces")
    return token


@dataclass(frozen=True)
class Access:
    token: str
    listens_on_loopback: bool

    @property
    def cookie(self) -> tuple[str, str]:
        """Name and value. Cookies ignore ports, so two servers on one computer need different names."""
        digest = hmac.new(self.token.encode(), b"cookie", "sha256").hexdigest()
        return f"cellbench-{digest[:8]}", digest[8:]

    def is_token(self, offered: str) -> bool:
        return _same(offered, self.token)

    def is_unlocked(self, request: Request) -> bool:
        name, value = self.cookie
        return self._has_bearer(request) or _same(request.cookies.get(name, ""), value)

    def may_read(self, request: Request) -> bool:
        return self.is_unlocked(request) or self._is_local(request)

    def may_control(self, request: Request) -> bool:
        origin = request.headers.get("origin")
        if origin is None:  # Browsers always send one, so this is a script.
            return self._has_bearer(request)
        return self.is_unlocked(request) and origin.partition("://")[2] == request.headers.get("host")

    def _has_bearer(self, request: Request) -> bool:
        scheme, _, offered = request.headers.get("authorization", "").partition(" ")
        return scheme.lower() == "bearer" and self.is_token(offered)

    def _is_local(self, request: Request) -> bool:
        """Another site's name that was rebound to 127.0.0.1 shows in Host, and a proxy in its own headers."""
        if not self.listens_on_loopback or any(name in request.headers for name in _PROXY_HEADERS):
            return False
        try:
            return is_loopback(urlsplit(f"//{request.headers.get('host', '')}").hostname or "")
        except ValueError:
            return False


def _same(offered: str, secret: str) -> bool:
    return hmac.compare_digest(offered.encode(errors="replace"), secret.encode())
