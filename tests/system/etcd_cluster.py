"""Real etcd members on loopback."""

import subprocess
import time

from easm_ryu.config import ClusterConfig, EtcdConfig
from easm_ryu.lab.controllers import free_ports, launch
from easm_ryu.store.etcd import Etcd, Unavailable


def make_certificate(folder, name, *extensions):
    """Self-signed for 127.0.0.1, so it is its own authority."""
    cert, key = folder / f"{name}.crt", folder / f"{name}.key"
    request = f"req -x509 -newkey rsa:2048 -nodes -days 2 -subj /CN={name}"
    extension = [w for e in ("subjectAltName=IP:127.0.0.1", *extensions) for w in ("-addext", e)]
    command = ["openssl", *request.split(), *extension, "-out", cert, "-keyout", key]
    subprocess.run(command, check=True, capture_output=True)
    return cert, key


class EtcdCluster:
    def __init__(self, folder, count, tls, flags):
        self.folder, self.processes = folder, {}
        first = free_ports(2 * count)
        self.ports = list(range(first, first + count))
        self.urls = [f"http{'s' * bool(tls)}://127.0.0.1:{port}" for port in self.ports]
        self.peer_urls = [f"http://127.0.0.1:{port + count}" for port in self.ports]
        self.table, self.flags, files = {"endpoints": self.urls}, [*flags], ()
        if tls:
            usages = "serverAuth" if tls == "for a server only" else "serverAuth,clientAuth"
            cert, key = make_certificate(folder, "etcd", f"extendedKeyUsage={usages}")
            files = (cert, *make_certificate(folder, "client"))
            self.table |= dict(zip(("ca", "cert", "key"), map(str, files), strict=True))
            (both := folder / "both.crt").write_text(cert.read_text() + files[1].read_text())
            self.flags += [f"--cert-file={cert}", f"--key-file={key}", f"--trusted-ca-file={both}"]
            self.flags.append("--client-cert-auth")
        self.config = EtcdConfig(tuple(self.urls), *files)

    def close(self):
        self.kill(*self.processes)

    def client(self, name="test"):
        return Etcd(ClusterConfig(None, (), name=name), self.config)

    def start(self, *members):
        initial = ",".join(f"m{n}={url}" for n, url in enumerate(self.peer_urls))
        for n in members:
            command = [
                "etcd",
                f"--name=m{n}",
                f"--data-dir={self.folder}/m{n}",
                f"--initial-cluster={initial}",
                f"--listen-client-urls={self.urls[n]}",
                f"--advertise-client-urls={self.urls[n]}",
                f"--listen-peer-urls={self.peer_urls[n]}",
                f"--initial-advertise-peer-urls={self.peer_urls[n]}",
                *self.flags,
            ]
            self.processes[n] = launch(command, self.folder / f"m{n}.log", {})
        self.wait()

    def wait(self):
        deadline = time.monotonic() + 60
        while True:
            try:
                return self.client().read()
            except Unavailable:
                if time.monotonic() > deadline:
                    raise
                time.sleep(0.05)

    def kill(self, *members):
        for n in list(members):
            self.processes[n].kill()
            self.processes.pop(n).wait()
