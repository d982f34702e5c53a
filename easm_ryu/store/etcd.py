"""The cluster's keys in etcd, through its JSON gateway.

    /easm/NAME/agreed     the members and the operator's settings, changed by compare-and-swap
    /easm/NAME/alive/ID   held by a lease; the oldest names the planner

Readers poll the prefix instead of watching it, so a compaction has nothing to take from them.
"""

import base64
import re
import socket
import ssl
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar
from urllib.parse import urlsplit

from easm_ryu.config import ClusterConfig, EtcdConfig
from easm_ryu.errors import InputError, OperationError
from easm_ryu.store.agreed import Agreed

TIMEOUT_S = 1.5
LEASE_S = 5
MAX_CONFLICTS = 10

_OUTAGES = {
    "Connection refused": "connection refused",
    "ECONNREFUSED": "connection refused",  # as eventlet words it
    "certificate verify failed": "its certificate is not trusted",
    "timed out": "timed out",
    "no leader": "no leader",
}
_NO_USERS = "has users and roles turned on; easm-ryu supports only TLS client certificates"
_TOO_LARGE = "refuses so many settings; raise its --max-request-bytes"
_REFUSALS = {
    "404 page not found": "has no JSON gateway; set enable-grpc-gateway: true in its config file",
    "user name is empty": _NO_USERS,
    "CommonName of client": _NO_USERS,
    "database space exceeded": "is full; compact and defragment it, then `etcdctl alarm disarm`",
    "request is too large": _TOO_LARGE,
    "message larger than max": _TOO_LARGE,  # from gRPC, for one that is 512 KB past the limit
}
_GATEWAY_DOWN = re.compile(r'"code": ?14\b')
_NO_CLIENT_USAGE = (
    "has a server certificate without the clientAuth usage, which its JSON gateway needs to dial "
    "etcd itself; issue it again with both serverAuth and clientAuth"
)

T = TypeVar("T")


class Unavailable(OperationError):
    def __init__(self, where: str, cause: str) -> None:
        super().__init__(
            f"etcd is unavailable at {where} ({cause}); "
            "members and settings cannot change until it is back"
        )
        self.cause = cause


@dataclass(frozen=True)
class Reading:
    agreed: Agreed | None  # None until a controller has stored it
    revision: int
    alive: tuple[str, ...]  # oldest first


class Etcd:
    def __init__(self, config: ClusterConfig, etcd: EtcdConfig) -> None:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # it imports eventlet, which has a banner
                from etcd3gw.exceptions import Etcd3Exception
        except ImportError:
            raise InputError(
                f"{config.path}: [etcd] needs the etcd3gw package; pip install etcd3gw"
            ) from None
        etcd.require_files(config.path)
        self._failures = (Etcd3Exception, OSError, ValueError)
        self._clients = [_client(endpoint, etcd) for endpoint in etcd.endpoints]
        self._etcd, self._current = etcd, 0
        self._where = ", ".join(etcd.endpoints)
        self._prefix = f"/easm/{config.name}/"
        self._lease: int | None = None
        self._parsed: tuple[bytes, Agreed] | None = None

    def read(self) -> Reading:
        agreed, revision, alive = None, 0, []
        for value, meta in self._call(lambda client: client.get_prefix(self._prefix)):
            key = meta["key"].decode(errors="replace").removeprefix(self._prefix)
            if key == "agreed":
                if self._parsed is None or self._parsed[0] != value:
                    text = value.decode(errors="replace")
                    self._parsed = value, Agreed.loads(text, f"etcd key {self._prefix}agreed")
                agreed, revision = self._parsed[1], int(meta["mod_revision"])
            elif key.startswith("alive/"):
                alive.append((int(meta["create_revision"]), key.removeprefix("alive/")))
        return Reading(agreed, revision, tuple(name for _, name in sorted(alive)))

    def update(self, change: Callable[[Agreed], Agreed], seed: Agreed) -> Agreed:
        """Applies `change` to what etcd holds, or to `seed` if it holds nothing yet."""
        key = _base64(self._prefix + "agreed")
        for _ in range(MAX_CONFLICTS):
            reading = self.read()
            changed = change(reading.agreed or seed)
            unchanged = {"key": key, "target": "MOD", "mod_revision": reading.revision}
            put = {"request_put": {"key": key, "value": _base64(changed.dumps())}}
            try:
                answer = self._post("/kv/txn", {"compare": [unchanged], "success": [put]})
                # The gateway leaves out false values, "succeeded" among them. It is false too
                # when an attempt at another endpoint timed out, but went through.
                if answer.get("succeeded") or self.read().agreed == changed:
                    return changed
            except Unavailable as error:  # a proposal is not withdrawn when we stop waiting
                raise OperationError(
                    f"etcd stopped answering during the change ({error.cause}), which may still "
                    "take effect; see `easm status` once etcd is back"
                ) from None
        raise OperationError("too many changes at once in etcd; try again")

    def stay_alive(self, me: str, listed: bool) -> None:
        if self._lease is not None:
            answer = self._post("/lease/keepalive", {"ID": self._lease})
            if "result" not in answer:  # a streaming call reports errors in its body
                raise OperationError(f"etcd did not renew the lease: {answer}")
            if int(answer["result"].get("TTL", 0)) <= 0:  # expired: no error, just no TTL
                self._lease = None
        if self._lease is None:
            self._lease, listed = int(self._post("/lease/grant", {"TTL": LEASE_S})["ID"]), False
        if not listed:
            key = _base64(f"{self._prefix}alive/{me}")
            self._post("/kv/put", {"key": key, "value": _base64(me), "lease": self._lease})

    def _post(self, route: str, body: dict[str, Any]) -> Any:
        return self._call(lambda client: client.post(client.get_url(route), json=body))

    def _call(self, request: Callable[[Any], T]) -> T:
        problem, first = "", self._current
        for offset in range(len(self._clients)):
            index = (first + offset) % len(self._clients)
            try:
                answer = request(self._clients[index])
            except self._failures as error:
                problem = " ".join(str(getattr(error, "detail_text", None) or error).split())
                if _TOO_LARGE in (text for sign, text in _REFUSALS.items() if sign in problem):
                    break  # final, whatever the other endpoints would say
            else:
                self._current = index
                return answer
        for sign, refusal in _REFUSALS.items():
            if sign in problem:
                raise OperationError(f"etcd at {self._where} {refusal}")
        # The gateway says no more than "unavailable" when etcd refuses etcd's own certificate.
        if _GATEWAY_DOWN.search(problem) and _lacks_client_usage(self._etcd, index):
            raise OperationError(f"etcd at {self._etcd.endpoints[index]} {_NO_CLIENT_USAGE}")
        cause = next((text for sign, text in _OUTAGES.items() if sign in problem), problem[-160:])
        raise Unavailable(self._where, cause)


def _client(endpoint: str, etcd: EtcdConfig) -> Any:
    from etcd3gw.client import Etcd3Client

    url = urlsplit(endpoint)
    ca, cert, key = (path and str(path) for path in (etcd.ca, etcd.cert, etcd.key))
    client = Etcd3Client(
        host=url.hostname,
        port=url.port or 2379,
        protocol=url.scheme,
        ca_cert=ca,
        cert_cert=cert,
        cert_key=key,
        timeout=TIMEOUT_S,
        api_path="/v3/",
    )
    client.session.trust_env = False  # a proxy or CA bundle in the environment is not for us
    return client


def _lacks_client_usage(etcd: EtcdConfig, index: int) -> bool:
    from cryptography import x509
    from cryptography.x509.oid import ExtendedKeyUsageOID

    url = urlsplit(etcd.endpoints[index])
    if url.scheme != "https":
        return False
    try:
        context = ssl.create_default_context(cafile=etcd.ca)
        if etcd.cert:
            context.load_cert_chain(etcd.cert, etcd.key)
        plain = socket.create_connection((url.hostname, url.port or 2379), TIMEOUT_S)
        with plain, context.wrap_socket(plain, server_hostname=url.hostname) as connection:
            certificate = x509.load_der_x509_certificate(connection.getpeercert(True) or b"")
        usages = certificate.extensions.get_extension_for_class(x509.ExtendedKeyUsage).value
    except (OSError, ValueError, x509.ExtensionNotFound):
        return False
    return ExtendedKeyUsageOID.CLIENT_AUTH not in usages


def _base64(text: str) -> str:
    return base64.b64encode(text.encode()).decode()
