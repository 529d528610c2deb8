"""The executor that makes a run's fits: a thread, processes of this machine, or a Dask cluster."""

import gc
import os
import pickle
import signal
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager, suppress
from importlib import import_module
from typing import Any, TypeVar

import loky

from qspe.errors import QspeError, UsageError
from qspe.schemas.operations import Compute

T = TypeVar("T")
#: Fewer pairs are fitted here in about the time that it takes to start processes.
_LEAST_PAIRS = 16
#: The seconds for which one fit is awaited, and for which an idle process stays.
_PATIENCE, _IDLE = 120, 120
#: The process that feeds the device gets a core first.
_NICENESS = 10
#: The fits free and take large arrays all the time, and each new page costs a fault.
_ENVIRONMENT = {
    "OPENBLAS_NUM_THREADS": "1",
    "MALLOC_TRIM_THRESHOLD_": "100000000",
    "MALLOC_MMAP_THRESHOLD_": "100000000",
}


class Workers:
    """Makes calls that have no side effects. If a worker is lost, the rest are made here."""

    def __init__(self, executor: Executor) -> None:
        self._executor, self._is_lost = executor, False

    def __call__(self, calls: Sequence[Callable[[], T]]) -> list[T]:
        futures, results = [], []
        try:
            # The standard pickler takes a third of the time of loky's and Dask's.
            for call in () if self._is_lost else calls:
                futures.append(self._executor.submit(_unpickled, pickle.dumps(call)))
            for future in futures:
                results.append(future.result(_PATIENCE))
        except Exception:  # An error of the call's own is raised again when it is made here.
            self._is_lost = True
        finally:
            for future in futures[len(results) :]:
                future.cancel()
        return results + [call() for call in calls[len(results) :]]


@contextmanager
def workers_for(pairs: int, compute: Compute) -> Iterator[Workers]:
    with ExitStack() as stack:
        stack.callback((here := ThreadPoolExecutor(1, "qspe-fit")).shutdown, wait=False)
        if compute.dask:
            yield Workers(_cluster(compute.dask, compute.workers, stack))
        else:
            many = pairs >= _LEAST_PAIRS and compute.workers > 1
            yield Workers((many and _processes(compute.workers)) or here)


def _processes(workers: int) -> Executor | None:
    with suppress(OSError, RuntimeError, AssertionError):  # Such as in a daemonic process.
        pool = loky.get_reusable_executor(
            workers, timeout=_IDLE, initializer=_settle, initargs=(os.getpid(),), env=_ENVIRONMENT
        )
        pool.submit(int)  # They start now, and are ready when the first counts are.
        return pool
    return None


def _cluster(address: str, workers: int, stack: ExitStack) -> Executor:
    try:
        from distributed import Client, LocalCluster
    except ImportError:
        raise UsageError("compute.dask needs the extra: pip install '.[dask]'") from None
    security = None
    if address == "local":
        # With threads or a wildcard host, Dask probes a public address to find its own.
        cluster = LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            processes=True,
            host="127.0.0.1",
            protocol="tls://",
            security=True,  # Or any local account could run code on it.
            dashboard_address="127.0.0.1:0",
        )
        address, security = stack.enter_context(cluster).scheduler_address, cluster.security
    try:
        client = Client(address, timeout=10, set_as_default=False, security=security)
    except (OSError, ValueError) as error:
        raise QspeError(f"cannot reach Dask at {address}: {error}") from None
    return stack.enter_context(closing(client)).get_executor(pure=False)


def _unpickled(call: bytes) -> Any:
    return pickle.loads(call)()


def _settle(parent: int) -> None:
    """A worker leaves Ctrl-C to its parent, and ends with it even if that is killed."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(0)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name == "posix":
        os.nice(_NICENESS)
        threading.Thread(target=watch, daemon=True).start()
    gc.set_threshold(100_000)
    import_module("qspe_core.designs.adaptive")
