"""The cluster's certificates, as TLS contexts. `easm_ryu.admin.authority` makes them."""

import ssl
from pathlib import Path
from typing import Any

from easm_ryu.errors import InputError

CA_CERT = "ca.crt"
CA_KEY = "ca.key"
PROBE_KEY = "probe.key"


def identity_file(directory: Path, name: str) -> Path:
    """One file holds the private key and the certificate."""
    return directory / f"{name}.pem"


def tls_context(directory: Path, name: str | None, *, server: bool) -> ssl.SSLContext:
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
            path = identity_file(directory, name)
            context.load_cert_chain(path)
    except OSError as error:
        raise _unreadable(path, error) from None
    return context


def certified_name(certificate: Any) -> str | None:
    """The common name in what `getpeercert()` returned."""
    names = (pair for part in (certificate or {}).get("subject", ()) for pair in part)
    return next((str(value) for key, value in names if key == "commonName"), None)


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
