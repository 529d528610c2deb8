"""A pair's fits and what they were fitted to, as they are stored with a run."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

import numpy as np

from qspe.schemas.records import Row, column
from qspe.schemas.results import Detail
from qspe_core.circuits import Durations
from qspe_core.model import parameters as p
from qspe_core.model.fitted import FittedModel
from qspe_core.model.jitter import Jitter
from qspe_core.model.scatter import Scatter

if TYPE_CHECKING:
    from qspe_core.fit.gate.result import Fit
    from qspe_core.fit.leakage.estimation import Leak
    from qspe_core.fit.ramsey.timing import TrainPhase

_JITTER = "The size of the jitter, the depth that it refers to, and each kind's weight; if any"
_FIDELITY = "The circuit fidelity α there"


@dataclass(frozen=True, kw_only=True)
class DecayPoint(Detail):
    table = "depths"

    depth: int = column("A depth")
    fidelity: float = column(_FIDELITY)
    fidelity_std: float = column(_FIDELITY)


@dataclass(frozen=True, kw_only=True)
class StoredFit(Detail):
    table = "fits"

    parameters: dict[str, float] = column("The model's unknowns, by name")
    drift: list[float] | None = column("The shifts of ζ, χ and γ in each fitted count, if any")
    jitter_size: float | None = column(_JITTER)
    jitter_depth: int | None = column(_JITTER)
    jitter_weights: list[float] | None = column(_JITTER)
    scatter: list[float] = column("That of ζ between bursts, in a plain cycle and in any other")
    reduced_chi2: float = column("The misfit that is left")

    @classmethod
    def of(cls, fit: "Fit") -> Self:
        parameters, drift, jitter, scatter = fit.model
        return cls(
            parameters=dict(zip(p.NAMES, parameters.tolist(), strict=True)),
            drift=None if drift is None else drift.ravel().tolist(),
            jitter_size=jitter.size if jitter else None,
            jitter_depth=jitter.depth if jitter else None,
            jitter_weights=jitter.weights.tolist() if jitter else None,
            scatter=list(scatter),
            reduced_chi2=fit.reduced_chi2,
        )


_TRAIN = (
    "The train: its cycles; what follows each gate; the wait, if it has no gate; and the time from "
    "the start of one cycle to the next"
)
_PHASE = "The phase that the qubit's \\|1⟩ gained, unwrapped"
_FITTED = "The fit's value of that, and the tails' part in it"
_SCAN = "At each angle between the π pulses: the share of the shots in which the partner read 0"


@dataclass(frozen=True, kw_only=True)
class TimedTrain(Detail):
    table = "timing_trains"

    qubit: str = column("`a` or `b`: the qubit on the equator")
    partner: int = column("The state of the other")
    depth: int = column(_TRAIN)
    filler: str = column(_TRAIN)
    wait_ns: float | None = column(_TRAIN)
    period_ns: float = column(_TRAIN)
    phase: float = column(_PHASE)
    phase_std: float = column(_PHASE)
    fitted: float = column(_FITTED)
    of_tails: float = column(_FITTED)

    @classmethod
    def of(cls, found: "TrainPhase", durations: Durations) -> Self:
        return cls(
            qubit="ab"[found.qubit],
            partner=found.partner,
            depth=found.train.depth,
            filler=found.train.filler.replace("flip", f"flip_{'ab'[found.qubit]}"),
            wait_ns=None if found.train.has_gate else found.train.wait_ns,
            period_ns=found.train.period_ns(durations),
            phase=found.phase,
            phase_std=found.std,
            fitted=found.fitted,
            of_tails=found.of_tails,
        )


@dataclass(frozen=True, kw_only=True)
class LeakageScan(Detail):
    table = "leakage_scans"

    qubit: str = column("`a` or `b`: the qubit that is flipped, and that would reach level 2")
    depth: int = column("That of the deepest circuits, which are those below")
    found: bool = column("Whether a peak stands clear")
    axes: list[float] = column(_SCAN)
    dropped: list[float] = column(_SCAN)
    dropped_std: list[float] = column(_SCAN)
    fitted: list[float] = column("The fit's value of that, at even angles from −π to π")

    @classmethod
    def of(cls, channel: "Leak") -> Self:
        scan = channel.scan
        rows = np.flatnonzero((scan.depths == scan.depth) & ~scan.paired)
        dropped, shots = 1 - scan.seen[rows, 2] / scan.shots[rows], scan.shots[rows]
        axes = np.linspace(-np.pi, np.pi, 12 * scan.depth + 1)
        curve = [scan.points[rows[0]]._replace(axis=axis) for axis in axes]
        return cls(
            qubit="ab"[scan.qubit],
            depth=scan.depth,
            found=channel.found,
            axes=scan.axes[rows].tolist(),
            dropped=dropped.tolist(),
            dropped_std=np.sqrt((dropped * (1 - dropped) + 1 / shots) / shots).tolist(),
            fitted=(1 - scan.chances(channel.point, curve)[:, 2]).round(5).tolist(),
        )


def fitted_model(row: Row) -> FittedModel:
    """From the row of a `StoredFit`. An effect that was added to the model later is absent."""
    values, drift, weights = dict(row["parameters"]), row["drift"], row["jitter_weights"]
    return FittedModel(
        np.array([values.get(name, 0.0) for name in p.NAMES]),
        None if drift is None else np.reshape(drift, (-1, 3)),
        Jitter(row["jitter_size"], row["jitter_depth"], np.array(weights)) if weights else None,
        Scatter(*row["scatter"]),
    )
