"""Where the pairs' tasks run: on threads, or on a Dask cluster."""

import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from contextvars import ContextVar
from functools import partial
from typing import Any

from qspe.errors import QspeError, UsageError
from qspe.schemas.operations import Compute

_CONSOLE = "PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL"
#: Takes a call, and gives its future.
Submit = Callable[[Callable[[], Any]], Any]
#: The run's cluster, for the fits that the device waits for. They go ahead of the pairs' tasks.
CLUSTER: ContextVar[Submit | None] = ContextVar("cluster", default=None)


@contextmanager
def task_runner(compute: Compute) -> Iterator[Any]:
    if not compute.dask:
        from prefect.task_runners import ThreadPoolTaskRunner

        yield ThreadPoolTaskRunner(max_workers=compute.workers)
        return
    try:
        from distributed import Client, LocalCluster
        from prefect_dask import DaskTaskRunner
    except ImportError:
        raise UsageError("compute.dask needs the extra: pip install '.[dask]'") from None
    with ExitStack() as stack:
        address, keys = compute.dask, {}
        if address == "local":
            # With threads or a wildcard host, Dask probes a public address to find its own.
            cluster = LocalCluster(
                n_workers=compute.workers,
                threads_per_worker=1,
                processes=True,
                env={_CONSOLE: os.environ.get(_CONSOLE, "CRITICAL")},
                host="127.0.0.1",
                protocol="tls://",
                security=True,  # Or any local account could run code on it.
                dashboard_address="127.0.0.1:0",
            )
            address = stack.enter_context(cluster).scheduler_address
            keys["security"] = cluster.security
        try:  # Before any shot is spent.
            client = stack.enter_context(
                closing(Client(address, timeout=10, set_as_default=False, **keys))
            )
        except (OSError, ValueError) as error:
            raise QspeError(f"cannot reach Dask at {address}: {error}") from None
        stack.callback(CLUSTER.reset, CLUSTER.set(partial(client.submit, pure=False, priority=1)))
        yield DaskTaskRunner(address=address, client_kwargs=keys)
