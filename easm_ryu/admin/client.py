"""Talks to a running cluster through whichever of its controllers answers."""

import copy
import http.client
import json
import os
import socket
import ssl
import time
from collections.abc import Callable, Iterator
from typing import Any
from urllib.parse import quote

from easm_ryu.config import OPERATOR, SERVER_NAME, Address, ClusterConfig, ControllerConfig
from easm_ryu.errors import InputError, OperationError
from easm_ryu.store.credentials import DEFAULT_HOLDER, identity_file, reader_files, tls_context

CONNECT_S = 1.5  # a frozen controller accepts the connection, but never finishes the handshake
ANSWER_S = 15.0
MOVES_S = 30.0  # for the moves that a drain or a pin sets off
POLL_S = 0.02
MAX_ANSWER_BYTES = 64 << 20

Document = dict[str, Any]


class Client:
    def __init__(self, config: ClusterConfig) -> None:
        self.config = config
        self._only: ControllerConfig | None = None
        self._last: Address | None = None
        self._tls: ssl.SSLContext | None = None
        folder = config.credentials
        self._is_operator = bool(folder and os.access(identity_file(folder, OPERATOR), os.R_OK))
        if folder and self._is_operator:
            self._tls = tls_context(folder, OPERATOR, server=False)
        elif folder and config.secure:  # elsewhere, reading needs no credentials
            readers = sorted(reader_files(folder, DEFAULT_HOLDER)[0].parent.glob("*.pem"))
            reader = next((path for path in readers if os.access(path, os.R_OK)), None)
            if reader is None:
                raise InputError(
                    f"{folder}: has no {OPERATOR}.pem or readers/*.pem that you can read"
                )
            self._tls = tls_context(folder, reader, server=False)

    def at(self, controller: ControllerConfig) -> "Client":
        """A client that asks this controller and no other."""
        client = copy.copy(self)
        client._only = controller
        return client

    def get(self, name: str) -> Document:
        return self._request("GET", name)

    def change(self, method: str, *path: str, **body: object) -> Document:
        if not self._is_operator:
            needed = self.config.credentials and identity_file(self.config.credentials, OPERATOR)
            raise InputError(f"{needed}: cannot be read, and changes need it; copy it here")
        return self._request(method, "/".join(quote(part, safe="") for part in path), body)

    def wait(self, condition: Callable[[Document], object], timeout_s: float) -> Document:
        """The first status that meets the condition, or the last one before the time was up."""
        deadline = time.monotonic() + timeout_s
        while not condition(status := self.get("status")) and time.monotonic() < deadline:
            time.sleep(POLL_S)
        return status

    def _request(self, method: str, route: str, body: Document | None = None) -> Document:
        problems: dict[Address, str] = {}
        for address in self._addresses():
            if address in problems:
                continue
            connection, sent = http.client.HTTPConnection(*address), False
            try:
                connection.sock = self._connect(address)
                sent = True
                connection.request(method, f"/api/v1/{route}", json.dumps(body) if body else None)
                response = connection.getresponse()
                if response.getheader("Server") != SERVER_NAME:
                    raise ValueError("another program has this port")
                document: Document = json.loads(response.read(MAX_ANSWER_BYTES))
            except (OSError, ValueError, http.client.HTTPException) as error:
                problems[address] = _cause(error)
                if sent and method == "POST":  # the others can safely be repeated
                    raise OperationError(
                        f"{address} did not answer ({_cause(error)}); see `easm status`"
                    ) from None
                continue
            finally:
                connection.close()
            self._last = address
            if response.status == 200:
                return document
            raise (InputError if response.status == 400 else OperationError)(document["error"])
        tried = ", ".join(f"{address} ({problem})" for address, problem in problems.items())
        raise OperationError(f"no controller answers: {tried}")

    def _connect(self, address: Address) -> socket.socket:
        connection = socket.create_connection(address, CONNECT_S)
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        if self._tls:
            connection = self._tls.wrap_socket(connection)
        connection.settimeout(ANSWER_S if self._tls else 2 * CONNECT_S)
        return connection

    def _addresses(self) -> Iterator[Address]:
        if self._only:
            yield _http_address(self._only)
            return
        if self._last:
            yield self._last
        yield from map(_http_address, self.config.controllers)
        if self.config.etcd:  # the members may have changed since the file was written
            from easm_ryu.admin.roster import known_controllers

            yield from map(_http_address, known_controllers(self.config))


def _http_address(controller: ControllerConfig) -> Address:
    return controller.dialled(controller.http)


def _cause(error: Exception) -> str:
    if isinstance(error, ssl.SSLCertVerificationError):
        return "it has another cluster's credentials"
    return str(getattr(error, "strerror", None) or error).lower()[:80]
