"""The flows that are deployed. Each reads the configuration afresh, and waits for the store."""

import qspe.runtime  # noqa: F401  (it switches off telemetry before Prefect is imported)

# isort: split
import json
import os
import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from typing import Any

from prefect import flow
from prefect.runtime import flow_run
from prefect.states import Cancelled, State

from qspe import api
from qspe.config_file import read_config
from qspe.errors import QspeError, StoreBusy, UsageError
from qspe.redaction import redact
from qspe.runtime.leaving import leave_soon
from qspe.runtime.notices import announce_failure, announced, cause_of, is_announced
from qspe.schemas.config import Config
from qspe.steps.past_runs import last_setup
from qspe.store.layout import Store
from qspe.store.result import RunResult
from qspe.store.schedule import MAX_LATENESS, against_a_refresh, sweep_since
from qspe.tasks.steps import ONCE

#: The variable in which `qspe serve` gives its runs its process id, configuration and store.
SERVICE = "QSPE_SERVICE"
_GRACE_SECONDS = 15


def _crashed(flow: object, run: Any, state: State) -> None:
    config, store = run.parameters["config"], run.parameters["store"]
    if _is_served(config, store):
        _tell(config, store, "scheduled run", None, redact(state.message or "it crashed"))


@flow(name="qspe-nightly", on_crashed=[_crashed], **ONCE)
def nightly(config: str, store: str) -> State | None:
    """Sweep every pair, unless a sweep has been made since this one was due."""
    due, target = flow_run.scheduled_start_time, Store(store)
    with _unattended(config, store, "sweep", None):
        while target.is_locked() and datetime.now(UTC) - due < MAX_LATENESS:
            time.sleep(1)
        if made := sweep_since(target, due):
            return Cancelled(message=f"Run {made} has swept the chip since this one was due.")
        if datetime.now(UTC) - due >= MAX_LATENESS:
            _tell(config, store, "sweep", None, "it was too late to start")
            return Cancelled(message="This run is too late.")
        _conclude(api.sweep(config, store=store, wait=MAX_LATENESS.total_seconds()))
        for command in ("retune", "apply", "prove"):
            if getattr(read_config(config).schedule, command):
                run = getattr(api, command)
                _conclude(run(config, store=store, wait=MAX_LATENESS.total_seconds()))
    return None


@flow(name="qspe-hourly", on_crashed=[_crashed], **ONCE)
def hourly(config: str, store: str) -> State | None:
    """Refresh the phases, unless a sweep or another run needs the device."""
    with _unattended(config, store, "refresh", None):
        if reason := against_a_refresh(Store(store), flow_run.scheduled_start_time):
            return Cancelled(message=reason)
        try:
            _conclude(api.refresh(config, store=store))
            if read_config(config).schedule.apply:
                _conclude(api.apply(config, store=store))
        except StoreBusy as error:
            return Cancelled(message=str(error))
    return None


@flow(name="qspe-on-demand", on_crashed=[_crashed], **ONCE)
def on_demand(config: str, store: str, pairs: list[str] | None = None) -> None:
    """Measure the named pairs, or those that are not ok."""
    with _unattended(config, store, "rerun", pairs or "those that are not ok"):
        wait = MAX_LATENESS.total_seconds()
        _conclude(api.rerun(config, store=store, pairs=pairs or None, wait=wait))


def _is_served(config: str, store: str) -> bool:
    """A service runs nothing else, since a configuration names code. A worker runs any."""
    return SERVICE not in os.environ or json.loads(os.environ[SERVICE])[1:] == [config, store]


@contextmanager
def _unattended(config: str, store: str, command: str, pairs: object) -> Iterator[None]:
    """Nobody is at the terminal, so even a mistake in the configuration is announced."""
    if not _is_served(config, store):
        raise UsageError("`qspe serve` runs only the configuration and the store that it serves")
    if SERVICE in os.environ:
        service = json.loads(os.environ[SERVICE])[0]
        threading.Thread(target=_end_with, args=[service], daemon=True).start()
    try:
        yield
    except Exception as error:
        print(f"error: {cause_of(error)}", file=sys.stderr)
        if not is_announced(error):
            _tell(config, store, command, pairs, cause_of(error))
        raise
    finally:
        if SERVICE in os.environ:  # The next run waits for this process to end.
            leave_soon(0)


def _conclude(result: RunResult) -> None:
    if result.rejections:
        raise announced(QspeError(result.rejection))
    if result.run_id:
        print(f"{result.verdict}: run {result.run_id}", flush=True)


def _tell(config: str, store: str, command: str, pairs: object, cause: str) -> None:
    announce_failure(_any_config(config, store), Store(store), command, pairs, cause)


def _any_config(path: str, store: str) -> Config | None:
    """One that names the webhook, though the file be broken."""
    with suppress(QspeError):
        return read_config(path)
    with suppress(QspeError):
        return last_setup(Store(store)).config
    return None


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
