"""What every experiment's rows hold beside its own result."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from math import nan
from typing import ClassVar, Self

from qspe.redaction import describe
from qspe.schemas import records
from qspe.schemas.qubits import NeighbourFigures, QubitFigures
from qspe.schemas.records import Record, column
from qspe_core.counts import Count
from qspe_core.gates import swaps
from qspe_core.pairs import Pair
from qspe_core.trains import CUSTOM, Train

STATUSES = ("ok", "flagged", "stale", "failed", "retired")
#: The statuses that need attention, the most urgent first.
BAD = ("failed", "stale", "flagged")

_QUBITS = "The pair and its qubits; `qubit_a` sorts first"
_DEVICE = "The pair's gate, and where the values were measured"
_READOUT = "The qubit's largest chance of being misread, over the four basis states"
_REASONS = "Why it is not `ok`: lists of sentences, and of stable words"
_CARRIED = "Lists of the rows that it gives to the tables of those names"
_SOURCE = (
    "Where the values came from. The time is that of the first counts, in UTC. The shots "
    "include those of the phase model, and of any timing and leakage"
)


@dataclass(frozen=True, kw_only=True)
class Name(Record):
    """What a row says whether or not it has values."""

    pair: str = column(_QUBITS)
    qubit_a: str = column(_QUBITS)
    qubit_b: str = column(_QUBITS)
    gate: str = column(_DEVICE)
    device: str = column(_DEVICE)
    simulated: bool = column(_DEVICE)


@dataclass(frozen=True, kw_only=True)
class Readout(Record):
    readout_error_a: float = column(_READOUT, required_if="has_readout")
    readout_error_b: float = column(_READOUT, required_if="has_readout")
    readout_error_a_std: float = column(_READOUT, nan, since=3)
    readout_error_b_std: float = column(_READOUT, nan, since=3)
    mix_up: str | None = column("That bits or registers are swapped", None, stored=False)


@dataclass(frozen=True, kw_only=True)
class Verdict(Record):
    """Of the latest attempt, even where the values are older."""

    status: str = column("See [Statuses](flagged.md)")
    reasons: list[str] = column(_REASONS)
    reason_codes: list[str] = column(_REASONS)
    attempted_at: datetime = column("When the pair was last tried, retired or invalidated")
    acknowledged: bool = column("True for a flagged pair that an engineer has accepted", False)


@dataclass(frozen=True, kw_only=True)
class Origin(Record):
    run_id: str = column(_SOURCE)
    measured_at: datetime = column(_SOURCE)
    shots: int = column(_SOURCE)
    valid_until: datetime = column("When the values become too old")


@dataclass(frozen=True, kw_only=True)
class Measurement(Record):
    """What a row of `measurements` holds beside its name, result, verdict and origin."""

    table: str = column("The table that shows it")
    experiment: str = column(
        "`gates`, `timing`, `leakage`, `phases`, `proof` or `crosstalk`; or one of the kinds above"
    )
    phases_valid_until: datetime = column("When its drifting phases become too old")
    command: str = column("What measured it")


@dataclass(frozen=True, kw_only=True)
class Modelled(Record):
    """What the run's phase model adds to a pair's measurement."""

    qubits: list[QubitFigures] = column(_CARRIED)
    neighbours: list[NeighbourFigures] = column(_CARRIED)
    shots: int = column("Those of the pair in it", stored=False)


@dataclass(frozen=True, kw_only=True)
class Problem(Record):
    """Why a pair has no result, as a sentence under its code."""

    device_error: str | None = column("A call failed for good", None, stored=False)
    out_of_time: str | None = column(
        "The measuring ended first, by the clock or a hang", None, stored=False
    )
    no_estimate: str | None = column("Its fit raised", None, stored=False)

    def __str__(self) -> str:
        return self.device_error or self.out_of_time or self.no_estimate or ""

    def __bool__(self) -> bool:
        return bool(str(self))


@dataclass(frozen=True, kw_only=True)
class Coverage(Record):
    """What a pair's circuits can show, and so which values it must have."""

    estimated: bool = column("It has no `Problem`", stored=False)
    has_readout: bool = column("And it has readout circuits", stored=False)
    has_design: bool = column("And its circuits show the swap on any stack", stored=False)
    has_ramsey: bool = column("It has qspe's Ramsey circuits", stored=False)
    has_all: bool = column("Both of those hold", stored=False)

    @classmethod
    def of(cls, counts: Sequence[Count], problem: Problem, gate: str) -> Self:
        kinds = set() if problem else {count.setting.kind for count in counts}
        designed = not problem and all(count.setting.prep != CUSTOM for count in counts)
        trains = (count.setting for count in counts if isinstance(count.setting, Train))
        sees_swap = designed and (swaps(gate) or any(train.counts_swaps for train in trains))
        return cls(
            estimated=not problem,
            has_readout="readout" in kinds,
            has_design=sees_swap,
            has_ramsey=designed and "ramsey" in kinds,
            has_all=sees_swap and "ramsey" in kinds,
        )


@dataclass(frozen=True, kw_only=True)
class Detail(Record):
    """A row of one of the tables that back a run's results. It is stored with its `Subject`."""

    table: ClassVar[str]
    #: Whether a run that has no such rows has no such file.
    optional: ClassVar[bool] = False


@dataclass(frozen=True, kw_only=True)
class Subject(Record):
    experiment: str = column("The table of the result")
    pair: str = column("The pair")
    attempt: int = column("1 for a pair that `retry_failed` measured again, else 0", since=2)


_READ = "The chance of each reading"


@dataclass(frozen=True, kw_only=True)
class Confusion(Detail):
    table = "readout"

    prepared: str = column("The basis state")
    p00: float = column(_READ)
    p01: float = column(_READ)
    p10: float = column(_READ)
    p11: float = column(_READ)


@dataclass(frozen=True, kw_only=True)
class Check(Record):
    """The outcome of one expectation."""

    table: str = records.column("The table that it judged")
    code: str = records.column("The code of its reason")
    effect: str = records.column("`reject`, `distrust` or `flag`")
    expectation: str = records.column("Its type in Great Expectations")
    column: str | None = records.column("The column that it judged")
    success: bool = records.column("Whether all rows met it")
    failing_pairs: list[str] = records.column("Those that did not")


@dataclass(frozen=True)
class Attempt:
    """All that has become of one pair in one experiment. Its `number` is 1 for a retry."""

    pair: Pair
    number: int
    counts: Sequence[Count]
    problem: Problem
    readout: Readout | None = None
    result: Record | None = None
    details: Sequence[Detail] = ()
    verdict: Verdict | None = None
    modelled: Modelled | None = None

    @property
    def is_trusted(self) -> bool:
        return bool(self.verdict and self.verdict.status != "failed")


#: One pair's, by experiment. The first decides whether the others count.
Attempts = dict[str, Attempt]


def no_estimate(error: Exception) -> Problem:
    """A plain `ValueError` speaks for itself."""
    cause = error if type(error) is ValueError else describe(error)
    return Problem(no_estimate=f"No estimate: {cause}.")
