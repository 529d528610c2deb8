"""A real S3 server on loopback, and a gate in front of it that can close or stall."""

import json
import os
import shutil
import socket
import subprocess
import time
from contextlib import ExitStack, contextmanager, suppress
from threading import Thread

import pytest
from pyarrow.fs import S3FileSystem

KEY, SECRET, BUCKET = "made-up-access-key", "made/up+secret-key", "calibration"
REGION = "us-east-1"


def free_ports(count):
    with ExitStack() as stack:
        held = (stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(count))
        return [each.getsockname()[1] for each in held]


@contextmanager
def seaweed(folder):
    """Gives its port."""
    if not (weed := shutil.which("weed")):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("SeaweedFS's `weed` is not on PATH")
    keys = [{"accessKey": KEY, "secretKey": SECRET}]
    user = {"name": "lab", "credentials": keys, "actions": ["Admin", "Read", "Write", "List"]}
    (folder / "s3.json").write_text(json.dumps({"identities": [user]}))
    names = [f"{x}.port{y}" for x in ("s3", "master", "volume", "filer") for y in ("", ".grpc")]
    ports = dict(zip(names, free_ports(len(names)), strict=True))
    command = [weed, "server", "-s3", "-ip=127.0.0.1", "-ip.bind=127.0.0.1", f"-dir={folder}"]
    command += [f"-s3.config={folder}/s3.json", "-s3.port.iceberg=0", "-master.telemetry=false"]
    command += ["-master.volumeSizeLimitMB=64", "-volume.max=20", "-volume.minFreeSpace=1MiB"]
    command += ["-master.electionTimeout=1s", *(f"-{name}={x}" for name, x in ports.items())]
    with (
        (folder / "log").open("w") as log,
        subprocess.Popen(command, cwd=folder, stdout=log, stderr=log) as server,
    ):
        try:
            make_bucket(ports["s3.port"], server)
            yield ports["s3.port"]
        finally:
            server.kill()


def make_bucket(port, server):
    place = {"scheme": "http", "endpoint_override": f"127.0.0.1:{port}", "region": REGION}
    system = S3FileSystem(access_key=KEY, secret_key=SECRET, allow_bucket_creation=True, **place)
    for _ in range(200):
        assert server.poll() is None, "the server has ended"
        with suppress(OSError):
            system.create_dir(BUCKET)
            with system.open_output_stream(f"{BUCKET}/ready") as file:
                file.write(b"yes")
            return
        time.sleep(0.5)
    pytest.fail("the server did not start")


class Gate:
    """Passes connections on while its `state` is "open". If it is "slow", they get no answer."""

    def __init__(self, port):
        self.state, self._to, self._held = "open", ("127.0.0.1", port), []
        self._server = socket.create_server(("127.0.0.1", 0))
        self.port = self._server.getsockname()[1]
        Thread(target=self._accept, daemon=True).start()

    def close(self):
        for each in (self._server, *self._held):
            with suppress(OSError):
                each.shutdown(socket.SHUT_RDWR)
            each.close()

    def _accept(self):
        with suppress(OSError):
            while near := self._server.accept()[0]:
                self._held += [near, far := socket.create_connection(self._to)]
                for ends in ((near, far), (far, near)):
                    Thread(target=self._pass_on, args=ends, daemon=True).start()

    def _pass_on(self, source, sink):
        with suppress(OSError):
            while (data := source.recv(65536)) and self.state != "down":
                if self.state == "open":
                    sink.sendall(data)
        for each in (source, sink):
            with suppress(OSError):
                each.shutdown(socket.SHUT_RDWR)
