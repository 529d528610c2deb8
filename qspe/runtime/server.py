"""The Prefect server that a flow reports to: the user's, or a child with a password."""

import atexit
import os
import secrets
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from tempfile import TemporaryDirectory, TemporaryFile
from typing import Any
from warnings import warn

import httpx
from filelock import FileLock
from prefect import get_client
from prefect.context import FlowRunContext, TaskRunContext
from prefect.settings import Settings, get_current_settings, temporary_settings

from qspe.errors import QspeError
from qspe.redaction import redact
from qspe.runtime.proxies import bypass_proxies
from qspe.runtime.server_process import GRACE_SECONDS, HOST

START_TIMEOUT_SECONDS, _WRITE_SECONDS = 300, 20
_MIGRATE = "PREFECT_SERVER_DATABASE_MIGRATE_ON_START"
_DATABASE_URLS = [f"PREFECT_{part}_DATABASE_CONNECTION_URL" for part in ("SERVER", "API")]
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
        self._cleanup, home = ExitStack(), get_current_settings().home
        start = partial(self._start, port, {f"PREFECT_SERVER_{k}": x for k, x in own.items()})
        try:
            home.mkdir(0o700, parents=True, exist_ok=True)
            # Two servers that start at once would both make the one database.
            with FileLock(home / "qspe-server.lock"):
                # A migration would shut another version of Prefect out of its own database.
                migrate = str(not (home / "prefect.db").exists())
                start({"PREFECT_HOME": str(home), _MIGRATE: migrate}, meanwhile)
        except (OSError, QspeError) as error:  # Records of runs are not worth a night.
            other = self._cleanup.enter_context(TemporaryDirectory(prefix="qspe-prefect-"))
            urls = dict.fromkeys(_DATABASE_URLS, f"sqlite+aiosqlite:///{other}/prefect.db")
            start({"PREFECT_HOME": other, **urls}, int)
            warn(
                f"Prefect's database in {home} cannot be used, so a temporary one keeps these "
                f"records. `prefect server database upgrade` mends an old one ({error})",
                stacklevel=1,
            )

    @property
    def is_running(self) -> bool:
        return self._child.poll() is None

    def stop(self) -> None:
        self._cleanup.close()

    def _start(
        self, port: int | None, own: dict[str, str], database: dict[str, str], meanwhile: Callable
    ) -> None:
        with ExitStack() as undo, TemporaryFile() as log:
            self._child = subprocess.Popen(
                [sys.executable, "-P", "-m", "qspe.runtime.server_process", str(port)],
                env=os.environ | database | own,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=log,
                start_new_session=True,  # Ctrl-C must not stop it before the flow has reported.
            )
            undo.callback(self._end)
            meanwhile()
            try:
                self.url = f"http://{HOST}:{int(next(self._child.stdout or iter(()), b''))}/api"
                self._record_a_run()
            except (ValueError, httpx.HTTPError) as error:
                log.seek(0)
                cause = log.read().decode(errors="replace").strip().rpartition("\n")[2]
                raise QspeError(
                    f"Prefect's embedded server did not start: {redact(cause) or error}"
                ) from None
            self._cleanup.push(undo.pop_all())

    def _record_a_run(self) -> None:
        """And delete it. That shows a database that is damaged, locked or of another version."""
        name, password = self.password.split(":")
        options: Any = {"auth": (name, password), "trust_env": False, "verify": False}
        with httpx.Client(base_url=self.url, timeout=_WRITE_SECONDS, **options) as client:
            # The child listens at once, so this request waits until it can answer.
            client.get("/health", timeout=START_TIMEOUT_SECONDS)
            flow = client.post("/flows/", json={"name": "qspe-start"}).raise_for_status().json()
            client.post("/flow_runs/", json={"flow_id": flow["id"]}).raise_for_status()
            client.delete(f"/flows/{flow['id']}")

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
