"""The pipeline's own measurement of a pair, and its verdict on estimates made without it."""

from dataclasses import replace
from math import nan

from qspe.backends.base import CirqBackend
from qspe.device.acquisition import Acquired, acquire, acquire_in_step
from qspe.device.device import Device
from qspe.device.link import Link
from qspe.experiments import GATES
from qspe.experiments.base import Evidence
from qspe.experiments.gates.result import GateResult
from qspe.schemas.config import Config
from qspe.schemas.results import Attempt, Name, Problem
from qspe.steps.examine import estimates
from qspe.steps.job import Tasks
from qspe.steps.placing import Survey, placed
from qspe.steps.validation import judge, to_row
from qspe.store.publication import with_measurements
from qspe.store.rows import RunTables
from qspe_core.pairs import Pair


def attempts_on(sampler, pair, config):
    """As a sweep makes them, with all the experiments that the configuration asks for."""
    return examined(pair, _measured(Link(CirqBackend(sampler)), [pair], config), config)


def modelled_attempts(sampler, layer, config):
    """The same of a layer of the configuration's pairs, with its phase model."""
    link, device = Link(CirqBackend(sampler)), Device(config, 0, sampler)
    measured = _measured(link, layer, config)
    attempts, surveys = [examined(pair, measured, config) for pair in layer], []
    if sound := measured["gates"].sound:
        unsound = set(layer).difference(sound)
        design = device.after_gates(sound, config.protocol.gate_shots, unsound)
        counts = acquire_in_step(link, design.whole(), lambda *_: None, {})
        surveys = [Survey(design.region, counts, device.lengths(design.region.gates))]
    return placed(Tasks(), config, surveys, attempts, {})


def _measured(link, layer, config):
    measured = {}
    for name, design in GATES.designs(config).items():
        measured[name] = acquire(link, measured["gates"].sound if measured else layer, design)
    return measured


def examined(pair, measured, config):
    given = {
        name: Attempt(pair, 0, own.counts[pair], own.problems.get(pair, Problem()))
        for name, own in measured.items()
        if pair in own.counts
    }
    counts = {name: own.counts for name, own in given.items() if not own.problem}
    evidence = Evidence(pair, config, counts, fits=measured["gates"].fits.get(pair, ()))
    found, _ = estimates(GATES.experiments, evidence, given)
    return {name: replace(own, counts=given[name].counts) for name, own in found.items()}


def from_counts(counts, config):
    """The rows that a run would publish from each pair's counts."""
    measured = {
        "gates": Acquired(counts, fits={p: getattr(c, "fits", ()) for p, c in counts.items()})
    }
    return published([examined(pair, measured, config) for pair in counts], config)


def published(attempts, config):
    """Each pair's row, with NaN for null. One that is not trusted keeps its values here."""
    attempts = [dict(own) for own in attempts]
    for name in GATES.experiments:
        some = [own for own in attempts if name in own]
        for own, verdict in zip(
            some, verdicts([own[name] for own in some], config, name), strict=True
        ):
            own[name] = replace(own[name], verdict=verdict)
    rows = []
    for own in attempts:
        (tables := RunTables("run", config)).add(GATES, own)
        ((row, _),) = with_measurements({}, tables["measurements"]).values()
        values = own["gates"].result.row() if own["gates"].result else {}
        found = {name: value for name, value in row.items() if value is not None}
        rows.append(dict.fromkeys(row, nan) | values | found)
    return rows


def rows_of(attempts, gate="cz", experiment="gates"):
    """As the rules read them. The pairs are told apart by their place."""
    common = {"qubit_a": "a", "qubit_b": "b", "gate": gate, "device": "lab", "simulated": True}
    names = (Name(pair=f"p{n}", **common) for n in range(len(attempts)))
    return [
        to_row(GATES.experiments[experiment], *each) for each in zip(attempts, names, strict=True)
    ]


def verdicts(attempts, config, experiment="gates"):
    if not (rows := rows_of(attempts, config.device.gate, experiment)):
        return []
    judgement = judge(GATES.experiments[experiment], rows, [row["pair"] for row in rows], config)
    assert not judgement.rejections, judgement.rejections
    return judgement.verdicts


def trusted(found, gate="cz"):
    """Whether each `Estimate` would be published, if the pair's readout is good."""
    config = Config(device={"imported": True, "gate": gate})
    attempts = [
        Attempt(Pair("a", "b"), 0, [], Problem(), result=GateResult.of(e, gate)) for e in found
    ]
    return [verdict.status != "failed" for verdict in verdicts(attempts, config)]
