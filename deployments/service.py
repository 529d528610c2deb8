"""Serving the schedule, and queueing a rerun on it."""

import asyncio
import hashlib
import json
import os
import re
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from datetime import UTC, datetime
from itertools import islice
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

import qspe.runtime  # noqa: F401  (it switches off telemetry)
from qspe.config_file import read_config
from qspe.errors import QspeError, UsageError
from qspe.experiments import TABLES
from qspe.pair_lists import pair_names
from qspe.redaction import redact
from qspe.runtime.notices import announce_failure, cause_of
from qspe.steps.inputs import Setup
from qspe.steps.past_runs import check_engine_config
from qspe.store import files, mirror
from qspe.store.layout import Owner, Store, is_held
from qspe.store.schedule import MAX_LATENESS, Served, begin_serving, check_cron, sweep_since
from qspe_core.pairs import Pair

#: The seconds that stopping may take. Without its server, Prefect would try for ever.
_STOP_SECONDS = 60
#: How often a mirror that is behind is tried again.
_MIRROR_SECONDS = 120
_TIMES_SHOWN = 3


def serve(setup: Setup, store: Store, port: int | None, say: Callable[[str], None]) -> None:
    """Run the deployments, one run at a time, until Ctrl-C or SIGTERM."""
    config, store = setup.config, Store(store.root.resolve())
    check_cron(config.schedule.cron, config.schedule.timezone)
    if config.schedule.refresh_cron:
        check_cron(config.schedule.refresh_cron, config.schedule.timezone, "refresh_cron")
    store.admit(Owner.of(config))
    check_engine_config(store, config)
    store.root.mkdir(parents=True, exist_ok=True)
    try:
        lock = FileLock(store.serving).acquire(timeout=1)
    except Timeout:
        raise QspeError(f"{store.root} is being served already") from None
    with lock, ExitStack() as stack:
        from prefect.runner import Runner

        from qspe.backends.lab import lab_code
        from qspe.deployments.scheduled import SERVICE
        from qspe.device.device import Device
        from qspe.runtime.server import Server, configured_url, pointed_at

        with lab_code(setup.path):  # What cannot work should be refused now, and not at night.
            Device(config, seed=0)
        deployments, server, key = _deployments(setup, store), None, None
        if not (url := configured_url()):
            stack.callback((server := Server(port)).stop)
            url, key = server.url, stack.enter_context(_private_file(server.password))
            stack.enter_context(pointed_at(url, server.password))
        os.environ[SERVICE] = json.dumps([os.getpid(), setup.path, str(store.root)])
        runner = Runner(limit=1, query_seconds=2)
        nightly, on_demand, *_ = (runner.add_deployment(each) for each in deployments)
        store.claim(Owner.of(config))
        schedule = begin_serving(store, config.schedule.cron, config.schedule.timezone)
        address = {"api_url": url, "rerun_deployment": on_demand, "config": setup.path, "key": key}
        files.write_record(_address(store), address)
        stack.callback(_address(store).unlink, missing_ok=True)

        say(f"Sweeping at {schedule.cron} ({schedule.timezone}). Prefect: {redact(url)}")
        times = islice(schedule.after(datetime.now(UTC)), _TIMES_SHOWN)
        say(f"Next: {', '.join(f'{time:%a %Y-%m-%d %H:%M %Z}' for time in times)}")
        if config.schedule.refresh_cron:
            say(f"Refreshing the phases at {config.schedule.refresh_cron}.")
        if config.schedule.retune:
            say("Retuning the flagged pairs after each sweep.")
        if key:
            say(f"The password of Prefect's UI is in {key}")
        if due := _catch_up(store, schedule, nightly):
            say(f"The sweep that was due at {due:%Y-%m-%d %H:%M %Z} starts now.")

        def give_up(cause: str) -> None:
            print(f"error: {cause}", file=sys.stderr, flush=True)
            announce_failure(config, store, "service", None, cause)
            for path in filter(None, (_address(store), key)):
                path.unlink(missing_ok=True)
            os._exit(1)  # Its runs end with it.

        done = threading.Event()
        stack.callback(done.set)
        threading.Thread(target=_watch, args=(runner, server, done, give_up), daemon=True).start()
        threading.Thread(target=_mirror, args=(store, done), daemon=True).start()
        try:
            with suppress(KeyboardInterrupt):
                asyncio.run(runner.start())
        except Exception as error:
            announce_failure(config, store, "service", None, cause_of(error))
            raise QspeError(f"the service failed: {cause_of(error)}") from None


def _watch(runner: Any, server: Any, done: threading.Event, give_up: Callable[[str], None]) -> None:
    stopping = 0
    while not done.wait(1):
        stopping += runner.stopping
        if server and not server.is_running:
            give_up("Prefect's embedded server has died, so nothing is scheduled")
        if stopping > _STOP_SECONDS:
            give_up("Prefect did not answer while the service stopped")


def _mirror(store: Store, done: threading.Event) -> None:
    mirror.catch_up(store)
    while not done.wait(_MIRROR_SECONDS):
        mirror.catch_up(store)


def _catch_up(store: Store, schedule: Served, deployment: Any) -> datetime | None:
    """Queue the sweep that fell due while nothing served, if it is not too late for it."""
    from prefect import get_client
    from prefect.states import Scheduled

    due = schedule.last_before(now := datetime.now(UTC))
    if not due or now - due > MAX_LATENESS or sweep_since(store, due):
        return None
    with get_client(sync_client=True) as api:
        api.create_flow_run_from_deployment(deployment, state=Scheduled(scheduled_time=due))
    return due


@contextmanager
def _private_file(text: str) -> Iterator[Path]:
    """In Prefect's folder if it can be, and never in the store, which others read and copy."""
    from prefect.settings import get_current_settings

    home = get_current_settings().home
    handle, name = tempfile.mkstemp(
        ".key", "qspe-serve-", home if os.access(home, os.W_OK) else None
    )
    try:
        with os.fdopen(handle, "w") as file:
            file.write(text)
        yield Path(name)
    finally:
        Path(name).unlink(missing_ok=True)


def submit_rerun(store: Store, pairs: Sequence[str], config_path: Path | None) -> str:
    """Queue a rerun on the process that serves this store, and return its flow run's name."""
    if not _address(store).exists() or not is_held(store.serving):
        raise QspeError(f"nothing serves {store.root}; start `qspe serve`, or leave out --submit")
    address = files.read_record(_address(store))
    if config_path and config_path.resolve() != Path(address["config"]):
        raise UsageError(f"the service runs only {address['config']}; leave out the configuration")
    try:
        password = Path(address["key"]).read_text() if address.get("key") else None
    except OSError as error:
        raise QspeError(
            f"cannot read {address['key']}: {error.strerror}. Only the account that runs "
            "`qspe serve` can submit to it"
        ) from None
    config = read_config(address["config"])
    pairs = pair_names(pairs or None, config.device.named) or ()
    for pair in pairs:
        if not any(each.measures(config, Pair.settled(pair)) for each in TABLES.values()):
            raise UsageError(f"the configuration does not measure {pair}")
    from httpx import HTTPError
    from prefect import get_client

    from qspe.runtime.server import pointed_at

    url, parameters = address["api_url"], {"pairs": list(pairs)}
    try:
        with pointed_at(url, password), get_client(sync_client=True) as api:
            deployment = address["rerun_deployment"]
            return api.create_flow_run_from_deployment(deployment, parameters=parameters).name
    except HTTPError as error:
        raise QspeError(redact(f"cannot reach Prefect at {url}: {error}")) from None


def _deployments(setup: Setup, store: Store) -> list[Any]:
    from prefect.schedules import Cron
    from prefect.types.entrypoint import EntrypointType

    from qspe.deployments.scheduled import hourly, nightly, on_demand

    schedule, root = setup.config.schedule, store.root.resolve()

    def cron(key: str) -> Any:
        try:
            return Cron(text := getattr(schedule, key), timezone=schedule.timezone)
        except ValueError:
            raise UsageError(f"schedule.{key}: {text!r} is not a valid schedule") from None

    # Several stores can share one server.
    label = re.sub(r"\W+", "-", setup.config.device.label, flags=re.ASCII)
    shared: dict[str, Any] = {
        "name": f"{label}-{hashlib.sha256(bytes(root)).hexdigest()[:6]}",
        "parameters": {"config": setup.path, "store": str(root)},
        "entrypoint_type": EntrypointType.MODULE_PATH,
        "paused": False,
    }
    found = [
        nightly.to_deployment(schedule=cron("cron"), **shared),
        on_demand.to_deployment(**shared),
    ]
    if schedule.refresh_cron:
        found.append(hourly.to_deployment(schedule=cron("refresh_cron"), **shared))
    return found


def _address(store: Store) -> Path:
    return store.root / "serve.json"
