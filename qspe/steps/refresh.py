"""Measuring the phases that drift again, and leaving all else as it is."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from itertools import groupby

from qspe.device.acquisition import Acquired
from qspe.device.device import Device
from qspe.device.link import Link
from qspe.errors import UsageError
from qspe.experiments import GATES
from qspe.experiments.gates.result import has_corrections
from qspe.experiments.phase_model.figures import steady_terms
from qspe.experiments.phases import as_first_values, needs_flips
from qspe.runtime.workers import Workers, workers_for
from qspe.schemas.config import Config
from qspe.schemas.records import Row
from qspe.schemas.results import Attempts
from qspe.steps.costing import Costing, Part
from qspe.steps.holding import begun, device_of, fitted
from qspe.steps.job import Job, Pace
from qspe.steps.measuring import Measuring
from qspe.steps.phase_model import modelled_sweeps, survey
from qspe.steps.placing import Survey, placed
from qspe.steps.run import Run
from qspe.steps.selection import Selection, coupled, working
from qspe.store.journal import state_once_restored
from qspe.store.publication import State
from qspe.store.result import RunResult
from qspe_core.batches import Batch
from qspe_core.designs.phase_model import PhaseModelDesign
from qspe_core.fit.phase_model.terms import Lengths
from qspe_core.gates import swaps
from qspe_core.pairs import Pair
from qspe_core.region import Region

Past = dict[str, list[Row]]


def refresh(job: Job) -> RunResult:
    """Measure the phases of the pairs that have values, validate them, and publish them."""
    with device_of(job) as device:
        chosen = _chosen(job, device)
        with workers_for(len(chosen), job.config.compute) as workers:
            with device.opened(caution=job.caution) as link:
                # Opening it ends a killed retune, which may leave a pair without its values.
                chosen = working(_chosen(job, device), device, job.caution)
                others = len(refreshable(job).keys() - set(map(str, chosen)))
                job = fitted(job, device, link, partial(refresh_parts, job, device, link, chosen))
                finish = measure_phases(job, device, link, workers, chosen, others)
            return finish()


def refreshable(job: Job) -> Past:
    """The rows that a refresh can start from. One that a refresh began is measured anew."""
    return {
        pair: [row]
        for pair, row in _swept(state_once_restored(job.store)).items()
        if has_corrections(row) and row["gate"] == job.config.device.gate_of(pair)
    }


def refresh_parts(
    job: Job, device: Device, link: Link, pairs: Sequence[Pair], config: Config, pace: Pace
) -> list[Part]:
    costing, past, found = Costing(device, link, job.store), refreshable(job), list[Part]()
    for is_swap, own in _families(config, pairs):
        shots = config.refresh_model_shots(is_swap)
        if is_swap or not shots:
            found += costing.trains(GATES, own, config, pace, GATES.upkeep)
        for region in device.regions(own) if shots else ():
            found.append(costing.in_step("phases", *_design(job, device, region, past, shots)[:2]))
    return found


def _families(config: Config, pairs: Sequence[Pair]) -> list[tuple[bool, list[Pair]]]:
    def is_swap(pair: Pair) -> bool:
        return swaps(config.device.gate_of(pair))

    return [(kind, list(own)) for kind, own in groupby(sorted(pairs, key=is_swap), is_swap)]


def measure_phases(
    job: Job,
    device: Device,
    link: Link,
    workers: Workers,
    pairs: Sequence[Pair],
    others: int | None,
) -> Callable[[], RunResult]:
    """Gives the function that publishes them, so that the device can be released first."""
    (run, link), past = begun(job, device, link, workers), refreshable(job)

    families = _families(job.config, pairs)
    started = [_measure(run, device, link, own, past, kind) for kind, own in families]

    def finish() -> RunResult:
        attempts = sorted(
            (own for each in started for own in each()), key=lambda own: own["phases"].pair
        )
        for own in run.judge(Selection(GATES, sorted(pairs), others=others), attempts):
            first, gate = own["phases"], job.config.device.gate_of(own["phases"].pair)
            run.tables.add(
                GATES, own if str(first.pair) in past else {"gates": as_first_values(first, gate)}
            )
        return run.finish()

    return finish


def _measure(
    run: Run, device: Device, link: Link, pairs: list[Pair], past: Past, is_swap: bool
) -> Callable[[], list[Attempts]]:
    """A gate that swaps needs trains of its own. So does a sampler that can run nothing else."""

    def own_trains() -> Callable[[], list[Attempts]]:
        return run.examine(
            GATES, Measuring(run, GATES, device, link, GATES.upkeep).layers(pairs, 0), past
        )

    started, found = own_trains() if is_swap else None, list[Survey]()
    for region in device.regions(pairs):
        if not (
            own := _survey(
                run, device, link, region, past, run.job.config.refresh_model_shots(is_swap)
            )
        ):
            break
        found.append(own)
    counts = {pair: each.counts[pair] for each in found for pair in each.region.gates}
    is_whole = len(counts) == len(pairs)
    if is_whole and not is_swap:
        started = run.examine(GATES, [{"phases": Acquired(counts)}], past)
    ended = started or own_trains()

    def attempts() -> list[Attempts]:
        results, surveys = ended(), found * is_whole
        for own in (each["phases"] for each in results if not (is_whole or is_swap)):
            alone = Region.around({own.pair: run.job.config.device.gate_of(own.pair)})
            surveys += [
                Survey(replace(alone, wanted=()), {own.pair: own.counts}, Lengths())
            ] * bool(own.result)
        return placed(run.job.tasks, run.job.config, surveys, results, past)

    return attempts


def _survey(
    run: Run, device: Device, link: Link, pairs: Sequence[Pair], past: Past, shots: int
) -> Survey | None:
    if not shots:
        return None
    design, batches, swept = _design(run.job, device, pairs, past, shots)
    found = survey(run, device, link, design, batches, "phases")
    return found and replace(found, known=steady_terms(swept), is_refresh=bool(swept))


def _design(
    job: Job, device: Device, pairs: Sequence[Pair], past: Past, shots: int
) -> tuple[PhaseModelDesign, list[Batch], list[Row]]:
    """With the sweeps whose steady terms it relies on. One call for each layer is then enough."""
    swept = [each for each in modelled_sweeps(job.store) if each["pair"] in past]
    flipped = [pair for pair in pairs if needs_flips(past.get(str(pair), []))]
    design = replace(device.phase_model(pairs, shots, repeats=True), swapping=flipped)
    if {each["pair"] for each in swept}.issuperset(map(str, pairs)):
        return design, design.drifting(), swept
    return design, design.whole(watches_swaps=True), []


def _swept(state: State) -> dict[str, Row]:
    """The rows of gates, but for those that only a refresh has tried."""
    return {
        pair: row
        for (table, pair), (row, measurements) in state.items()
        if table == "gates"
        and any(
            each.get("command") != "refresh"
            for each in measurements
            if each["experiment"] not in ("expiry", "acknowledgement")
        )
    }


def _chosen(job: Job, device: Device) -> list[Pair]:
    """A pair that was never swept is measured if it is named, or if no pair was."""
    state, past, named = state_once_restored(job.store), refreshable(job), job.named
    swept, pairs = _swept(state), coupled(job.config, device.couplers, named)
    is_new = [
        str(p) not in swept and bool(named or not state or ("gates", str(p)) in state)
        for p in pairs
    ]
    chosen = [pair for pair, new in zip(pairs, is_new, strict=True) if new or str(pair) in past]
    if not chosen or (lacking := set(named or ()).difference(map(str, chosen))):
        who = min(lacking) if chosen else named[0] if named else "every pair"
        raise UsageError(f"{who} lacks the values that a refresh starts from; sweep it first")
    return chosen
