"""A pair's fit and its decay, as they are stored with a run."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

import numpy as np

from qspe.schemas.records import Row, column
from qspe.schemas.results import Detail
from qspe_core.model import parameters as p
from qspe_core.model.fitted import FittedModel
from qspe_core.model.jitter import Jitter
from qspe_core.model.scatter import Scatter

if TYPE_CHECKING:
    from qspe_core.fit.result import Fit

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


def fitted_model(row: Row) -> FittedModel:
    """From the row of a `StoredFit`. An effect that was added to the model later is absent."""
    values, drift, weights = dict(row["parameters"]), row["drift"], row["jitter_weights"]
    return FittedModel(
        np.array([values.get(name, 0.0) for name in p.NAMES]),
        None if drift is None else np.reshape(drift, (-1, 3)),
        Jitter(row["jitter_size"], row["jitter_depth"], np.array(weights)) if weights else None,
        Scatter(*row["scatter"]),
    )
