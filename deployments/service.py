"""Serving the schedule, and queueing a rerun on it."""

import hashlib
import os
import re
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

import qspe.runtime  # noqa: F401  (it switches off telemetry)
from qspe.config_file import read_config
from qspe.errors import QspeError, UsageError
from qspe.experiments import EXPERIMENTS
from qspe.inputs import Setup
from qspe.store import files
from qspe.store.layout import Owner, Store
from qspe_core.pairs import Pair


def serve(setup: Setup, store: Store, port: int | None, ready: Callable[[str], None]) -> None:
    """Run the two deployments, one run at a time, until Ctrl-C or SIGTERM."""
    store.admit(Owner.of(setup.config))
    store.root.mkdir(parents=True, exist_ok=True)
    try:
        lock = _serving(store).acquire(timeout=1)
    except Timeout:
        raise QspeError(f"{store.root} is being served already") from None
    with lock, ExitStack() as stack:
        import prefect

        from qspe.backends.device import Device
        from qspe.backends.lab import importable
        from qspe.deployments.scheduled import SERVICE_PID
        from qspe.runtime.server import server_for_a_service

        with importable(setup.path):  # What cannot work should be refused now, and not at night.
            Device(setup.config, seed=0)
        deployments = _deployments(setup, store)
        url = stack.enter_context(server_for_a_service(port))
        os.environ[SERVICE_PID] = str(os.getpid())
        ids = [deployment.apply() for deployment in deployments]
        files.write_record(
            _address(store), {"api_url": url, "rerun_deployment": ids[1], "config": setup.path}
        )
        try:
            ready(url)
            prefect.serve(*deployments, limit=1, query_seconds=2, print_starting_message=False)
        finally:
            _address(store).unlink(missing_ok=True)


def submit_rerun(store: Store, pairs: Sequence[str], config_path: Path | None) -> str:
    """Queue a rerun on the process that serves this store, and return its flow run's name."""
    if not _address(store).exists() or _is_free(_serving(store)):
        raise QspeError(f"nothing serves {store.root}; start `qspe serve`, or leave out --submit")
    from httpx import HTTPError
    from prefect import get_client

    from qspe.runtime.server import pointed_at

    address = files.read_record(_address(store))
    config = read_config(config_path or Path(address["config"]))
    store.admit(Owner.of(config))
    for pair in pairs:
        if not any(each.measures(config, Pair.parse(pair)) for each in EXPERIMENTS.values()):
            raise UsageError(f"the configuration does not measure {pair}")
    parameters: dict[str, Any] = {"pairs": list(pairs)}
    parameters |= {"config": str(config_path.resolve())} if config_path else {}
    try:
        with (
            pointed_at(address["api_url"]),
            get_client(sync_client=True) as api,
        ):
            deployment = address["rerun_deployment"]
            return api.create_flow_run_from_deployment(deployment, parameters=parameters).name
    except HTTPError as error:
        raise QspeError(f"cannot reach Prefect at {address['api_url']}: {error}") from None


def _deployments(setup: Setup, store: Store) -> list[Any]:
    from prefect.schedules import Cron
    from prefect.types.entrypoint import EntrypointType

    from qspe.deployments.scheduled import nightly, on_demand

    schedule, root = setup.config.schedule, store.root.resolve()
    try:
        cron = Cron(schedule.cron, timezone=schedule.timezone)
    except ValueError:
        raise UsageError(f"schedule.cron: {schedule.cron!r} is not a valid schedule") from None
    # Several stores can share one server.
    label = re.sub(r"\W+", "-", setup.config.device.label, flags=re.ASCII)
    shared: dict[str, Any] = {
        "name": f"{label}-{hashlib.sha256(bytes(root)).hexdigest()[:6]}",
        "parameters": {"config": setup.path, "store": str(root)},
        "entrypoint_type": EntrypointType.MODULE_PATH,
        "paused": False,
    }
    return [nightly.to_deployment(schedule=cron, **shared), on_demand.to_deployment(**shared)]


def _address(store: Store) -> Path:
    return store.root / "serve.json"


def _serving(store: Store) -> FileLock:
    return FileLock(store.root / ".serve.lock")


def _is_free(lock: FileLock) -> bool:
    try:
        with lock.acquire(blocking=False):
            return True
    except Timeout:
        return False
