"""Letting the device say whether the current values hold. It changes none of them."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import groupby

import numpy as np

from qspe.device.acquisition import Acquired, acquire_in_step
from qspe.device.link import DeviceFailure, Link, MeasuringEnded
from qspe.experiments import GATES
from qspe.experiments.gates.result import stored_angles
from qspe.experiments.proof import CONTRADICTED, ProofResult
from qspe.runtime.workers import workers_for
from qspe.schemas.config import Config
from qspe.schemas.proofs import Proof
from qspe.schemas.records import Row
from qspe.schemas.results import Attempt, Problem
from qspe.steps.costing import Part
from qspe.steps.holding import begun, device_of, fitted
from qspe.steps.job import Job, Pace
from qspe.steps.run import Run
from qspe.steps.selection import Selection, correctable
from qspe.store.result import RunResult
from qspe.store.snapshot import load
from qspe.store.terms import Terms
from qspe_core.batches import Batch, Call
from qspe_core.compensation import corrections
from qspe_core.cost import Work
from qspe_core.counts import Count, Counts
from qspe_core.designs.proof import SCAN_DEPTH, ProofDesign, Rotations, layer_rotations
from qspe_core.ledger import Ledger
from qspe_core.pairs import Pair

_NAME = "proof"
#: Layers of one gate, each with the Zs that compensation gives its pairs.
_Layers = list[dict[Pair, list[Rotations]]]


def prove(job: Job) -> RunResult:
    """Run the circuits, judge each pair, and flag those that the device contradicts."""
    with device_of(job) as device, workers_for(len(device.couplers), job.config.compute) as workers:
        with device.opened(caution=job.caution) as link:
            rows = correctable(job, device, snapshot := load(job.store.root))
            terms, layers = Terms(snapshot, allow_expired=False), dict[str, _Layers]()
            for layer in device.layers.whole(sorted(rows)):
                layers.setdefault(rows[layer[0]]["gate"], []).append(_rotations(layer, rows, terms))
            job = fitted(job, device, link, partial(_parts, job, link, layers))
            run, link = begun(job, device, link, workers)
            measured = _measured(run, link, _batches(job, job.config, layers), sorted(rows))
        past = {str(pair): [row] for pair, row in rows.items()}
        attempts = run.examine(GATES, [{_NAME: measured}], past)()
        judged = run.judge(Selection(GATES, sorted(rows)), attempts)
        proofs = [_proof(own[_NAME]) for own in judged]
        for own, proof in zip(judged, proofs, strict=True):
            run.tables.add_details(GATES, own[_NAME].pair, [proof])
            if not own[_NAME].problem.out_of_time:
                run.tables.add(GATES, own)
        if all(own[_NAME].pair in measured.problems for own in judged):
            run.rejections.append(proofs[0].reasons[0])
        return run.finish()


def _rotations(
    layer: Sequence[Pair], rows: Mapping[Pair, Row], terms: Terms
) -> dict[Pair, list[Rotations]]:
    gate, names = rows[layer[0]]["gate"], {name for pair in layer for name in pair.names}
    gates = {
        pair: (
            corrections(stored_angles(rows[pair]), gate),
            terms.gates.get(str(pair)) or terms.of_unknown(pair.names, is_corrected=True),
        )
        for pair in layer
    }
    return layer_rotations(gates, Ledger(terms.qubits, names, terms.pulse_ns), terms.pulse_ns, gate)


def _batches(job: Job, config: Config, layers: Mapping[str, _Layers]) -> list[Batch]:
    stated, random = config.protocol.max_depth, np.random.default_rng([job.seed, 3])
    depth = min(stated, SCAN_DEPTH) if isinstance(stated, int) else SCAN_DEPTH
    shots = config.prove.shots_per_pair
    designs = (ProofDesign(gate, own, shots, depth, random) for gate, own in layers.items())
    return [batch for design in designs for batch in design.batches()]


def _parts(
    job: Job, link: Link, layers: Mapping[str, _Layers], config: Config, pace: Pace
) -> list[Part]:
    """One pair stands for each layer."""
    few = {g: [dict([next(iter(layer.items()))]) for layer in own] for g, own in layers.items()}
    calls = link.backend.pack(_batches(job, config, few))
    return [
        Part(_NAME, config.device.gate, [], Work.total(map(link.meter.work_of, calls)), 0, None)
    ]


def _measured(run: Run, link: Link, batches: Sequence[Batch], pairs: Sequence[Pair]) -> Acquired:
    """Where calls are not joined, a layer that fails costs only its own pairs."""
    total, problems = sum(batch.shots for batch in batches), dict[Pair, Problem]()
    found: dict[Pair, list[Count]] = {pair: [] for pair in pairs}

    def arrived(call: Call, counts: Counts) -> None:
        run.writer.save(_NAME, counts)
        run.job.progress("Proving", sum(batch.shots for batch in call), total)

    def measure() -> None:
        own = replace(link, on_retry=run.job.tasks.log.warning)
        for _, group in groupby(batches, lambda batch: link.joins_layers or [*batch.settings]):
            layer = list(group)
            try:
                for pair, counts in acquire_in_step(own, layer, arrived, {}).items():
                    found[pair] += counts
            except (DeviceFailure, MeasuringEnded) as end:
                problem = getattr(end, "problem", Problem(device_error=str(end)))
                problems.update({p: problem for batch in layer for p in batch.settings})

    run.job.tasks.run("execute", "Proving", measure)
    return Acquired(found, problems)


def _proof(attempt: Attempt) -> Proof:
    assert attempt.verdict
    reasons, result = attempt.verdict.reasons, attempt.result
    if not (attempt.is_trusted and isinstance(result, ProofResult)):
        return Proof(verdict="unproven", reasons=reasons)
    return Proof(
        verdict=CONTRADICTED if reasons else "confirmed", reasons=reasons, **result.figures
    )
