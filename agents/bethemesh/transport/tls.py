"""Whom we trust, and the certificate that we show."""

import ssl
from pathlib import Path
from typing import NoReturn

from bethemesh.errors import InputError
from bethemesh.protocol.broker import Broker


def tls_context(broker: Broker) -> ssl.SSLContext | None:
    if not broker.tls:
        return None
    for path in (broker.ca_file, broker.cert_file, broker.key_file):
        if path is not None:
            _check_readable(path)
    try:
        context = ssl.create_default_context(cafile=broker.ca_file)
    except ssl.SSLError:
        raise InputError(f"{broker.ca_file}: this is not a certificate in PEM form.") from None
    if broker.cert_file is not None:
        _add_certificate(context, broker.cert_file, broker.key_file)
    return context


def _check_readable(path: Path) -> None:
    if path.is_fifo():
        raise InputError(f"{path} is a pipe, but each connection reads it again. Give a file.")
    try:
        path.open("rb").close()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}.") from None


def _add_certificate(context: ssl.SSLContext, certificate: Path, key: Path | None) -> None:
    def refuse_to_ask() -> NoReturn:
        raise InputError(
            f"{key or certificate}: the key has a passphrase, and an agent has nobody to ask for "
            "it. Remove it with `openssl pkey`."
        )

    try:
        context.load_cert_chain(certificate, key, refuse_to_ask)
    except ssl.SSLError as error:
        if "MISMATCH" in (error.reason or ""):
            raise InputError(f"{key} is not the key of {certificate}.") from None
        files = f"{certificate} and {key} do" if key else f"{certificate} does"
        raise InputError(
            f"{files} not hold a certificate and its key in PEM form. "
            "Give them with --cert-file and --key-file."
        ) from None
