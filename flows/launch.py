"""Starting a command's flow, on a server and with a quiet console."""

import logging
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from functools import partial
from importlib import import_module
from typing import Any

from qspe.steps.job import Job
from qspe.store.result import RunResult


def launch(name: str, job: Job, **arguments: Any) -> RunResult:
    """Run the function of that `name` in `qspe.steps`. It is imported while the server starts."""
    from qspe.runtime.server import is_in_a_flow, server_for_a_run

    console = nullcontext() if is_in_a_flow() else _quiet_console()
    with console, server_for_a_run(meanwhile=partial(steps_of, name)):
        from qspe.flows.command import run_as_flow

        return run_as_flow(partial(steps_of(name), **arguments), job)


def steps_of(name: str) -> Callable[..., RunResult]:
    return getattr(import_module(f"qspe.steps.{name}"), name)


@contextmanager
def _quiet_console() -> Iterator[None]:
    """Prefect would print every task, and a traceback for each error that the caller gets too."""

    def from_elsewhere(record: logging.LogRecord) -> bool:
        return not record.name.startswith("prefect")

    asked = "PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL" in os.environ
    consoles = [h for h in logging.root.handlers if h.name == "console" and not asked]
    for handler in consoles:
        handler.addFilter(from_elsewhere)
    try:
        yield
    finally:
        for handler in consoles:
            handler.removeFilter(from_elsewhere)
