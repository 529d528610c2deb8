"""Everything around a flow: the lock, the server and the device, cheapest refusals first."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from qspe.config_file import parse_config, read_config
from qspe.errors import QspeError, StoreBusy, UsageError
from qspe.flows.job import (
    Experiment,
    Job,
    Outcome,
    Progress,
    RunRejected,
    check_named,
    configured_pairs,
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
from qspe.store import files
from qspe.store.counts import Counts, from_rows
from qspe.store.layout import Owner, Store
from qspe.store.publication import live_pairs
from qspe.store.runs import OpenRun
from qspe.store.upkeep import pruned_runs
from qspe_core.pairs import Pair
from qspe_core.preparation import BELL_PHASES

_AT_ONCE = 1.0


def _quiet(stage: str, done: int, total: int) -> None:
    pass


def run_sweep(
    order: Order, store: Store, progress: Progress = _quiet, patience: float = _AT_ONCE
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


def run_refit(
    folder: Path, store: Store, config_path: Path | None, publish: bool, progress: Progress = _quiet
) -> Outcome:
    """Estimate again from a run's folder. Of another configuration, the device does not count."""
    manifest = files.read_manifest(folder)
    if "run_id" not in manifest or "status" not in manifest:
        raise UsageError(f"{folder} is not the folder of a finished run")
    if folder.name in pruned_runs(store) and not (folder / "counts.parquet").exists():
        raise UsageError(f"the counts of run {folder.name} were pruned")
    recorded = manifest["config"]
    if config_path:
        given = read_config(config_path, imported_if="always").model_dump(mode="json")
        recorded = given | {key: recorded[key] for key in ("device", "simulation")}
        recorded["crosstalk"] = given["crosstalk"] or manifest["config"]["crosstalk"]
    config = parse_config(recorded, str(config_path or folder))
    rows = files.read_table(folder, "counts").to_pylist()
    if not rows:
        raise UsageError(f"run {folder.name} has no counts")
    estimator = config.protocol.estimator
    if estimator != "likelihood" and not any(row["prep"] in BELL_PHASES for row in rows):
        raise UsageError(f'{estimator} needs the counts of a run with design = "uniform"')
    owner = Owner(manifest["device"], manifest["gate"], manifest["simulated"])
    provenance = {"command": "refit", "source": manifest["run_id"], "seed": manifest["seed"]}
    provenance["pairs"] = manifest.get("pairs")
    counts = {table: from_rows(table, rows) for table in PUBLISHED}
    cut = {table: _cut_short(folder, table, counts[table]) for table in PUBLISHED}
    return run_on_counts(counts, config, store, owner, provenance, publish, progress, cut)


def _cut_short(folder: Path, table: str, counts: Counts) -> dict[Pair, Row]:
    """The pairs that the device or the clock cut short. Their few counts stay untrusted."""
    return {
        pair: {code: " ".join(row["reasons"])}
        for row in files.read_table(folder, table).to_pylist()
        if (pair := Pair.parse(row["pair"])) in counts
        for code in {"device_error", "out_of_time"}.intersection(row["reason_codes"])
    }


def run_on_counts(
    counts: Mapping[str, Counts],
    config: Config,
    store: Store,
    owner: Owner,
    provenance: Row,
    publish: bool = True,
    progress: Progress = _quiet,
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
    with task_runner(job.config.compute) as runner:
        named = flow.with_options(name=f"qspe-{job.run.command}", task_runner=runner)
        return named(Local((job, source)))
