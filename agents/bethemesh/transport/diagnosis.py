"""Finds out why a broker will not talk to us, when all that it did was hang up."""

import os
import socket
import ssl
from contextlib import suppress

from bethemesh.protocol.broker import Broker
from bethemesh.transport.tls import tls_context

_WAIT_S = 1.0


def cause_of(error: OSError) -> str:
    if isinstance(error, TimeoutError):
        return "it does not answer"
    if isinstance(error, ConnectionError) and error.errno:
        return os.strerror(error.errno).lower()
    if isinstance(error, ssl.SSLError):
        return f"TLS failed ({_in_words(error)})"
    return error.strerror or str(error) or "it hung up"


def hint(broker: Broker, error: OSError) -> str:
    """Return a sentence on what may be wrong, for a failure that proves nothing."""
    if isinstance(error, ConnectionRefusedError | TimeoutError | socket.gaierror):
        return ""
    if broker.tls:
        return f" If that port has no TLS, write {broker.url.replace('s://', '://', 1)}."
    return "" if broker.websocket_path is None else " Check the path, or write mqtt:// for TCP."


def distrust(broker: Broker, error: ssl.SSLCertVerificationError) -> str:
    return (
        f"The certificate of the broker at {broker.url} is not trusted: "
        f"{error.verify_message.rstrip('.')}. Give the CA that signed it with --ca-file, and a "
        "host name that it lists."
    )


def misfit(broker: Broker) -> str | None:
    """Return what is wrong with the address or our certificate, if the port shows it. Blocks."""
    place = f"The broker at {broker.url}"
    if not broker.tls and _speaks_tls(broker):
        return f"{place} speaks TLS. Write it as {broker.url.replace('://', 's://', 1)}."
    try:
        status = _http_status(broker, tls_context(broker))
    except ssl.SSLCertVerificationError as error:
        return distrust(broker, error)
    except ssl.SSLError as error:
        return _refused_certificate(broker, error)
    except OSError:
        return None
    if status and broker.websocket_path is None:
        return f"{place} speaks HTTP. For WebSockets, write it with ws{'s' * broker.tls}://."
    if status not in (None, "101"):
        return f"{place} answers a WebSocket with HTTP status {status}. Check the address's path."
    return None


def _refused_certificate(broker: Broker, error: ssl.SSLError) -> str | None:
    words = _in_words(error)
    if not any(sign in words for sign in ("certificate", "unknown ca", "handshake failure")):
        return None
    if broker.cert_file is None:
        return (
            f"The broker at {broker.url} wants a client certificate ({words}). "
            "Give one with --cert-file and --key-file."
        )
    return (
        f"The broker at {broker.url} refused the certificate {broker.cert_file} ({words}). "
        "Give one that is in date, from a CA that the broker trusts."
    )


def _speaks_tls(broker: Broker) -> bool:
    """Begin a handshake, trusting nobody. Only a TLS server answers with a certificate or alert."""
    try:
        with _connect(broker, ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)):
            return True
    except OSError as error:
        return isinstance(error, ssl.SSLCertVerificationError) or "ALERT" in str(error)


def _http_status(broker: Broker, context: ssl.SSLContext | None) -> str | None:
    """Ask for a WebSocket, and return the status if the answer is HTTP."""
    request = (
        f"GET {broker.websocket_path or '/mqtt'} HTTP/1.1\r\n"
        f"Host: {broker.host.encode('idna').decode()}:{broker.port}\r\n"
        "Connection: Upgrade\r\nUpgrade: websocket\r\nSec-WebSocket-Protocol: mqtt\r\n"
        "Sec-WebSocket-Version: 13\r\nSec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\n\r\n"
    )
    with _connect(broker, context) as stream:
        if context is not None:
            # In TLS 1.3 our certificate is refused after the handshake. Writing could hide that.
            stream.settimeout(_WAIT_S / 2)
            with suppress(TimeoutError):
                stream.recv(1)
        stream.sendall(request.encode())
        answer = stream.recv(12)
    return answer[9:].decode() if answer.startswith(b"HTTP/") and answer[9:].isdigit() else None


def _connect(broker: Broker, context: ssl.SSLContext | None) -> socket.socket:
    stream = socket.create_connection((broker.host, broker.port), _WAIT_S)
    return context.wrap_socket(stream, server_hostname=broker.host) if context else stream


def _in_words(error: ssl.SSLError) -> str:
    return (error.reason or "it hung up").lower().replace("_", " ").rpartition("alert ")[2]
