"""A measurement of a pair's timing."""

from __future__ import annotations

from dataclasses import dataclass
from math import inf, nan, pi
from typing import TYPE_CHECKING, Self

from qspe.schemas.records import FINITE, NOT_NEGATIVE, Flag, Record, Row, column, figure
from qspe_core import jumps
from qspe_core.gates import Angles

if TYPE_CHECKING:
    from qspe_core.fit.ramsey.timing import TimingFit

_ALONE = "Of [one gate alone](experiments.md#timing): its own moment, with no gate before it"
DETUNING = "The qubit's frequency minus its drive's, with the other qubit in 0"
_ZZ = "(E₁₁ − E₁₀ − E₀₁ + E₀₀)/h while the pair idles"
_TAIL = (
    "The phase that earlier gates add to the qubit's \\|1⟩, as `cirq.rz` would, in a settled train "
    "with one moment of pulses after each gate"
)
_DECAY = "The decay time of that tail. It says little unless the tail is several errors from 0"
_LENGTHS = "The lengths of the gate and of a moment of pulses that go with those figures"
_MEASURED = "Of a length that was not given, and so was measured"
_TAIL_FLAG, _DETUNING_FLAG = Flag("tail", "A tail"), Flag("detuning", "A detuning")
_CYCLE = "Of a cycle, as the same run found it"


@dataclass(frozen=True, kw_only=True)
class TimingResult(Record):
    zeta_alone: float = figure(_ALONE, (-pi, pi))
    zeta_alone_std: float = figure(_ALONE, NOT_NEGATIVE)
    gamma_alone: float = figure(_ALONE, (-pi / 2, pi / 2))
    gamma_alone_std: float = figure(_ALONE, NOT_NEGATIVE)
    phi_alone: float = figure(_ALONE, FINITE)
    phi_alone_std: float = figure(_ALONE, NOT_NEGATIVE)
    detuning_a_hz: float = figure(DETUNING, FINITE, flag=_DETUNING_FLAG)
    detuning_a_hz_std: float = figure(DETUNING, NOT_NEGATIVE)
    detuning_b_hz: float = figure(DETUNING, FINITE, flag=_DETUNING_FLAG)
    detuning_b_hz_std: float = figure(DETUNING, NOT_NEGATIVE)
    zz_hz: float = figure(_ZZ, FINITE, flag=Flag("zz", "ZZ"))
    zz_hz_std: float = figure(_ZZ, NOT_NEGATIVE)
    tail_a: float = figure(_TAIL, FINITE, flag=_TAIL_FLAG)
    tail_a_std: float = figure(_TAIL, NOT_NEGATIVE)
    tail_b: float = figure(_TAIL, FINITE, flag=_TAIL_FLAG)
    tail_b_std: float = figure(_TAIL, NOT_NEGATIVE)
    tail_a_ns: float = figure(_DECAY, NOT_NEGATIVE)
    tail_a_ns_std: float = figure(_DECAY, NOT_NEGATIVE)
    tail_b_ns: float = figure(_DECAY, NOT_NEGATIVE)
    tail_b_ns_std: float = figure(_DECAY, NOT_NEGATIVE)
    gate_ns: float = column(_LENGTHS, nan, since=2)
    pulse_ns: float = column(_LENGTHS, nan, since=2)
    gate_ns_std: float = column(_MEASURED, nan, since=3)
    pulse_ns_std: float = column(_MEASURED, nan, since=3)
    zeta: float = column(_CYCLE, nan)
    zeta_std: float = column(_CYCLE, nan)
    gamma: float = column(_CYCLE, nan)
    gamma_std: float = column(_CYCLE, nan)
    phi: float = column(_CYCLE, nan)
    phi_std: float = column(_CYCLE, nan)
    mismatch: float = column("`unexplained`, over what is allowed", nan, stored=False)
    unexplained: float = column("What a cycle has beyond the timing", nan, stored=False)
    odd_qubit: str = column("Whose phase that is", "", stored=False)

    @classmethod
    def of(cls, found: TimingFit) -> Self:
        figures = {"zz_hz": found.zz_hz}
        figures |= {f"{name}_alone": getattr(found, name) for name in ("zeta", "gamma", "phi")}
        for side, *each in zip("ab", found.detunings_hz, found.tails, found.decays_ns, strict=True):
            names = f"detuning_{side}_hz", f"tail_{side}", f"tail_{side}_ns"
            figures |= zip(names, each, strict=True)
        row: Row = {name: value for name, (value, _) in figures.items()}
        row |= {f"{name}_std": std for name, (_, std) in figures.items()}
        row |= {f"{name}_std": std for name, std in found.duration_stds._asdict().items()}
        return cls(**row, **found.durations._asdict())


def alone(row: Row) -> jumps.Reading:
    angles = Angles(0, row["zeta_alone"], 0, row["gamma_alone"], row["phi_alone"])
    return jumps.Reading(angles, Angles(chi=inf))
