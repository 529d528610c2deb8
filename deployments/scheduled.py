"""The flows that are deployed. Each reads the configuration afresh, and waits for the store."""

import qspe.runtime  # noqa: F401  (it switches off telemetry before Prefect is imported)

# isort: split
import os
import signal
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from functools import partial

from prefect import flow
from prefect.runtime import flow_run
from prefect.states import Cancelled, State

from qspe import api
from qspe.config_file import read_config
from qspe.errors import QspeError, UsageError
from qspe.recall import last_setup
from qspe.runtime.notices import call_webhook
from qspe.schemas.config import Config
from qspe.store.layout import Store
from qspe.store.result import RunResult

#: After an outage, the nights that were missed must not take the day's device time.
MAX_LATENESS = timedelta(hours=4)
#: The variable in which `qspe serve` gives its runs its process id.
SERVICE_PID = "QSPE_SERVICE_PID"
_GRACE_SECONDS = 15


@flow(name="qspe-nightly", persist_result=False)
def nightly(config: str, store: str) -> State | None:
    """Sweep every pair."""
    if datetime.now(UTC) - flow_run.scheduled_start_time > MAX_LATENESS:
        with suppress(QspeError):
            call_webhook(read_config(config), "failed", "a sweep was too late to start", {})
        return Cancelled(message="This run is too late.")
    _unattended(partial(api.sweep, config), config, store)
    return None


@flow(name="qspe-on-demand", persist_result=False)
def on_demand(config: str, store: str, pairs: list[str] | None = None) -> None:
    """Measure the named pairs, or those that are not ok."""
    _unattended(partial(api.rerun, config, pairs=pairs or None), config, store)


def _unattended(run: Callable[..., RunResult], config: str, store: str) -> None:
    """Nobody is at the terminal, so even a mistake in the configuration goes to the webhook."""
    if service := os.environ.get(SERVICE_PID):
        threading.Thread(target=_end_with, args=[int(service)], daemon=True).start()
    try:
        result = run(store=store, wait=MAX_LATENESS.total_seconds())
        if result.rejections:
            raise QspeError(f"run {result.run_id} is rejected. {result.rejections[0]}")
    except QspeError as error:
        print(f"error: {error}", file=sys.stderr)
        if isinstance(error, UsageError):
            with suppress(QspeError):
                call_webhook(
                    _any_config(config, store), "failed", f"a run could not start: {error}", {}
                )
        raise
    if result.run_id:
        print(f"{result.verdict}: run {result.run_id}", flush=True)


def _any_config(path: str, store: str) -> Config:
    try:
        return read_config(path)
    except QspeError:
        return last_setup(Store(store)).config


def _end_with(service: int) -> None:
    """A run whose service was killed lets go of the device and the store."""
    parent = os.getppid()
    with suppress(ProcessLookupError):
        while os.getppid() == parent:
            os.kill(service, 0)
            time.sleep(1)
    os.kill(os.getpid(), signal.SIGTERM)
    time.sleep(_GRACE_SECONDS)
    os._exit(1)
