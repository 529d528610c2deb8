"""The flows that are deployed. Each reads the configuration afresh, and waits for the store."""

import qspe.flows  # noqa: F401  (it switches off telemetry before Prefect is imported)

# isort: split
from datetime import UTC, datetime, timedelta
from pathlib import Path

from prefect import flow
from prefect.runtime import flow_run
from prefect.states import Cancelled, State

from qspe.flows.launch import run_sweep
from qspe.flows.orders import rerun_order, sweep_order
from qspe.store.layout import Store
from qspe_core.pairs import Pair

#: After an outage, the nights that were missed must not take the day's device time.
MAX_LATENESS = timedelta(hours=4)


@flow(name="qspe-nightly", persist_result=False)
def nightly(config: str, store: str) -> State | None:
    """Sweep every pair."""
    if datetime.now(UTC) - flow_run.scheduled_start_time > MAX_LATENESS:
        return Cancelled(message="This run is too late.")
    run_sweep(sweep_order(Path(config)), Store(store), patience=MAX_LATENESS.total_seconds())
    return None


@flow(name="qspe-on-demand", persist_result=False)
def on_demand(config: str, store: str, pairs: list[str] | None = None) -> None:
    """Measure the named pairs, or those that are not ok."""
    if order := rerun_order(Store(store), Path(config), list(map(Pair.parse, pairs or ()))):
        run_sweep(order, Store(store), patience=MAX_LATENESS.total_seconds())
