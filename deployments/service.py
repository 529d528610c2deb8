"""Serving the schedule, and queueing a rerun on it."""

import hashlib
import os
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from qspe.config_file import read_config
from qspe.errors import QspeError, UsageError
from qspe.flows.orders import Order
from qspe.flows.server import bypass_proxies, prefect_server
from qspe.schemas.tables import PUBLISHED
from qspe.store import files
from qspe.store.layout import Store
from qspe_core.pairs import Pair


def serve(order: Order, store: Store, port: int | None, ready: Callable[[str], None]) -> None:
    """Run the two deployments, one run at a time, until Ctrl-C or SIGTERM."""
    store.admit(order.owner)
    store.root.mkdir(parents=True, exist_ok=True)
    try:
        lock = _serving(store).acquire(timeout=1)
    except Timeout:
        raise QspeError(f"{store.root} is being served already") from None
    with lock, prefect_server(serving=True, port=port) as wait_for_server:
        from qspe.devices.connection import Device

        # What cannot work should be refused now, and not at night.
        Device(order.config, order.seed, order.config_path)
        deployments = _deployments(order, store)
        wait_for_server()
        import prefect

        from qspe.deployments.scheduled import SERVICE_PID

        os.environ[SERVICE_PID] = str(os.getpid())
        url = str(prefect.settings.get_current_settings().api.url)
        ids = [deployment.apply() for deployment in deployments]
        files.write_record(
            _address(store),
            {"api_url": url, "rerun_deployment": ids[1], "config": order.config_path},
        )
        try:
            ready(url)
            prefect.serve(*deployments, limit=1, query_seconds=2, print_starting_message=False)
        finally:
            _address(store).unlink(missing_ok=True)


def submit_rerun(store: Store, pairs: Sequence[Pair], config_path: Path | None) -> str:
    """Queue a rerun on the process that serves this store, and return its flow run's name."""
    if not _address(store).exists() or _is_free(_serving(store)):
        raise QspeError(f"nothing serves {store.root}; start `qspe serve`, or leave out --submit")
    from httpx import HTTPError
    from prefect import get_client
    from prefect.settings import temporary_settings

    address = files.read_record(_address(store))
    config = read_config(config_path or Path(address["config"]))
    store.admit(Order(config).owner)
    for pair in pairs:
        if not any(config.measures(table, pair) for table in PUBLISHED):
            raise UsageError(f"the configuration does not measure {pair}")
    parameters: dict[str, Any] = {"pairs": list(map(str, pairs))}
    parameters |= {"config": str(config_path.resolve())} if config_path else {}
    bypass_proxies()
    try:
        with (
            temporary_settings({"api.url": address["api_url"]}),
            get_client(sync_client=True) as api,
        ):
            deployment = address["rerun_deployment"]
            return api.create_flow_run_from_deployment(deployment, parameters=parameters).name
    except HTTPError as error:
        raise QspeError(f"cannot reach Prefect at {address['api_url']}: {error}") from None


def _deployments(order: Order, store: Store) -> list[Any]:
    from prefect.schedules import Cron
    from prefect.types.entrypoint import EntrypointType

    from qspe.deployments.scheduled import nightly, on_demand

    schedule, root = order.config.schedule, store.root.resolve()
    try:
        cron = Cron(schedule.cron, timezone=schedule.timezone)
    except ValueError:
        raise UsageError(f"schedule.cron: {schedule.cron!r} is not a valid schedule") from None
    # Several stores can share one server.
    label = re.sub(r"\W+", "-", order.owner.device, flags=re.ASCII)
    shared: dict[str, Any] = {
        "name": f"{label}-{hashlib.sha256(bytes(root)).hexdigest()[:6]}",
        "parameters": {"config": str(order.config_path), "store": str(root)},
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
