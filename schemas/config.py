"""The configuration. `deployments/default.toml` shows every key with its meaning."""

import re
from collections.abc import Iterable, Sequence
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from qspe.schemas.fields import (
    ByPair,
    Depth,
    DepthOrAuto,
    Detunings,
    Fraction,
    PairNames,
    Positive,
    QubitOrPairName,
    Section,
    Shots,
)
from qspe.schemas.simulation import Simulation
from qspe_core.pairs import Pair

#: The gates for which cirq-google has each processor's noise.
VIRTUAL_GATES = {
    "willow_pink": ("cz",),
    "weber": ("sqrt_iswap", "sycamore"),
    "rainbow": ("sqrt_iswap", "sycamore"),
}
#: The paper's formulas hold for these gates only.
ESTIMATOR_GATES = {
    **dict.fromkeys(("fourier", "moving_average", "peak_differentiation", "peak_fitting"), ("cz",)),
    **dict.fromkeys(("peak_regression", "interval_counting"), ("cz", "sqrt_iswap")),
}
MIN_SHOTS_PER_DEPTH = 100


class Device(Section):
    name: Annotated[str, Field(min_length=1, max_length=200)] | None = None
    virtual: Literal["willow_pink", "weber", "rainbow", "grid"] | None = None
    sampler: str | None = None
    options: dict[str, Any] = Field(default_factory=dict)
    gate: Literal["cz", "sqrt_iswap", "sycamore"] = "cz"
    pairs: PairNames | None = None
    exclude: list[QubitOrPairName] = Field(default_factory=list)
    parallel: bool = True
    simulated: bool | None = None

    @field_validator("sampler")
    @classmethod
    def _names_a_function(cls, sampler: str | None) -> str | None:
        if sampler is not None and not re.fullmatch(r"\w+(\.\w+)*:\w+(\.\w+)*", sampler):
            raise ValueError(f'write it as "module:function", not {sampler!r}')
        return sampler

    @model_validator(mode="after")
    def _one_device(self) -> Self:
        if self.sampler and self.virtual:
            raise ValueError("give either virtual or sampler, not both")
        if self.sampler and not self.pairs:
            raise ValueError("pairs is required with sampler")
        if self.options and not self.sampler:
            raise ValueError("options are the arguments of a sampler, and none is given")
        if self.simulated is False and not self.sampler:
            raise ValueError("a virtual device is always simulated")
        gates = VIRTUAL_GATES.get(self.processor or "", (self.gate,))
        if self.gate not in gates:
            choices = " or ".join(f'"{gate}"' for gate in gates)
            raise ValueError(f"{self.processor} has no {self.gate} gate; set gate to {choices}")
        return self

    @property
    def processor(self) -> str | None:
        """The virtual processor, if the device is one."""
        return None if self.sampler else self.virtual or "willow_pink"

    @property
    def is_simulated(self) -> bool:
        return bool(self.processor or self.simulated)

    @property
    def label(self) -> str:
        return self.name or self.sampler or str(self.processor)

    def strays(self, names: Iterable[str], others: Sequence[str] = ()) -> list[str]:
        """The names that match none of the configured pairs and `others`, nor their qubits."""
        pairs = [Pair.parse(name) for name in (*(self.pairs or ()), *others)]
        known = {name for pair in pairs for name in (pair.a, pair.b, str(pair))}
        return [name for name in names if name not in known]

    def excludes(self, pair: Pair) -> bool:
        return not {pair.a, pair.b, str(pair)}.isdisjoint(self.exclude)


class Protocol(Section):
    design: Literal["adaptive", "uniform"] = "adaptive"
    estimator: Literal[
        "likelihood",
        "fourier",
        "moving_average",
        "peak_differentiation",
        "peak_fitting",
        "peak_regression",
        "interval_counting",
    ] = "likelihood"
    max_depth: DepthOrAuto = 10
    shots_per_pair: Shots = 400_000
    target_theta_std: Annotated[float, Field(ge=1e-9, le=1)] | None = None

    @model_validator(mode="before")
    @classmethod
    def _design_follows_estimator(cls, keys: Any) -> Any:
        if isinstance(keys, dict) and keys.get("estimator", "likelihood") != "likelihood":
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
        if self.estimator == "peak_differentiation" and depth < 3:
            raise ValueError("peak_differentiation needs max_depth ≥ 3")
        return self


class Crosstalk(Section):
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
    max_failed_fraction: Fraction = 0.5
    valid_hours: Annotated[Positive, Field(le=100_000)] = 30.0
    pairs: ByPair[PairLimits] = Field(default_factory=dict)

    def of(self, pair: str) -> dict[str, float]:
        """The limits that one pair can override, with its overrides."""
        own = self.pairs.get(pair, PairLimits())
        return {name: value or getattr(self, name) for name, value in own}


class Config(Section):
    device: Device = Device()
    protocol: Protocol = Protocol()
    crosstalk: Crosstalk | None = None
    limits: Limits = Limits()
    simulation: Simulation = Simulation()

    @model_validator(mode="after")
    def _sections_agree(self) -> Self:
        gate, estimator = self.device.gate, self.protocol.estimator
        if gate not in ESTIMATOR_GATES.get(estimator, (gate,)):
            raise ValueError(f'protocol.estimator: {estimator} fails for {gate}; use "likelihood"')
        if self.device.sampler and self.simulation != Simulation():
            raise ValueError("[simulation] changes a virtual device, and cannot change a sampler")
        if self.simulation.grid and self.device.virtual != "grid":
            raise ValueError('simulation.grid needs virtual = "grid" in [device]')
        return self
