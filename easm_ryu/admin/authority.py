"""Makes the cluster's certificate authority, and the credentials that it signs."""

import datetime
import os
import secrets
from collections.abc import Iterable
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from easm_ryu.config import OPERATOR
from easm_ryu.errors import InputError
from easm_ryu.store.credentials import CA_CERT, CA_KEY, PROBE_KEY, identity_file

LIFETIME = datetime.timedelta(days=3650)
CLOCK_SKEW = datetime.timedelta(days=1)


def create_credentials(directory: Path, cluster: str, controllers: Iterable[str]) -> None:
    directory.mkdir(mode=0o700, parents=True)
    key = ec.generate_private_key(ec.SECP256R1())
    name = _name(f"{cluster} authority")
    certificate = (
        _builder(name, name, key)
        .add_extension(x509.BasicConstraints(ca=True, path_length=0), critical=True)
        .sign(key, hashes.SHA256())
    )
    _write_private(directory / CA_KEY, _key_pem(key))
    _write_private(directory / CA_CERT, certificate.public_bytes(serialization.Encoding.PEM))
    _write_private(directory / PROBE_KEY, secrets.token_hex(32).encode() + b"\n")
    for holder in (OPERATOR, *controllers):
        issue(directory, holder)


def issue(directory: Path, holder: str) -> Path:
    try:
        signer = serialization.load_pem_private_key((directory / CA_KEY).read_bytes(), None)
        authority = x509.load_pem_x509_certificate((directory / CA_CERT).read_bytes())
        if not isinstance(signer, ec.EllipticCurvePrivateKey):
            raise ValueError(CA_KEY)
    except (OSError, ValueError, TypeError):
        raise InputError(
            f"{directory}: cannot read {CA_KEY} and {CA_CERT}; run this where `easm init` ran"
        ) from None
    key = ec.generate_private_key(ec.SECP256R1())
    uses = [ExtendedKeyUsageOID.CLIENT_AUTH]
    if holder != OPERATOR:
        uses.append(ExtendedKeyUsageOID.SERVER_AUTH)
    certificate = (
        _builder(_name(holder), authority.subject, key)
        .add_extension(x509.BasicConstraints(ca=False, path_length=None), critical=True)
        .add_extension(x509.ExtendedKeyUsage(uses), critical=False)
        .add_extension(x509.SubjectAlternativeName([x509.DNSName(holder)]), critical=False)
        .sign(signer, hashes.SHA256())
    )
    path = identity_file(directory, holder)
    _write_private(path, _key_pem(key) + certificate.public_bytes(serialization.Encoding.PEM))
    return path


def _name(common_name: str) -> x509.Name:
    return x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, common_name)])


def _builder(
    subject: x509.Name, issuer: x509.Name, key: ec.EllipticCurvePrivateKey
) -> x509.CertificateBuilder:
    now = datetime.datetime.now(datetime.timezone.utc)
    return (
        x509.CertificateBuilder(issuer, subject, key.public_key(), x509.random_serial_number())
        .not_valid_before(now - CLOCK_SKEW)
        .not_valid_after(now + LIFETIME)
    )


def _key_pem(key: ec.EllipticCurvePrivateKey) -> bytes:
    return key.private_bytes(
        serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )


def _write_private(path: Path, data: bytes) -> None:
    with open(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "wb") as file:
        file.write(data)
