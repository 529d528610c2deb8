"""The Prefect server that a flow reports to: the user's, or `prefect server start` as a child."""

import atexit
import os
import socket
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from urllib.request import getproxies

import httpx
from filelock import FileLock
from prefect import get_client
from prefect.context import FlowRunContext, TaskRunContext
from prefect.settings import get_current_settings, temporary_settings

from qspe.errors import QspeError
from qspe.runtime.tether import GRACE_SECONDS

START_TIMEOUT_SECONDS = 300
_HOST, _USUAL_PORT = "127.0.0.1", 4200
_SETTINGS = {
    "API_CORS_ALLOWED_ORIGINS": f"http://{_HOST}",
    "SERVICES_SCHEDULER_RECENT_DEPLOYMENTS_LOOP_SECONDS": "2",
    # One at a time, the records of a sweep's tasks take minutes to write.
    "SERVICES_TASK_RUN_RECORDER_BATCH_SIZE": "500",
    "SERVICES_TASK_RUN_RECORDER_READ_BATCH_SIZE": "500",
    "SERVICES_TASK_RUN_RECORDER_FLUSH_INTERVAL": "1",
}
#: A server that only keeps records leaves the other deployments in its database alone.
_RECORDS_ONLY = {"UI_ENABLED": "false"} | {
    f"SERVICES_{name}_ENABLED": "false"
    for name in (
        "SCHEDULER",
        "LATE_RUNS",
        "FOREMAN",
        "CANCELLATION_CLEANUP",
        "PAUSE_EXPIRATIONS",
        "REPOSSESSOR",
    )
}


class Server:
    """A child on loopback. `meanwhile` runs while it starts. Port 0 is any that is free."""

    def __init__(
        self, port: int, settings: Mapping[str, str], meanwhile: Callable[[], object]
    ) -> None:
        home = get_current_settings().home
        home.mkdir(parents=True, exist_ok=True)
        # Two servers that start at once would both migrate the one database.
        with (
            FileLock(home / "qspe-server.lock"),
            tempfile.TemporaryFile() as log,
            ExitStack() as undo,
        ):
            port = _free_port(port)
            self.url = f"http://{_HOST}:{port}/api"
            own = {**_SETTINGS, **settings, "UI_API_URL": self.url}
            command = f"server start --host {_HOST} --port {port} --analytics-off".split()
            self._child = subprocess.Popen(
                [sys.executable, "-P", "-m", "qspe.runtime.tether", *command],
                env=os.environ
                | {"PREFECT_HOME": str(home)}
                | {f"PREFECT_SERVER_{key}": value for key, value in own.items()},
                stdin=subprocess.PIPE,
                stdout=log,
                stderr=log,
                start_new_session=True,  # Ctrl-C must not stop it before the flow has reported.
            )
            undo.callback(self.stop)
            meanwhile()
            if not self._answers_in_time():
                log.seek(0)
                cause = "\n".join(log.read().decode(errors="replace").strip().splitlines()[-4:])
                raise QspeError(f"Prefect's embedded server did not start: {cause}")
            undo.pop_all()

    @property
    def is_running(self) -> bool:
        return self._child.poll() is None

    def stop(self) -> None:
        self._child.terminate()
        with suppress(subprocess.TimeoutExpired):
            self._child.communicate(timeout=GRACE_SECONDS)
        self._child.kill()

    def _answers_in_time(self) -> bool:
        deadline = time.monotonic() + START_TIMEOUT_SECONDS
        with httpx.Client(trust_env=False) as client:
            while self.is_running and time.monotonic() < deadline:
                with suppress(httpx.TransportError):
                    if client.get(f"{self.url}/health").is_success:
                        return True
                time.sleep(0.1)
        return False


_embedded: list[Server] = []
_starting = threading.Lock()


def is_in_a_flow() -> bool:
    return bool(FlowRunContext.get() or TaskRunContext.get())


@contextmanager
def server_for_a_run(meanwhile: Callable[[], object] = lambda: None) -> Iterator[str | None]:
    """That of the caller's flow or settings, or else one that lasts as long as this process."""
    if is_in_a_flow() or _configured_url():
        yield None
        return
    with _starting:
        if not _embedded or not _embedded[-1].is_running:
            _embedded.append(Server(0, _RECORDS_ONLY, meanwhile))
            atexit.register(_embedded[-1].stop)  # Prefect has sent its last records by then.
    with pointed_at(_embedded[-1].url) as url:
        yield url


@contextmanager
def server_for_a_service(port: int | None) -> Iterator[str]:
    """With schedules and the UI. Without a port, it prefers Prefect's usual one."""
    if url := _configured_url():
        yield url
        return
    if port is None:
        port = 0
        with suppress(QspeError):
            port = _free_port(_USUAL_PORT)
    server = Server(port, {}, lambda: None)
    try:
        with pointed_at(server.url):
            yield server.url
    finally:
        server.stop()


@contextmanager
def pointed_at(url: str) -> Iterator[str]:
    _bypass_proxies(url)
    with temporary_settings({"api.url": url}):
        yield url


def _configured_url() -> str | None:
    if url := get_current_settings().api.url:
        _bypass_proxies(url)
        with get_client(sync_client=True) as client:
            if error := client.api_healthcheck():
                raise QspeError(
                    f"cannot reach Prefect at {url}: {error}. Start that server, or unset "
                    "PREFECT_API_URL to use the embedded one."
                )
    return url


def _free_port(port: int) -> int:
    try:
        with socket.create_server((_HOST, port)) as probe:
            return probe.getsockname()[1]
    except OSError as error:
        raise QspeError(f"cannot use port {port}: {os.strerror(error.errno or 0)}") from None


def _bypass_proxies(url: str) -> None:
    if f"//{_HOST}:" in url and getproxies():
        for name in ("NO_PROXY", "no_proxy"):
            known = os.environ.get(name) or os.environ.get(name.swapcase(), "")
            if _HOST not in known and known != "*":
                os.environ[name] = f"{known},{_HOST}".lstrip(",")
