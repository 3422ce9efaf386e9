"""Where a broker is, and how to log in to it."""

import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Literal, get_args
from urllib.parse import unquote, urlsplit

from bethemesh.errors import InputError, quote, suggestion
from bethemesh.protocol.model import Model
from bethemesh.protocol.password import PASSWORD_VARIABLE

ClientName = Literal["paho", "aiomqtt"]
StrPath = str | os.PathLike[str]

LOGIN_FILES = ("password_file", "ca_file", "cert_file", "key_file")

_PORTS = {"mqtt": 1883, "mqtts": 8883, "ws": 80, "wss": 443}


def check_client(name: str) -> ClientName:
    known: tuple[ClientName, ...] = get_args(ClientName)
    if name not in known:
        raise InputError(f"--client: {quote(name)} is not known. {suggestion(name, known)}")
    return known[known.index(name)]


class Broker(Model):
    """Holds no password, only where to find one, so it is safe to store and to log."""

    host: str
    port: int = 1883
    tls: bool = False
    websocket_path: str | None = None
    """None for MQTT straight over TCP."""
    others: tuple[str, ...] = ()
    """The addresses of a cluster's other nodes, which take the same login."""
    username: str | None = None
    password_file: Path | None = None
    ca_file: Path | None = None
    cert_file: Path | None = None
    key_file: Path | None = None

    @classmethod
    def from_option(cls, broker: str | Sequence[str] = (), **login: Any) -> "Broker | None":
        """Return the broker that `--broker` names, or None for the embedded one."""
        urls = [broker] if isinstance(broker, str) else list(broker)
        return None if set(urls) <= {"embedded"} else cls.from_url(urls, **login)

    @classmethod
    def from_url(
        cls,
        url: str | Sequence[str],
        username: str | None = None,
        password_file: StrPath | None = None,
        ca_file: StrPath | None = None,
        cert_file: StrPath | None = None,
        key_file: StrPath | None = None,
    ) -> "Broker":
        """Take one address, or those of the nodes of one cluster."""
        first, *others = dict.fromkeys(map(_node, [url] if isinstance(url, str) else url))
        username = username or first.username
        if any(node.tls != first.tls for node in others):
            raise InputError("--broker: give every node with TLS, or none.")
        if any(node.username not in (None, username) for node in others):
            raise InputError("--broker: the nodes share one login. Give it with --username.")
        if username and not username.isprintable():
            raise InputError(f"--username {quote(username)} is not printable UTF-8 text.")
        if password_file and username is None:
            raise InputError("--password-file needs a --username.")
        if key_file and not cert_file:
            raise InputError("--key-file needs a --cert-file.")
        if (ca_file or cert_file) and not first.tls:
            flag = "--ca-file" if ca_file else "--cert-file"
            raise InputError(f"{flag} is for TLS. Write the broker as mqtts://HOST:PORT or wss://.")
        files = zip(LOGIN_FILES, (password_file, ca_file, cert_file, key_file), strict=True)
        return first.model_copy(
            update={
                "others": tuple(node.url for node in others),
                "username": username,
                **{name: Path(path).absolute() for name, path in files if path},
            }
        )

    @property
    def url(self) -> str:
        """The address to show. A cluster's lists every node."""
        host = f"[{self.host}]" if ":" in self.host else self.host
        scheme = ("mqtt" if self.websocket_path is None else "ws") + "s" * self.tls
        return ", ".join(
            [f"{scheme}://{host}:{self.port}{self.websocket_path or ''}", *self.others]
        )

    @property
    def nodes(self) -> list["Broker"]:
        """Each node as a broker of its own, with the login."""
        place = {"host", "port", "websocket_path"}
        return [
            self.model_copy(update={**node.model_dump(include=place), "others": ()})
            for node in (self, *map(_node, self.others))
        ]


def _node(url: str) -> Broker:
    if ":" in url.split("//", 1)[-1].rpartition("@")[0]:
        raise InputError(
            "--broker: a password in the address would show in process lists and logs. "
            f"Set {PASSWORD_VARIABLE}, or use --password-file."
        )
    try:
        parts = urlsplit(url)
        port, is_web = parts.port or _PORTS[parts.scheme], parts.scheme.startswith("ws")
        # The path goes into an HTTP request as it is.
        is_plain = re.fullmatch(r"[!-~]*" if is_web else "/*", parts.path)
        if not parts.hostname or not is_plain or (is_web and parts.query):
            raise ValueError
        parts.hostname.encode("idna")
    except (ValueError, KeyError):
        raise InputError(
            f"--broker: {quote(url)} is not mqtt://HOST:PORT, mqtts://HOST:PORT, "
            "ws://HOST:PORT/PATH or wss://HOST:PORT/PATH."
        ) from None
    return Broker(
        host=parts.hostname,
        port=port,
        tls=parts.scheme in ("mqtts", "wss"),
        websocket_path=(parts.path or "/mqtt") if is_web else None,
        username=unquote(parts.username) if parts.username else None,
    )
