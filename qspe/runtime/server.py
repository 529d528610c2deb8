"""The Prefect server that a flow reports to: the user's, or a child with a password."""

import atexit
import os
import secrets
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager, suppress
from http.client import HTTPConnection, HTTPException
from pathlib import Path
from typing import Any
from warnings import warn

import httpx
from filelock import FileLock
from prefect import get_client
from prefect.context import FlowRunContext, TaskRunContext
from prefect.settings import Settings, get_current_settings, temporary_settings

from qspe.errors import QspeError
from qspe.redaction import redact
from qspe.runtime.database import objection
from qspe.runtime.proxies import bypass_proxies
from qspe.runtime.server_process import GRACE_SECONDS, HOST

START_TIMEOUT_SECONDS = 300
_SETTINGS = {
    "UI_API_URL": "/api",
    "ANALYTICS_ENABLED": "false",
    "SERVICES_SCHEDULER_RECENT_DEPLOYMENTS_LOOP_SECONDS": "2",
    # One at a time, the records of a sweep's tasks take minutes to write.
    "SERVICES_TASK_RUN_RECORDER_BATCH_SIZE": "500",
    "SERVICES_TASK_RUN_RECORDER_READ_BATCH_SIZE": "500",
    "SERVICES_TASK_RUN_RECORDER_FLUSH_INTERVAL": "1",
}
#: A server that only keeps records leaves the other deployments in its database alone.
_IDLE = "SCHEDULER LATE_RUNS FOREMAN CANCELLATION_CLEANUP PAUSE_EXPIRATIONS REPOSSESSOR TRIGGERS"
#: It needs no blocks either, and looking for them imports every integration of Prefect.
_UNUSED = "UI_ENABLED", "REGISTER_BLOCKS_ON_START", "MEMOIZE_BLOCK_AUTO_REGISTRATION"
_RECORDS_ONLY = dict.fromkeys(
    [*_UNUSED, *map("SERVICES_{}_ENABLED".format, _IDLE.split())], "false"
)


class Server:
    """`meanwhile` runs while it starts. Port 0 is any that is free, and None prefers Prefect's."""

    def __init__(
        self,
        port: int | None,
        settings: Mapping[str, str] | None = None,
        meanwhile: Callable[[], object] = lambda: None,
    ) -> None:
        self.password = f"qspe:{secrets.token_urlsafe(24)}"
        own = {**_SETTINGS, **(settings or {}), "API_AUTH_STRING": self.password}
        self._cleanup = ExitStack()
        with ExitStack() as starting, tempfile.TemporaryFile() as log:
            undo = starting.enter_context(ExitStack())
            undo.callback(self._cleanup.close)
            environment = self._database(starting) | {
                f"PREFECT_SERVER_{k}": x for k, x in own.items()
            }
            self._child = subprocess.Popen(
                [sys.executable, "-P", "-m", "qspe.runtime.server_process", str(port)],
                env=os.environ | environment,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=log,
                start_new_session=True,  # Ctrl-C must not stop it before the flow has reported.
            )
            self._cleanup.callback(self._end)
            meanwhile()
            try:
                self.url = f"http://{HOST}:{self._await_port()}/api"
            except (OSError, ValueError, HTTPException) as error:
                log.seek(0)
                cause = "\n".join(log.read().decode(errors="replace").strip().splitlines()[-4:])
                raise QspeError(
                    f"Prefect's embedded server did not start: {redact(cause) or error}"
                ) from None
            undo.pop_all()

    @property
    def is_running(self) -> bool:
        return self._child.poll() is None

    def stop(self) -> None:
        self._cleanup.close()

    def _database(self, starting: ExitStack) -> dict[str, str]:
        """The settings that name it. Records of runs are not worth a night, so any will do."""
        settings = get_current_settings()
        url = settings.server.database.connection_url
        driver, _, file = (url.get_secret_value() if url else "").partition(":///")
        try:
            settings.home.mkdir(0o700, parents=True, exist_ok=True)
            # Two servers that start at once would both make the one database.
            starting.enter_context(FileLock(settings.home / "qspe-server.lock"))
            reason = objection(Path(file)) if driver.startswith("sqlite") else None
        except OSError as error:
            reason = f"cannot be used ({error.strerror})"
        if not reason:
            return {"PREFECT_HOME": str(settings.home)}
        warn(
            f"Prefect's database {file} {reason}, so a temporary one keeps these records",
            stacklevel=1,
        )
        home = self._cleanup.enter_context(tempfile.TemporaryDirectory(prefix="qspe-prefect-"))
        names = (f"PREFECT_{part}_DATABASE_CONNECTION_URL" for part in ("SERVER", "API"))
        return {"PREFECT_HOME": home} | dict.fromkeys(
            names, f"sqlite+aiosqlite:///{home}/prefect.db"
        )

    def _await_port(self) -> int:
        port = int(self._child.stdout.readline() if self._child.stdout else "")
        # The child listens at once, so this request waits until it can answer.
        with closing(HTTPConnection(HOST, port, timeout=START_TIMEOUT_SECONDS)) as connection:
            connection.request("GET", "/api/health")
            connection.getresponse().close()
        return port

    def _end(self) -> None:
        self._child.terminate()
        with suppress(subprocess.TimeoutExpired):
            self._child.communicate(timeout=GRACE_SECONDS)
        self._child.kill()


_embedded: list[Server] = []
_starting = threading.Lock()


def is_in_a_flow() -> bool:
    return bool(FlowRunContext.get() or TaskRunContext.get())


@contextmanager
def server_for_a_run(meanwhile: Callable[[], object] = lambda: None) -> Iterator[Server | None]:
    """That of the caller's flow or settings, or else one that lasts as long as this process."""
    if is_in_a_flow() or configured_url():
        yield None
        return
    with _starting:
        if not _embedded or not _embedded[-1].is_running:
            _embedded.append(Server(0, _RECORDS_ONLY, meanwhile))
            atexit.register(_embedded[-1].stop)  # Prefect has sent its last records by then.
    with pointed_at(_embedded[-1].url, _embedded[-1].password):
        yield _embedded[-1]


@contextmanager
def pointed_at(url: str, password: str | None) -> Iterator[None]:
    bypass_proxies(url)
    updates: dict[Any, str] = {"api.url": url}
    with temporary_settings(updates | {"api.auth_string": password} if password else updates):
        yield


def configured_url() -> str | None:
    """That of the user's own server, if there is one. It must answer."""
    if not (url := get_current_settings().api.url):
        return None
    bypass_proxies(url)
    by_file = "PREFECT_API_URL" not in os.environ and Settings().api.url == url
    origin = "Prefect's profile or settings file" if by_file else "PREFECT_API_URL"
    with get_client(sync_client=True) as client:
        try:
            client.api_version()
        except httpx.HTTPError as error:
            raise QspeError(
                f"cannot reach Prefect at {redact(url)}: {redact(str(error))}. Start that server, "
                f"or take it out of {origin} to use the embedded one."
            ) from None
    if by_file:
        warn(f"{origin} sends this run's records to {redact(url)}", stacklevel=1)
    return url
