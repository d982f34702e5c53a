"""Makes the cluster's certificate authority, and the credentials that it signs."""

import datetime
import ipaddress
import os
import secrets
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.serialization import pkcs12
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from easm_ryu.config import OPERATOR
from easm_ryu.errors import InputError, writing_to
from easm_ryu.store.credentials import (
    CA_CERT,
    CA_KEY,
    PROBE_KEY,
    READER,
    SWITCH,
    identity_file,
    reader_files,
    switch_files,
)

LIFETIME = datetime.timedelta(days=3650)
CLOCK_SKEW = datetime.timedelta(days=1)
_SIGNS_CERTIFICATES = x509.KeyUsage(*[False] * 5, True, True, False, False)  # type: ignore[call-arg]


def create_credentials(
    directory: Path,
    cluster: str,
    controllers: Iterable[str],
    hosts: Mapping[str, Sequence[str]] | None = None,
) -> None:
    directory.mkdir(mode=0o700, parents=True)
    key = ec.generate_private_key(ec.SECP256R1())
    name = _name(f"{cluster} authority")
    certificate = (
        _builder(name, name, key)
        .add_extension(x509.BasicConstraints(ca=True, path_length=0), critical=True)
        .add_extension(_SIGNS_CERTIFICATES, critical=True)
        .sign(key, hashes.SHA256())
    )
    _write_private(directory / CA_KEY, _key_pem(key))
    _write_private(directory / CA_CERT, certificate.public_bytes(serialization.Encoding.PEM))
    _write_private(directory / PROBE_KEY, secrets.token_hex(32).encode() + b"\n")
    for holder in (OPERATOR, *controllers):
        issue(directory, holder, (hosts or {}).get(holder, ()))


def issue(directory: Path, holder: str, hosts: Sequence[str] = ()) -> Path:
    """For the operator or a controller. Browsers and Prometheus look for its `hosts` in it."""
    names = None if holder == OPERATOR else [holder, *hosts]
    key, certificate = _sign(directory, _name(holder), names)
    path = identity_file(directory, holder)
    with writing_to(path, "check the folder"):
        _write_private(path, _key_pem(key) + certificate.public_bytes(serialization.Encoding.PEM))
    return path


def issue_switch(directory: Path, name: str, dpids: Sequence[int] = ()) -> tuple[Path, Path]:
    """With no dpids it is good for any switch."""
    key, certificate = _sign(directory, _name(SWITCH + name, *(f"{d:016x}" for d in dpids)))
    contents = (_key_pem(key), certificate.public_bytes(serialization.Encoding.PEM))
    return _write_new(switch_files(directory, name), contents)


def issue_reader(directory: Path, name: str) -> tuple[Path, Path]:
    key, certificate = _sign(directory, _name(READER + name))
    bundle = pkcs12.serialize_key_and_certificates(
        name.encode(), key, certificate, None, serialization.NoEncryption()
    )
    pem = _key_pem(key) + certificate.public_bytes(serialization.Encoding.PEM)
    return _write_new(reader_files(directory, name), (pem, bundle))


def _sign(
    directory: Path, subject: x509.Name, server_names: Sequence[str] | None = None
) -> tuple[ec.EllipticCurvePrivateKey, x509.Certificate]:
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
    uses = [
        ExtendedKeyUsageOID.CLIENT_AUTH,
        *[ExtendedKeyUsageOID.SERVER_AUTH] * bool(server_names),
    ]
    issuer = x509.AuthorityKeyIdentifier.from_issuer_public_key(signer.public_key())
    builder = (
        _builder(subject, authority.subject, key)
        .add_extension(x509.BasicConstraints(ca=False, path_length=None), critical=True)
        .add_extension(x509.ExtendedKeyUsage(uses), critical=False)
        .add_extension(issuer, critical=False)
    )
    if server_names:
        names = x509.SubjectAlternativeName(map(_host, dict.fromkeys(server_names)))
        builder = builder.add_extension(names, critical=False)
    return key, builder.sign(signer, hashes.SHA256())


def _host(name: str) -> x509.GeneralName:
    try:
        return x509.IPAddress(ipaddress.ip_address(name))
    except ValueError:
        return x509.DNSName(name)


def _name(common_name: str, *units: str) -> x509.Name:
    attributes = [x509.NameAttribute(NameOID.ORGANIZATIONAL_UNIT_NAME, unit) for unit in units]
    return x509.Name([*attributes, x509.NameAttribute(NameOID.COMMON_NAME, common_name)])


def _write_new(paths: tuple[Path, Path], contents: tuple[bytes, bytes]) -> tuple[Path, Path]:
    """Both files, or neither."""
    is_taken = any(map(os.path.lexists, paths))
    with writing_to(paths[0], "choose another name" if is_taken else "check the folder"):
        paths[0].parent.mkdir(mode=0o700, exist_ok=True)
        _write_private(paths[0], contents[0])
        try:
            _write_private(paths[1], contents[1])
        except OSError:
            paths[0].unlink()
            raise
    return paths


def _builder(
    subject: x509.Name, issuer: x509.Name, key: ec.EllipticCurvePrivateKey
) -> x509.CertificateBuilder:
    now = datetime.datetime.now(datetime.timezone.utc)
    return (
        x509.CertificateBuilder(issuer, subject, key.public_key(), x509.random_serial_number())
        .not_valid_before(now - CLOCK_SKEW)
        .not_valid_after(now + LIFETIME)
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(key.public_key()), critical=False)
    )


def _key_pem(key: ec.EllipticCurvePrivateKey) -> bytes:
    return key.private_bytes(
        serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )


def _write_private(path: Path, data: bytes) -> None:
    """Half a file would later pass for a whole one, so none is left."""
    descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)
    try:
        with open(descriptor, "wb") as file:
            file.write(data)
    except OSError:
        path.unlink()
        raise
