"""Who may do what at the broker: passwords, the ACL, and a certificate authority."""

import secrets
from base64 import b64encode
from collections.abc import Iterable, Mapping
from datetime import UTC, datetime
from hashlib import pbkdf2_hmac
from ipaddress import ip_address
from pathlib import Path
from typing import NamedTuple

from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from bethemesh.deploy.deployment import Process
from bethemesh.protocol.topics import every_link, network_topic, topic

COORDINATOR = "coordinator"
STATUS = "status"
AIR = "air"
OPERATOR = "operator"
OPERATOR_FILE = "operator.json"
"""The roster with the operator's login."""

_ANY_RUN = "+"
# Mosquitto's own count. Stretching adds nothing to a password of 256 random bits.
_ITERATIONS = 101


def acl(
    processes: Iterable[Process],
    *,
    with_air: bool = False,
    with_cues: bool = False,
    served: bool = False,
) -> str:
    """Return Mosquitto's ACL file. Whatever it does not list is denied.

    `with_air` adds the emulated air, and each link's two topics for it.
    `with_cues` lets the status user see each round begin, which is a scripted fault's cue.
    `served` adds the operator, who alone may write orders.
    """
    grants = {
        COORDINATOR: [
            f"read {every_link(_ANY_RUN, 'trace')}",
            f"read {every_link(_ANY_RUN, 'will')}",
            f"write {every_link(_ANY_RUN, 'control')}",
        ],
        STATUS: [f"read {every_link(_ANY_RUN, 'trace')}"],
    }
    if with_air:
        grants[AIR] = [
            f"read {every_link(_ANY_RUN, 'radio')}",
            f"write {every_link(_ANY_RUN, 'air')}",
        ]
    if with_cues:
        grants[STATUS].append(f"read {every_link(_ANY_RUN, 'state')}")
    if served:
        grants[COORDINATOR].append(f"read {network_topic(_ANY_RUN)}")
        grants[OPERATOR] = [
            f"read {every_link(_ANY_RUN, 'trace')}",
            f"write {every_link(_ANY_RUN, 'order')}",
            f"readwrite {every_link(_ANY_RUN, 'network')}",
        ]
    for process in processes:
        grants[process.name] = own = [f"write {topic(_ANY_RUN, 'will', process.ids[0])}"]
        for link in process.links:
            own.append(f"write {topic(_ANY_RUN, 'state', link.id)}")
            own.append(f"write {topic(_ANY_RUN, 'trace', link.id)}")
            own.append(f"read {topic(_ANY_RUN, 'control', link.id)}")
            own.extend(f"read {topic(_ANY_RUN, 'state', other)}" for other in link.neighbors)
            if served:
                own.append(f"read {topic(_ANY_RUN, 'order', link.id)}")
            if with_air:
                own.append(f"write {topic(_ANY_RUN, 'radio', link.id)}")
                own.append(f"read {topic(_ANY_RUN, 'air', link.id)}")
    return "\n".join(
        f"user {user}\n" + "".join(f"topic {grant}\n" for grant in dict.fromkeys(own))
        for user, own in grants.items()
    )


def keeping_orders(config: str, folder: Path) -> str:
    """Return a mosquitto.conf whose broker writes each order to the disk as it comes."""
    kept = f"persistence true\npersistence_location {folder}/\n"
    return config.replace(
        "persistence false\n", f"{kept}autosave_on_changes true\nautosave_interval 1\n"
    )


def new_password() -> str:
    return secrets.token_hex(32)


def password_file(passwords: Mapping[str, str]) -> str:
    """Return what `mosquitto_passwd` would write for these users."""
    lines = []
    for user, password in passwords.items():
        salt = secrets.token_bytes(12)
        key = pbkdf2_hmac("sha512", password.encode(), salt, _ITERATIONS)
        fields = ("7", str(_ITERATIONS), b64encode(salt).decode(), b64encode(key).decode())
        lines.append(f"{user}:${'$'.join(fields)}\n")
    return "".join(lines)


def write_private(path: Path, text: str) -> None:
    """Replace a file in one step with one that only its owner can read."""
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    draft = path.with_name(f"{path.name}.new")
    draft.touch(mode=0o600)
    draft.write_text(text, encoding="utf-8")
    draft.replace(path)


class Certificates(NamedTuple):
    """In PEM form. The CA's key is not kept, so it can never sign anything else."""

    ca: str
    broker: str
    broker_key: str


def new_certificates(address: str) -> Certificates:
    """Return a new CA, and its certificate for the broker at this host name or IP address."""
    ca_key, key = (ec.generate_private_key(ec.SECP256R1()) for _ in range(2))
    ca_name = _name(f"bethemesh CA {secrets.token_hex(4)}")

    def draft(
        subject: x509.Name, own: ec.EllipticCurvePrivateKey, is_ca: bool
    ) -> x509.CertificateBuilder:
        usage = x509.KeyUsage(
            digital_signature=not is_ca,
            key_cert_sign=is_ca,
            crl_sign=False,
            content_commitment=False,
            key_encipherment=False,
            data_encipherment=False,
            key_agreement=False,
            encipher_only=False,
            decipher_only=False,
        )
        signer = x509.AuthorityKeyIdentifier.from_issuer_public_key(ca_key.public_key())
        return (
            x509.CertificateBuilder(ca_name, subject, own.public_key(), x509.random_serial_number())
            # A Pi that has no battery and no time server may believe in any date.
            .not_valid_before(datetime(1969, 1, 1, tzinfo=UTC))
            .not_valid_after(datetime(9999, 12, 31, 23, 59, 59, tzinfo=UTC))
            .add_extension(x509.BasicConstraints(is_ca, 0 if is_ca else None), critical=True)
            .add_extension(usage, critical=True)
            .add_extension(x509.SubjectKeyIdentifier.from_public_key(own.public_key()), False)
            .add_extension(signer, critical=False)
        )

    ca = draft(ca_name, ca_key, is_ca=True).sign(ca_key, hashes.SHA256())
    broker = (
        draft(_name("bethemesh broker"), key, is_ca=False)
        .add_extension(x509.SubjectAlternativeName([_identity(address)]), critical=False)
        .add_extension(x509.ExtendedKeyUsage([ExtendedKeyUsageOID.SERVER_AUTH]), critical=False)
        .sign(ca_key, hashes.SHA256())
    )
    return Certificates(
        ca.public_bytes(Encoding.PEM).decode(),
        broker.public_bytes(Encoding.PEM).decode(),
        key.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption()).decode(),
    )


def _name(text: str) -> x509.Name:
    return x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, text)])


def _identity(address: str) -> x509.GeneralName:
    try:
        return x509.IPAddress(ip_address(address))
    except ValueError:
        return x509.DNSName(address)
