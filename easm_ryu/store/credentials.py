"""The cluster's certificates, as TLS contexts. `easm_ryu.admin.authority` makes them."""

import ssl
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from easm_ryu.errors import InputError

CA_CERT = "ca.crt"
CA_KEY = "ca.key"
PROBE_KEY = "probe.key"
# The start of these holders' names. No controller's id has a space.
SWITCH, READER = "switch ", "reader "
DEFAULT_HOLDER = "default"  # the name of the two that `easm init --secure` issues


def identity_file(directory: Path, name: str) -> Path:
    """One file holds the private key and the certificate."""
    return directory / f"{name}.pem"


def switch_files(directory: Path, name: str) -> tuple[Path, Path]:
    """The private key and the certificate, which Open vSwitch wants apart."""
    return directory / "switches" / f"{name}.key", directory / "switches" / f"{name}.crt"


def reader_files(directory: Path, name: str) -> tuple[Path, Path]:
    """Key and certificate together: as PEM, and as PKCS #12 for browsers."""
    return directory / "readers" / f"{name}.pem", directory / "readers" / f"{name}.p12"


def tls_context(directory: Path, name: str | Path | None, *, server: bool) -> ssl.SSLContext:
    """TLS 1.3 that trusts the cluster's authority alone, and demands the other side's certificate.

    Addresses may change, so callers compare `certified_name` instead of checking a host name.
    """
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER if server else ssl.PROTOCOL_TLS_CLIENT)
    context.minimum_version = ssl.TLSVersion.TLSv1_3
    context.check_hostname = False
    context.verify_mode = ssl.CERT_REQUIRED
    path = directory / CA_CERT
    try:
        context.load_verify_locations(path)
        if name is not None:
            path = name if isinstance(name, Path) else identity_file(directory, name)
            context.load_cert_chain(path)
    except OSError as error:
        raise _unreadable(path, error) from None
    return context


def certified_name(certificate: Any) -> str | None:
    """The common name in what `getpeercert()` returned."""
    return next(_subject(certificate, "commonName"), None)


def may_be_switch(certificate: Any, dpid: int) -> bool:
    """A switch's certificate may list the dpids that it is good for."""
    dpids = list(_subject(certificate, "organizationalUnitName"))
    is_switch = (certified_name(certificate) or "").startswith(SWITCH)
    return is_switch and (not dpids or f"{dpid:016x}" in dpids)


def _subject(certificate: Any, attribute: str) -> Iterator[str]:
    pairs = (pair for part in (certificate or {}).get("subject", ()) for pair in part)
    return (str(value) for key, value in pairs if key == attribute)


def probe_key(directory: Path) -> bytes:
    path = directory / PROBE_KEY
    try:
        with path.open("rb") as file:
            key = file.read(1024).strip()
    except OSError as error:
        raise _unreadable(path, error) from None
    if len(key) < 32:
        raise InputError(f"{path}: too short to be a key; copy the one that `easm init` wrote")
    return key


def _unreadable(path: Path, error: OSError) -> InputError:
    problem = "not a key or certificate" if isinstance(error, ssl.SSLError) else error.strerror
    return InputError(f"{path}: {problem}; copy it from the folder that `easm init` wrote")
