"""The Prefect server that a flow reports to: the user's, or a child process."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from http.client import HTTPConnection, HTTPException
from pathlib import Path
from typing import IO

from filelock import FileLock

from qspe.errors import QspeError

START_TIMEOUT_SECONDS = 300

_RECORDER = "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER"
_CHILD_SETTINGS = {
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "PREFECT_SERVER_API_CORS_ALLOWED_ORIGINS": "http://127.0.0.1",
    "PREFECT_SERVER_SERVICES_SCHEDULER_RECENT_DEPLOYMENTS_LOOP_SECONDS": "2",
    # One at a time, the records of a sweep's tasks take minutes to write.
    f"{_RECORDER}_BATCH_SIZE": "500",
    f"{_RECORDER}_READ_BATCH_SIZE": "500",
    f"{_RECORDER}_FLUSH_INTERVAL": "1",
}


@contextmanager
def prefect_server(serving: bool = False, port: int | None = 0) -> Iterator[Callable[[], None]]:
    """Have a server. What this gives waits until it is up; call that before the first flow.

    A child that is `serving` also runs schedules and the UI. Without a port, it prefers Prefect's.
    """
    from prefect.settings import get_current_settings, temporary_settings

    settings = get_current_settings()
    if url := settings.api.url:
        if "//127.0.0.1:" in url:
            bypass_proxies()
        _reach(url)
        yield lambda: None
        return
    settings.home.mkdir(parents=True, exist_ok=True)
    with ExitStack() as stack:
        # Two servers that start at once would both migrate the one database.
        starting = FileLock(settings.home / "qspe-server.lock")
        stack.enter_context(starting)
        log = stack.enter_context(tempfile.TemporaryFile())
        child = stack.enter_context(
            _child(settings.home, log, "serve" if serving else "run", str(port))
        )

        def wait() -> None:
            url = f"http://127.0.0.1:{_await_port(child, log)}/api"
            starting.release()
            bypass_proxies()
            stack.enter_context(temporary_settings({"api.url": url}))
            stack.callback(_await_records)

        yield wait


def _reach(url: str) -> None:
    from prefect import get_client

    with get_client(sync_client=True) as client:
        if error := client.api_healthcheck():
            raise QspeError(
                f"cannot reach Prefect at {url}: {error}. Start that server, or unset "
                "PREFECT_API_URL to use the embedded one."
            )


@contextmanager
def _child(home: Path, log: IO[bytes], *arguments: str) -> Iterator[subprocess.Popen[bytes]]:
    with subprocess.Popen(
        [sys.executable, "-P", "-m", "qspe.flows.server_process", *arguments],
        env=os.environ | _CHILD_SETTINGS | {"PREFECT_HOME": str(home)},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=log,
        start_new_session=True,  # Ctrl-C must not stop it before the flow has reported.
    ) as child:
        try:
            yield child
        finally:
            with suppress(subprocess.TimeoutExpired):
                child.communicate(timeout=10)  # It ends when its input closes.
            child.kill()


def _await_port(child: subprocess.Popen[bytes], log: IO[bytes]) -> int:
    try:
        port = int(child.stdout.readline() if child.stdout else "")
        # The child listens at once, so this request waits until it can answer.
        connection = HTTPConnection("127.0.0.1", port, timeout=START_TIMEOUT_SECONDS)
        connection.request("GET", "/api/health")
        connection.getresponse().close()
        connection.close()
    except (OSError, ValueError, HTTPException) as error:
        log.seek(0)
        lines = log.read().decode(errors="replace").strip().splitlines()
        cause = "\n".join(lines[-4:]) or error
        raise QspeError(f"Prefect's embedded server did not start: {cause}") from error
    return port


def bypass_proxies() -> None:
    for name in ("NO_PROXY", "no_proxy"):
        known = os.environ.get(name) or os.environ.get(name.swapcase(), "")
        if "127.0.0.1" not in known and known != "*":
            os.environ[name] = f"{known},127.0.0.1".lstrip(",")


def _await_records() -> None:
    """Send what is still queued, and give the server a moment to take it in."""
    from prefect.events.worker import EventsWorker
    from prefect.logging.handlers import APILogWorker

    APILogWorker.drain_all(timeout=30)
    EventsWorker.drain_all(timeout=30)
    time.sleep(0.2)
