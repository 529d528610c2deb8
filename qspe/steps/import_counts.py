"""Publishing counts that were measured elsewhere."""

from qspe.device.acquisition import Acquired
from qspe.experiments import GATES
from qspe.runtime.workers import workers_for
from qspe.schemas.records import Row
from qspe.steps.job import Job
from qspe.steps.placing import placed
from qspe.steps.run import Run
from qspe.store.layout import Owner
from qspe.store.result import RunResult
from qspe.store.runs import RunWriter
from qspe_core.counts import Count, Counts
from qspe_core.pairs import Pair


def import_counts(job: Job, file: Row, counts: Counts) -> RunResult:
    """Estimate each pair of the `file`, validate the results and publish them."""
    config, owner = job.config, Owner.of(job.config)
    provenance = {"command": "import", "seed": None, **file}
    found: dict[str, dict[Pair, list[Count]]] = {experiment.name: {} for experiment in GATES.swept}
    for pair, own in counts.items():
        for count in own:  # A plan's further circuits have their experiment as their kind.
            found.get(count.setting.kind, found["gates"]).setdefault(pair, []).append(count)
    with job.store.locked(owner), workers_for(len(counts), config.compute) as workers:
        writer = RunWriter(job.store, owner, provenance | {"config": config.recorded()})
        run = Run(job, writer, workers)
        measured = {name: Acquired(own) for name, own in found.items()}
        selection, attempts = run.adopt(GATES, measured, is_whole_chip=True)
        run.record(selection, placed(run.job.tasks, run.job.config, [], attempts, {}))
        return run.finish()
