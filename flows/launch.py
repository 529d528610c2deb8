"""Everything around a flow: the lock, the server and the device, cheapest refusals first."""

import secrets
from collections.abc import Sequence
from pathlib import Path

from qspe.flows.job import Job, Outcome, Progress, select
from qspe.flows.opaque import Opaque
from qspe.flows.server import prefect_server
from qspe.schemas.config import Config
from qspe.store.layout import Owner, Store
from qspe.store.runs import OpenRun
from qspe_core.pairs import Pair


def run_sweep(
    config: Config,
    store: Store,
    *,
    config_path: Path | None = None,
    pairs: Sequence[Pair] | None = None,
    seed: int | None = None,
    progress: Progress = lambda stage, done, total: None,
) -> Outcome:
    """Sweep the configured pairs, or those named. Raises `RunRejected` if nothing is published."""
    seed = secrets.randbits(32) if seed is None else seed
    source = config_path and config_path.resolve()
    owner = Owner(config.device.label, config.device.gate, config.device.is_simulated)
    with store.locked(owner), prefect_server() as wait_for_server:
        # These take seconds to import, which the server spends starting.
        from qspe.devices.connection import Device

        device = Device(config, seed, [source.parent, Path.cwd()] if source else [Path.cwd()])
        experiments = select(config, device.pairs, pairs)
        from qspe.flows.sweep import sweep

        provenance = {"command": "sweep", "seed": seed, "config": config.model_dump(mode="json")}
        run = OpenRun(store, owner, provenance | {"config_path": source})
        wait_for_server()
        return sweep(Opaque((Job(config, experiments, run, progress), device.connect())))
