"""Measuring the phases that drift again, and leaving all else as it is."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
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
from qspe.steps.phase_model import survey
from qspe.steps.placing import Survey, placed
from qspe.steps.run import Run
from qspe.steps.selection import Selection, coupled, working
from qspe.store.additions import confirmed_neighbours, steady_measurements, unsure_pairs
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
                own = Refreshing.of(job, device, link)
                others = len(own.past.keys() - set(map(str, chosen)))
                job = fitted(job, device, link, partial(own.parts, chosen))
                finish = replace(own, job=job).as_a_run(workers, chosen, others)
            return finish()


@dataclass(frozen=True)
class Refreshing:
    """`state` is what the phases are measured against."""

    job: Job
    device: Device
    link: Link
    state: State

    @classmethod
    def of(cls, job: Job, device: Device, link: Link) -> "Refreshing":
        return cls(job, device, link, state_once_restored(job.store))

    @cached_property
    def past(self) -> Past:
        return _refreshable(self.job, self.state)

    def parts(self, pairs: Sequence[Pair], config: Config, pace: Pace) -> list[Part]:
        costing, found = Costing(self.device, self.link, self.job.store), list[Part]()
        for is_swap, own in _families(config, pairs):
            shots = config.refresh_model_shots(is_swap)
            if is_swap or not shots:
                found += costing.trains(GATES, own, config, pace, GATES.upkeep)
            for region in self.device.layers.regions(own) if shots else ():
                found.append(costing.in_step("phases", *self._design(region, shots)[:2]))
        return found

    def as_a_run(
        self, workers: Workers, pairs: Sequence[Pair], others: int | None
    ) -> Callable[[], RunResult]:
        """Gives the function that publishes them, so that the device can be released first."""
        run, link = begun(self.job, self.device, self.link, workers)
        attempts = replace(self, link=link).start(run, pairs)

        def finish() -> RunResult:
            for own in run.judge(Selection(GATES, sorted(pairs), others=others), attempts()):
                first, gate = own["phases"], self.job.config.device.gate_of(own["phases"].pair)
                is_new = str(first.pair) not in self.past
                run.tables.add(GATES, {"gates": as_first_values(first, gate)} if is_new else own)
            run.tables["measurements"] += confirmed_neighbours(
                self.state, run.tables["measurements"]
            )
            return run.finish()

        return finish

    def start(self, run: Run, pairs: Sequence[Pair]) -> Callable[[], list[Attempts]]:
        """Gives the function that waits for their estimates."""
        started = [self._measure(run, own, kind) for kind, own in _families(run.job.config, pairs)]
        return lambda: sorted(
            (own for each in started for own in each()), key=lambda own: own["phases"].pair
        )

    def _measure(self, run: Run, pairs: list[Pair], is_swap: bool) -> Callable[[], list[Attempts]]:
        """A gate that swaps needs its own trains. So does a sampler that can run nothing else."""
        config, past = run.job.config, self.past

        def own_trains() -> Callable[[], list[Attempts]]:
            measuring = Measuring(run, GATES, self.device, self.link, GATES.upkeep)
            return run.examine(GATES, measuring.layers(pairs, 0), past)

        started, found = own_trains() if is_swap else None, list[Survey]()
        for region in self.device.layers.regions(pairs):
            if not (own := self._survey(run, region, config.refresh_model_shots(is_swap))):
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
                alone = Region.around({own.pair: config.device.gate_of(own.pair)})
                surveys += [
                    Survey(replace(alone, wanted=()), {own.pair: own.counts}, Lengths())
                ] * bool(own.result)
            return placed(run.job.tasks, config, surveys, results, past)

        return attempts

    def _survey(self, run: Run, pairs: Sequence[Pair], shots: int) -> Survey | None:
        if not shots:
            return None
        design, batches, steady, relies = self._design(pairs, shots)
        found = survey(run, self.device, self.link, design, batches, "phases")
        return found and replace(found, known=steady_terms(steady), is_refresh=relies)

    def _design(
        self, pairs: Sequence[Pair], shots: int
    ) -> tuple[PhaseModelDesign, list[Batch], list[Row], bool]:
        """With the measurements of the steady terms, and whether it relies on those.

        One call for each layer is then enough. Otherwise it measures every term.
        """
        past, names = self.past, set(map(str, pairs))
        steady = [each for each in steady_measurements(self.state) if each["pair"] in past]
        flipped = [pair for pair in pairs if needs_flips(past.get(str(pair), []))]
        design = replace(self.device.phase_model(pairs, shots, repeats=True), swapping=flipped)
        if not {each["pair"] for each in steady if each["length_ns"]}.issuperset(names):
            steady = []
        if steady and names.isdisjoint(unsure_pairs(steady)):
            return design, design.drifting(), steady, True
        return design, design.whole(watches_swaps=True), steady, False


def _refreshable(job: Job, state: State) -> Past:
    """The rows that a refresh can start from. One that a refresh began is measured anew."""
    return {
        pair: [row]
        for pair, row in _swept(state).items()
        if has_corrections(row) and row["gate"] == job.config.device.gate_of(pair)
    }


def _families(config: Config, pairs: Sequence[Pair]) -> list[tuple[bool, list[Pair]]]:
    def is_swap(pair: Pair) -> bool:
        return swaps(config.device.gate_of(pair))

    return [(kind, list(own)) for kind, own in groupby(sorted(pairs, key=is_swap), is_swap)]


def _swept(state: State) -> dict[str, Row]:
    """The rows of gates, but for those that only a refresh has tried."""
    return {
        pair: row
        for (table, pair), (row, measurements) in state.items()
        if table == "gates"
        and any(
            each.get("command") != "refresh"
            for each in measurements
            if each["experiment"] not in ("expiry", "acknowledgement", "proof")
        )
    }


def _chosen(job: Job, device: Device) -> list[Pair]:
    """A pair that was never swept is measured if it is named, or if no pair was."""
    state, named = state_once_restored(job.store), job.named
    past = _refreshable(job, state)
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
