"""What a run tells Prefect's log, and what of that reaches the console."""

import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager
from warnings import warn

from prefect import get_run_logger


def caution(text: str) -> None:
    """For whoever started the run, and for whoever reads its log."""
    get_run_logger().warning(text)
    warn(text, stacklevel=1)


@contextmanager
def quiet_console() -> Iterator[None]:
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
