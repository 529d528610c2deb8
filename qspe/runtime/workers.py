"""Where fits run: here, in processes of this machine, or on the run's Dask cluster."""

import gc
import os
import pickle
import signal
import threading
import time
import warnings
from collections.abc import Callable, Sequence
from importlib import import_module
from typing import TypeVar

import loky

from qspe.runtime.runners import CLUSTER, Submit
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

    def __init__(self, submit: Submit | None = None) -> None:
        self._submit = submit

    @classmethod
    def for_pairs(cls, pairs: int, compute: Compute) -> "Workers":
        if cluster := CLUSTER.get():
            return cls(cluster)
        if pairs < _LEAST_PAIRS or compute.workers < 2:
            return cls()
        # loky renews a worker that has grown, which loses nothing and needs nothing of the user.
        warnings.filterwarnings("ignore", "A worker was restarted", module="loky")
        try:
            pool = loky.get_reusable_executor(
                compute.workers,
                timeout=_IDLE,
                initializer=_settle,
                initargs=(os.getpid(),),
                env=_ENVIRONMENT,
            )
            pool.submit(int)  # They start now, and are ready when the first counts are.
        except (OSError, RuntimeError, AssertionError):  # Such as in a daemonic process.
            return cls()
        # The standard pickler takes a third of the time of loky's.
        return cls(lambda call: pool.submit(_unpickled, pickle.dumps(call)))

    def __call__(self, calls: Sequence[Callable[[], T]]) -> list[T]:
        futures, results = [], []
        try:
            if submit := self._submit:
                futures = list(map(submit, calls))
            for future in futures:
                results.append(future.result(_PATIENCE))
        except Exception:  # An error of the call's own is raised again when it is made here.
            self._submit = None
        finally:
            for future in futures[len(results) :]:
                future.cancel()
        return results + [call() for call in calls[len(results) :]]


def _unpickled(call: bytes) -> object:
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
