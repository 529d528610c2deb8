"""The pipeline's own verdict on estimates that were made without it."""

from qspe.experiments.gates import GateResult, Gates
from qspe.schemas.config import Config
from qspe.schemas.results import Attempt, Name, Problem
from qspe.validation import judge, to_row
from qspe_core.pairs import Pair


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
