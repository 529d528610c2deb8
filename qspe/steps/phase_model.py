"""A region's phase model on the device."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from math import inf

from qspe.device.acquisition import acquire_in_step
from qspe.device.device import Device
from qspe.device.link import DeviceFailure, Link, MeasuringEnded
from qspe.experiments.phase_model.figures import model_figures, qubit_figures, steady_terms
from qspe.schemas.config import Limits
from qspe.schemas.qubits import QubitFigures
from qspe.schemas.records import Row
from qspe.steps.measuring import Measuring
from qspe.steps.placing import Survey
from qspe.steps.run import Run
from qspe.store.additions import steady_measurements
from qspe.store.counts import from_table
from qspe.store.journal import state_once_restored
from qspe.store.layout import Store
from qspe.store.publication import current_rows
from qspe_core.batches import Batch, Call
from qspe_core.cost import Work
from qspe_core.counts import Counts, total_shots
from qspe_core.designs.phase_model import PhaseModelDesign
from qspe_core.fit.phase_model.estimation import estimate_phase_model
from qspe_core.fit.phase_model.qubits import estimate_pulses
from qspe_core.fit.phase_model.terms import Lengths, Model
from qspe_core.fit.phase_model.twins import Twins
from qspe_core.pairs import Pair
from qspe_core.region import Region

#: The `experiment` of a sweep's counts of it.
PHASE_MODEL = "phase_model"
_MISSING = (
    "the phase model was not measured, so each pair's ζ and γ hold only beside the gates that ran "
    "with it, and neighbours and idle qubits get no correction. "
)
_NEEDS = (
    "For a phase model, a sampler must run waits, read single qubits, and let some pairs rest "
    "while others run their gate. If yours cannot, set protocol.phase_model_share = 0"
)
_CHECK_SHOTS = 12_000
#: With fewer shots for a layer, a sweep builds on the last one's steady terms.
_SELF_RELIANT = 20_000
#: With less of its shots, it is not measured.
_LEAST_SHARE = 0.4


def survey(
    run: Run,
    device: Device,
    link: Link,
    design: PhaseModelDesign,
    batches: Sequence[Batch],
    name: str = PHASE_MODEL,
) -> Survey | None:
    """None if the device does not run all of it. An interrupted run's calls are not made again."""
    job, title = run.job, f"Measuring {name.replace('_', ' ')}"
    units = {unit for batch in batches for unit in batch.points[0]}
    known = {
        u: own for u, own in from_table(run.writer.inherited, [name])[name].items() if u in units
    }
    batches = batches if known else _affordable(link, batches)
    total = _shots(batches)

    def arrived(call: Call, counts: Counts) -> None:
        run.writer.save(name, counts)
        job.progress(title, _shots(call), total)

    step = partial(
        _acquired, replace(link, on_retry=job.tasks.log.warning), batches, arrived, known
    )
    if isinstance(counts := job.tasks.run("execute", title, step), str):
        job.caution(_MISSING + counts)
        return None
    _warn_of_old_neighbours(run, design.region)
    lengths = device.lengths(design.region.gates)
    swept = [each for each in _steady(job.store) if each["length_ns"]]
    # A few pairs would measure the lengths roughly, and then disagree with the rest of the chip.
    if name != PHASE_MODEL or 2 * len(design.region.gates) <= len(swept):
        lengths = _with_stored(lengths, design.region.gates, swept)
    return Survey(design.region, counts, lengths)


def _warn_of_old_neighbours(run: Run, region: Region) -> None:
    old = [
        row["pair"]
        for row in current_rows(run.job.store)["gates"]
        if row["measured_at"] and not row["length_ns"]
        if (pair := Pair.settled(row["pair"])) not in region.gates
        if not region.neighbours.keys().isdisjoint(pair.names)
    ]
    if old:
        run.job.caution(
            f"pairs next to these have no phase model yet, such as {old[0]}, so a layer with both "
            "is not corrected in full. `qspe refresh` measures one for the whole chip"
        )


def _shots(batches: Sequence[Batch]) -> int:
    return sum(batch.repetitions * len(batch.points) for batch in batches)


def _affordable(link: Link, batches: Sequence[Batch]) -> Sequence[Batch]:
    """It comes last, and so gets what the cap has left."""
    if (meter := link.meter).left == inf:
        return batches
    work = Work.total(map(meter.work_of, link.backend.pack(batches)))
    fixed, whole = meter.price(Work(*work[:2])), meter.price(work)
    if whole <= meter.left or meter.left - fixed < _LEAST_SHARE * (whole - fixed):
        return batches
    scale = (meter.left - fixed) / (whole - fixed)
    return [replace(batch, repetitions=max(int(scale * batch.repetitions), 1)) for batch in batches]


def _steady(store: Store) -> list[Row]:
    return steady_measurements(state_once_restored(store))


def _with_stored(stated: Lengths, gates: Mapping[Pair, str], swept: Sequence[Row]) -> Lengths:
    stored = {each[key]: each["length_ns"] for each in swept for key in ("pair", "gate")}
    found = {pair: stored.get(str(pair), stored.get(gate)) for pair, gate in gates.items()}
    pulses = [q["pulse_ns"] for each in swept for q in each["qubits"] or () if q["pulse_ns"]]
    return Lengths(
        {pair: nanos for pair, nanos in found.items() if nanos} | dict(stated.gates_ns),
        stated.pulse_ns or (pulses[-1] if pulses else None),
    )


def _acquired(
    link: Link, batches: Sequence[Batch], arrived: Callable[[Call, Counts], None], known: Counts
) -> Counts | str:
    """Or why the device did not run them all."""
    try:
        return acquire_in_step(link, batches, arrived, known)
    except DeviceFailure as failure:
        return f"{str(failure).rstrip('.')}. {_NEEDS}"
    except MeasuringEnded as end:
        return str(end.problem)


def idle_qubits(
    device: Device, link: Link, pairs: Sequence[Pair], limits: Limits
) -> tuple[list[QubitFigures], int] | str:
    """Their figures from circuits with no gate, and the shots; or why there are none."""
    design = device.phase_model(pairs, _CHECK_SHOTS)
    if isinstance(counts := _acquired(link, design.idle(), lambda *_: None, {}), str):
        return counts
    region, pulses = design.region, estimate_pulses([counts])
    model = Model(region, device.lengths(region.gates))
    fit = estimate_phase_model(Twins(counts, region), model, {}, {}, {})
    found = [
        qubit_figures(q, model_figures(q, fit, region), pulses[q], limits) for q in region.wanted
    ]
    return found, sum(total_shots(counts[pair]) for pair in design.layers[0])


def survey_after_gates(measuring: Measuring) -> list[Survey]:
    """Of the pairs that work, unless the phase model has no shots or cannot be run."""
    run, device, spent = measuring.run, measuring.device, measuring.spent
    found = []
    for pairs in device.layers.regions(sorted(spent)):
        design = device.after_gates(
            pairs,
            max(spent[p] for p in pairs),
            measuring.unsound,
            run.job.config,
            run.job.pace.sparing,
        )
        if not (own := design and survey(run, device, measuring.link, design, design.whole())):
            break
        is_short = design.shots < _SELF_RELIANT
        found.append(replace(own, known=steady_terms(_steady(run.job.store) * is_short)))
    run.writer.note(phase_model=[each.record() for each in found])
    return found
