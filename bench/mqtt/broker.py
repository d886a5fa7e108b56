"""A broker's URL. No message here repeats the URL, because it may hold a password."""

import os
import re
import ssl
from dataclasses import dataclass, field
from urllib.parse import parse_qsl, quote, unquote, urlsplit

from bench.errors import InputError

PASSWORD_VARIABLE = "CELLBENCH_MQTT_PASSWORD"
DEFAULT_PREFIX = "cellbench"

_FORM = "mqtt[s]://[USER[:PASSWORD]@]HOST[:PORT][/PREFIX][?bench=NAME&ca=FILE]"
_DEFAULT_PORTS = {"mqtt": 1883, "mqtts": 8883}
_TLS_OPTIONS = {"ca", "cert", "key"}
_MAX_URL_LENGTH = 2000


@dataclass(frozen=True)
class Broker:
    host: str
    port: int
    prefix: str = DEFAULT_PREFIX
    bench: str | None = None
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    tls: ssl.SSLContext | None = field(default=None, repr=False)

    def __str__(self) -> str:
        """The URL without its password."""
        user = f"{quote(self.username, safe='')}@" if self.username else ""
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{'mqtts' if self.tls else 'mqtt'}://{user}{host}:{self.port}/{self.prefix}"


def parse_url(url: str) -> Broker:
    scheme, _, rest = url.strip().partition("://")
    scheme = scheme.lower()
    if scheme not in _DEFAULT_PORTS or len(url) > _MAX_URL_LENGTH or not url.strip().isprintable():
        raise InputError(f"the MQTT URL must look like {_FORM}")
    # Splitting at the last @ keeps a password with a bare /, ? or # out of the host and the topics.
    credentials, _, location = rest.rpartition("@")
    username, _, password = map(unquote, credentials.partition(":"))
    if password and not username:
        raise InputError("the MQTT URL has a password but no user name")
    try:
        parts = urlsplit(f"//{location}")
        host, port = parts.hostname or "", parts.port
        host.encode("idna")
    except ValueError:
        raise InputError(f"the MQTT URL has a bad host or port. It must look like {_FORM}") from None
    if not host or " " in host or port == 0:
        raise InputError(f"the MQTT URL needs a host, and a port from 1 to 65535 if any: {_FORM}")
    options = dict(parse_qsl(parts.query, keep_blank_values=True))
    if options.keys() - _TLS_OPTIONS - {"bench"} or not all(options.values()):
        raise InputError("the options of an MQTT URL are bench, ca, cert and key, each with a value")
    if scheme == "mqtt" and options.keys() & _TLS_OPTIONS:
        raise InputError("the MQTT URL names a certificate, so it must start with mqtts://")
    return Broker(
        host=host,
        port=port or _DEFAULT_PORTS[scheme],
        prefix=_prefix(unquote(parts.path) + ("#" if "#" in location else "")),
        bench=options.get("bench"),
        username=username or None,
        password=password or os.environ.get(PASSWORD_VARIABLE) or None,
        tls=_tls_context(options) if scheme == "mqtts" else None,
    )


def _prefix(path: str) -> str:
    prefix = path.strip("/") or DEFAULT_PREFIX
    if re.search(r"[+#]|^\$", prefix) or not prefix.isprintable():
        raise InputError("the topic prefix in the MQTT URL cannot hold + or #, or start with $")
    return prefix


class _TlsSocket(ssl.SSLSocket):
    def do_handshake(self, block: bool = False) -> None:
        try:
            super().do_handshake(block)
        except OSError:
            self.close()  # paho would leave it open at every failed attempt.
            raise


def _tls_context(options: dict[str, str]) -> ssl.SSLContext:
    if "key" in options and "cert" not in options:
        raise InputError("the MQTT URL has a key but no cert")
    try:
        context = ssl.create_default_context(cafile=options.get("ca"))
        if "cert" in options:
            # An empty pass phrase makes a locked key an error instead of a prompt.
            context.load_cert_chain(options["cert"], options.get("key"), password="")
    except (OSError, ValueError) as error:
        files = ", ".join(options[name] for name in sorted(options.keys() & _TLS_OPTIONS))
        raise InputError(f"the MQTT certificates ({files}) cannot be read as PEM files: {error}") from None
    context.sslsocket_class = _TlsSocket
    return context
