"""The pipeline's own measurement of a pair, and its verdict on estimates made without it."""

from qspe.backends.acquisition import acquire
from qspe.backends.base import CirqBackend
from qspe.backends.link import Link
from qspe.experiments.gates import GateResult, Gates
from qspe.schemas.config import Config
from qspe.schemas.results import Attempt, Name, Problem
from qspe.validation import judge, to_row
from qspe_core.pairs import Pair


def attempt_on(sampler, pair, config):
    """As a sweep makes it, with the extensions that the configuration asks for."""
    link, gates = Link(CirqBackend(sampler)), Gates()
    (_, design), *extensions = gates.stages(config).items()
    measured = acquire(link, [pair], design)
    for name, design in extensions:
        measured = measured.extended(name, acquire(link, measured.sound, design))
    problem = measured.problems.get(pair, Problem())
    attempt = Attempt(pair=pair, number=0, counts=measured.counts[pair], problem=problem)
    return gates.examine(attempt, config)[0]


def published(attempts, config):
    """Each attempt's values and verdict."""
    return [
        (attempt.result.row() if attempt.result else {})
        | verdict.row()
        | {"pair": str(attempt.pair)}
        for attempt, verdict in zip(attempts, verdicts(attempts, config), strict=True)
    ]


def rows_of(attempts, gate="cz"):
    """As the rules read them. The pairs are told apart by their place."""
    common = {"qubit_a": "a", "qubit_b": "b", "gate": gate, "device": "lab", "simulated": True}
    return [to_row(Gates(), each, Name(pair=f"p{n}", **common)) for n, each in enumerate(attempts)]


def verdicts(attempts, config):
    rows = rows_of(attempts, config.device.gate)
    judgement = judge(Gates(), rows, [row["pair"] for row in rows], config)
    assert not judgement.rejections, judgement.rejections
    return judgement.verdicts


def trusted(estimates, gate="cz"):
    """Whether each `Estimate` would be published, if the pair's readout is good."""
    config = Config(device={"imported": True, "gate": gate})
    attempts = [
        Attempt(
            pair=Pair("a", "b"),
            number=0,
            counts=[],
            problem=Problem(),
            result=GateResult.of(e, gate),
        )
        for e in estimates
    ]
    return [verdict.status != "failed" for verdict in verdicts(attempts, config)]
