"""Turning the knobs of some pairs' pulses until their gates are right."""

from prefect import flow

from qspe.backends.device import Device
from qspe.backends.knobs import Knobs
from qspe.backends.lab import lab_code
from qspe.experiments.gates import Gates
from qspe.flows.steps import Steps
from qspe.flows.tuning import Bench
from qspe.recall import earlier_trials
from qspe.retuning import Retuning
from qspe.runtime.arguments import InMemory, Progress
from qspe.runtime.log import caution
from qspe.runtime.options import FLOW
from qspe.schemas.config import Config
from qspe.selection import Selection, coupled
from qspe.store.layout import Owner, Store
from qspe.store.publication import current_rows
from qspe.store.result import RunResult
from qspe.store.runs import RunWriter


@flow(validate_parameters=False, **FLOW)
def retune(
    config: Config,
    config_path: str | None,
    store: str,
    pairs: list[str],
    seed: int,
    dry_run: bool,
    wait: float,
    sampler: InMemory[object] | None,
    progress: InMemory[Progress],
) -> RunResult:
    """Tune the pairs layer by layer, keep what has gained, and publish the new gates."""
    target, owner, gates = Store(store), Owner.of(config), Gates()
    with target.locked(owner, wait), lab_code(config_path):
        current_rows(target)  # Damage must show before any knob is turned.
        device = Device(config, seed, sampler and sampler.value, target)
        chosen, driver = coupled(config, device.couplers, pairs), device.driver()
        with device.opened(caution=caution) as link:
            config = device.timed()
            knobs, earlier = Knobs(driver, config, chosen), earlier_trials(target, chosen)
            provenance = device.record("retune", config_path, {"gates": pairs})
            run = RunWriter(target, owner, provenance | {"dry_run": dry_run})
            steps, run.base = Steps(run, config, progress.value, len(chosen)), target.current()
            each = {p: Retuning(p, config, knobs.old[p], earlier[p]) for p in chosen}
            with knobs.borrowed(target, run.id, config_path, caution):
                bench, gained = Bench(steps, device, link, knobs), []
                for layer in device.layers(chosen, gates):
                    gained += bench.tune({pair: each[pair] for pair in layer}, len(chosen))
                # A gate that was changed on purpose has not jumped.
                steps.judge(Selection(gates, [a.pair for a in gained]), gained, comparing=False)
                for pair, own in each.items():
                    steps.tables.add_details(gates, pair, own.details(dry_run))
                if not any(own.was_measured for own in each.values()):
                    steps.rejections.append(f"{chosen[0]}: {each[chosen[0]].objection}")
                return steps.finish(publishing=bool(gained) and not dry_run)
