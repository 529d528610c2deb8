"""The configuration. `deployments/default.toml` shows every key with its meaning."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from qspe.schemas.device import DeviceSection
from qspe.schemas.fields import (
    ANY_CASE,
    REVEAL,
    ByPair,
    Depth,
    DepthOrAuto,
    Detunings,
    Fraction,
    PairNames,
    Positive,
    Section,
    Shots,
)
from qspe.schemas.operations import Compute, Drift, Schedule
from qspe.schemas.simulation import Simulation
from qspe_core.designs.base import MIN_SHOTS_PER_DEPTH

#: The paper's formulas hold for these gates only.
ESTIMATOR_GATES = {
    **dict.fromkeys(("fourier", "moving_average", "peak_differentiation", "peak_fitting"), ("cz",)),
    **dict.fromkeys(("peak_regression", "interval_counting"), ("cz", "sqrt_iswap")),
}


class Protocol(Section):
    design: Annotated[Literal["adaptive", "uniform"], ANY_CASE] = "adaptive"
    estimator: Annotated[
        Literal[
            "likelihood",
            "fourier",
            "moving_average",
            "peak_differentiation",
            "peak_fitting",
            "peak_regression",
            "interval_counting",
        ],
        ANY_CASE,
    ] = "likelihood"
    max_depth: DepthOrAuto = 10
    shots_per_pair: Shots = 400_000
    target_theta_std: Annotated[float, Field(ge=1e-9, le=1)] | None = None
    retry_failed: bool = False

    @model_validator(mode="before")
    @classmethod
    def _design_follows_estimator(cls, keys: Any) -> Any:
        if (
            isinstance(keys, dict)
            and str(keys.get("estimator", "likelihood")).lower() != "likelihood"
        ):
            return {"design": "uniform"} | keys
        return keys

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.design == "adaptive" and self.estimator != "likelihood":
            raise ValueError(f'{self.estimator} needs design = "uniform"')
        if self.design == "uniform" and (self.max_depth == "auto" or self.target_theta_std):
            raise ValueError('max_depth = "auto" and target_theta_std need the adaptive design')
        depth = 100 if self.max_depth == "auto" else self.max_depth
        _check_shots("max_depth", depth, self.shots_per_pair)
        if self.estimator.startswith("peak_") and self.shots_per_pair < max(10_000, 200 * depth):
            raise ValueError(f"{self.estimator} needs shots_per_pair ≥ {max(10_000, 200 * depth)}")
        if self.estimator == "peak_differentiation" and depth < 3:
            raise ValueError("peak_differentiation needs max_depth ≥ 3")
        return self


class CrosstalkSection(Section):
    pairs: PairNames
    wait_ns: Annotated[Positive, Field(ge=1, le=1_000_000)] = 200.0
    depth: Depth = 5
    shots_per_pair: Shots = 200_000
    detuning_hz: Detunings = Field(default_factory=dict)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        _check_shots("depth", self.depth, self.shots_per_pair)
        if strays := self.detuning_hz.keys() - set(self.pairs):
            raise ValueError(f"detuning_hz names {min(strays)}, which is not in pairs")
        return self


def _check_shots(key: str, depth: int, shots: int) -> None:
    if shots < MIN_SHOTS_PER_DEPTH * depth:
        raise ValueError(f"{key} = {depth} needs shots_per_pair ≥ {MIN_SHOTS_PER_DEPTH * depth}")


class PairLimits(Section):
    max_theta_error: Positive | None = None
    max_phi_error: Positive | None = None
    max_depolarizing_rate: Positive | None = None
    max_incoherent_error: Positive | None = None


class Limits(Section):
    max_theta_error: Positive = 0.05
    max_phi_error: Positive = 0.15
    max_depolarizing_rate: Positive = 0.02
    max_incoherent_error: Positive = 0.04
    max_coupling_hz: Positive | None = None
    max_readout_error: Fraction = 0.25
    max_reduced_chi2: Positive = 1.5
    max_theta_std: Positive = 0.01
    max_phi_std: Positive = 0.1
    max_failed_fraction: Fraction = 0.5
    valid_hours: Annotated[Positive, Field(le=100_000)] = 30.0
    resume_hours: Annotated[Positive, Field(le=100_000)] = 2.0
    pairs: ByPair[PairLimits] = Field(default_factory=dict)

    def of(self, pair: str) -> dict[str, float]:
        """The limits that one pair can override, with its overrides."""
        own = self.pairs.get(pair, PairLimits())
        return {name: value or getattr(self, name) for name, value in own}


class Config(Section):
    device: DeviceSection = DeviceSection()
    protocol: Protocol = Protocol()
    crosstalk: CrosstalkSection | None = None
    limits: Limits = Limits()
    drift: Drift = Drift()
    schedule: Schedule = Schedule()
    compute: Compute = Compute()
    simulation: Simulation = Simulation()

    @property
    def deepest(self) -> int:
        depth = 100 if self.protocol.max_depth == "auto" else self.protocol.max_depth
        return max(depth, self.crosstalk.depth if self.crosstalk else 0)

    def recorded(self, exclude: Any = None) -> dict[str, Any]:
        """Whole, as a run's manifest keeps it."""
        return self.model_dump(mode="json", context=REVEAL, exclude=exclude)

    @model_validator(mode="after")
    def _sections_agree(self) -> Self:
        gate, estimator = self.device.gate, self.protocol.estimator
        if gate not in ESTIMATOR_GATES.get(estimator, (gate,)):
            raise ValueError(f'protocol.estimator: {estimator} fails for {gate}; use "likelihood"')
        if not self.device.processor and self.simulation != Simulation():
            raise ValueError("[simulation] changes a virtual device, and no other")
        if self.simulation.grid and self.device.virtual != "grid":
            raise ValueError('simulation.grid needs virtual = "grid" in [device]')
        return self
