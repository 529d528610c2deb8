"""Measuring ζ and γ again, and leaving all else as it is."""

from prefect import flow

from qspe.backends.device import Device
from qspe.backends.lab import lab_code
from qspe.errors import UsageError
from qspe.experiments.phases import Phases, beside, can_refresh, refreshed
from qspe.flows.measuring import Measurement
from qspe.flows.steps import Steps
from qspe.runtime.arguments import InMemory, Progress
from qspe.runtime.log import caution
from qspe.runtime.options import FLOW
from qspe.schemas.config import Config
from qspe.selection import Selection, coupled
from qspe.store.journal import rows_once_restored
from qspe.store.layout import Owner, Store
from qspe.store.result import RunResult
from qspe.store.runs import RunWriter


@flow(validate_parameters=False, **FLOW)
def refresh(
    config: Config,
    config_path: str | None,
    store: str,
    pairs: list[str] | None,
    seed: int,
    wait: float,
    sampler: InMemory[object] | None,
    progress: InMemory[Progress],
) -> RunResult:
    """Measure the phases of the pairs that have values, validate them, and publish the change."""
    target, owner = Store(store), Owner.of(config)
    with target.locked(owner, wait), lab_code(config_path):
        rows = {r["pair"]: r for r in rows_once_restored(target)["gates"] if can_refresh(r, config)}
        device, phases = Device(config, seed, sampler and sampler.value, target), Phases(rows)
        chosen = [pair for pair in coupled(config, device.couplers, pairs) if str(pair) in rows]
        if not chosen or (lacking := set(pairs or ()) - rows.keys()):
            who = min(lacking) if chosen else pairs[0] if pairs else "every pair"
            raise UsageError(f"{who} lacks the values that a refresh starts from; sweep it first")
        with device.opened(caution=caution) as link:
            run = RunWriter(
                target, owner, device.record("refresh", config_path, pairs and {"gates": pairs})
            )
            steps = Steps(run, config, progress.value, len(chosen))
            layers = Measurement(steps, phases, device, link).layers(chosen, 0)
            attempts = steps.begin_to_examine(phases, layers)
        compared = [beside(rows[str(attempt.pair)], attempt, config) for attempt in attempts()]
        selection = Selection(phases, chosen, others=len(rows) - len(chosen))
        steps.tables["gates"] = [
            refreshed(rows[str(attempt.pair)], attempt, verdict, config)
            for attempt, verdict in steps.verdicts(selection, compared, comparing=False)
        ]
        return steps.finish()
