"""What every run that measures begins with."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from math import inf
from pathlib import Path

from qspe.backends.lab import lab_code
from qspe.device.device import Device
from qspe.device.link import Link
from qspe.errors import UsageError
from qspe.experiments import GATES
from qspe.runtime.workers import Workers
from qspe.steps.job import Job, Pace
from qspe.steps.run import Run
from qspe.steps.selection import by_table
from qspe.steps.sizing import Parts, cap_of, is_cheap, sized
from qspe.store.layout import Owner
from qspe.store.publication import current_state
from qspe.store.runs import RunWriter, used_by

#: Counts are many objects and no garbage, and a full collection stops the device for 0.4 s.
_OBJECTS_BETWEEN_COLLECTIONS = 100_000


@contextmanager
def device_of(job: Job) -> Iterator[Device]:
    """With the store locked, and the lab's modules at hand."""
    with job.store.locked(Owner.of(job.config), job.wait), lab_code(job.config_path):
        current_state(job.store)  # Damage must show before any shot is spent.
        if 0 < (usual := gc.get_threshold()[0]) < _OBJECTS_BETWEEN_COLLECTIONS:
            gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
        try:
            yield Device(job.config, job.seed, job.sampler, job.store, job.usage)
        finally:
            gc.set_threshold(usual)


def fitted(job: Job, device: Device, link: Link, parts: Parts, resumes: Path | None = None) -> Job:
    """Within its cap and the quota. Only once the device is open has it said what it costs."""
    config, tariff = device.configured(), link.meter.tariff
    link.meter.cap = cap = cap_of(config, job.seconds)
    job = replace(job, config=config, pace=Pace.usual(config, cap))
    is_free = is_cheap(tariff, len(device.layers.of(device.couplers, GATES)))
    # A simulator's speed must not change a seeded run.
    is_free |= config.device.is_simulated and tariff.basis != "stated"
    if cap == inf and is_free and not link.backend.is_paid:
        return job
    found = sized(job.command, config, cap, tariff, parts)
    seconds, jobs = tariff.cost.of(found.work), found.work.calls
    if before := used_by(resumes):
        seconds, jobs = max(seconds - before["seconds"], 0), max(jobs - before["jobs"], 1)
    if found.left_out:
        job.caution(
            f"to fit {cap:g} s, this {job.command} leaves out {' and '.join(found.left_out)}"
        )
    if link.backend.is_paid:
        left = device.seconds_left()
        about = "up to" if job.command in ("retune", "apply") else "about"
        costs = f"{job.command} takes {about} {seconds:.0f} s"
        # A job that waits may have been paid for already.
        if left is not None and seconds > left and not (resumes and jobs == 1):
            raise UsageError(
                f"this {costs} of the device's time, and the account's quota has {left:.0f} s "
                "left" + "; --seconds caps it" * (not resumes)
            )
        quota = f" The account has {left:.0f} s left." if left is not None else ""
        job.say(f"This {costs}, in {jobs} job{'s' * (jobs != 1)}, at {tariff}.{quota}")
    return replace(job, config=found.config, pace=found.pace)


def begun(
    job: Job,
    device: Device,
    link: Link,
    workers: Workers,
    resumes: Path | None = None,
    **own: object,
) -> tuple[Run, Link]:
    """It records the configuration as it was given, since later runs take theirs from it."""
    record = {"command": job.command, "seed": job.seed, "config": device.configured().recorded()}
    record |= {"config_path": job.config_path, "pairs": by_table(job.pairs), "seconds": job.seconds}
    record |= {"backend": device.provenance, "usage": job.usage and job.usage._asdict(), **own}
    writer = RunWriter(job.store, Owner.of(job.config), record, resumes)
    link.meter.begin(writer.used_before)
    writer.used, link.meter.on_use = link.meter.record, writer.save_use
    return Run(job, writer, workers), replace(link, pending=writer.pending, say=job.say)
