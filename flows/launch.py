"""Everything around a flow: the lock, the server and the device, cheapest refusals first."""

import logging
from collections.abc import Mapping
from typing import Any

from qspe.errors import QspeError, StoreBusy, UsageError
from qspe.flows.job import (
    Experiment,
    Job,
    Outcome,
    Progress,
    RunRejected,
    check_named,
    configured_pairs,
    quiet,
    select,
    warn_of_strays,
)
from qspe.flows.notices import call_webhook
from qspe.flows.orders import Order
from qspe.flows.runners import task_runner
from qspe.flows.server import prefect_server
from qspe.opaque import Local
from qspe.schemas.config import Config
from qspe.schemas.tables import PUBLISHED, Row
from qspe.store.layout import Owner, Store
from qspe.store.publication import live_pairs
from qspe.store.runs import OpenRun
from qspe_core.counts import Counts
from qspe_core.pairs import Pair

_AT_ONCE = 1.0


def run_sweep(
    order: Order, store: Store, progress: Progress = quiet, patience: float = _AT_ONCE
) -> Outcome:
    """Wait up to `patience` seconds for another writer. Raises `RunRejected` if it is rejected."""
    try:
        with store.locked(order.owner, patience), prefect_server() as wait_for_server:
            stored = live_pairs(store)  # Damage must show before any shot is spent.
            # These take seconds to import, which the server spends starting.
            from qspe.devices.connection import Device

            device = Device(order.config, order.seed, order.config_path)
            configured = configured_pairs(order.config, device.pairs)
            check_named(order.config, configured, order.named)
            warn_of_strays(order.config, configured, stored)
            rerun = order.command == "rerun"
            experiments = select(order.config, configured, order.choice, rerun, stored)
            from qspe.flows.sweep import sweep

            run = OpenRun(store, order.owner, order.provenance(), order.resumes)
            wait_for_server()
            return _start(sweep, Job(order.config, experiments, run, progress), device)
    except (QspeError, OSError) as error:
        refused = isinstance(error, StoreBusy) and patience <= _AT_ONCE  # Its user sees that.
        if not (refused or isinstance(error, RunRejected | UsageError)):
            call_webhook(order.config, "failed", f"a {order.command} failed: {error}", {})
        raise


def run_on_counts(
    counts: Mapping[str, Counts],
    config: Config,
    store: Store,
    owner: Owner,
    provenance: Row,
    publish: bool = True,
    progress: Progress = quiet,
    problems: Mapping[str, Mapping[Pair, Row]] | None = None,
) -> Outcome:
    with store.locked(owner), prefect_server() as wait_for_server:
        from qspe.devices.acquisition import Measured
        from qspe.flows.refit import refit

        measured = {t: Measured(counts[t], problems[t] if problems else {}) for t in PUBLISHED}
        # The failures of a few chosen pairs say nothing of the chip.
        others = None if provenance.get("pairs") else 0
        experiments = [Experiment(table, sorted(counts[table]), [], others) for table in PUBLISHED]
        run = OpenRun(store, owner, provenance | {"config": config.model_dump(mode="json")})
        wait_for_server()
        return _start(refit, Job(config, experiments, run, progress, publish), measured)


def _start(flow: Any, job: Job, source: object) -> Outcome:
    logging.captureWarnings(False)  # Importing Great Expectations turns it on, which hides them.
    with task_runner(job.config.compute) as runner:
        named = flow.with_options(name=f"qspe-{job.run.command}", task_runner=runner)
        return named(Local((job, source)))
