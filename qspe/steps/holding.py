"""What every run that measures begins with."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from qspe.backends.lab import lab_code
from qspe.device.device import Device
from qspe.runtime.workers import Workers
from qspe.steps.job import Job
from qspe.steps.run import Run
from qspe.steps.selection import by_table
from qspe.store.layout import Owner
from qspe.store.publication import current_state
from qspe.store.runs import RunWriter


@contextmanager
def device_of(job: Job) -> Iterator[Device]:
    """With the store locked, and the lab's modules at hand."""
    with job.store.locked(Owner.of(job.config), job.wait), lab_code(job.config_path):
        current_state(job.store)  # Damage must show before any shot is spent.
        yield Device(job.config, job.seed, job.sampler, job.store, job.usage)


def begun(
    job: Job, device: Device, workers: Workers, resumes: Path | None = None, **own: object
) -> Run:
    """Once the device is open, since only then has a lab's function said what it is."""
    job = replace(job, config=device.configured())
    record = {"command": job.command, "seed": job.seed, "config": job.config.recorded()}
    record |= {"config_path": job.config_path, "pairs": by_table(job.pairs)}
    record |= {"backend": device.provenance, "usage": job.usage and job.usage._asdict(), **own}
    return Run(job, RunWriter(job.store, Owner.of(job.config), record, resumes), workers)
