"""The configuration. `deployments/default.toml` shows every key with its meaning."""

import re
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from qspe.schemas.fields import (
    ByPair,
    Depth,
    Fraction,
    PairNames,
    Positive,
    QubitOrPairName,
    Section,
    Shots,
)
from qspe_core.pairs import Pair

#: The gates for which cirq-google has each processor's noise.
VIRTUAL_GATES = {
    "willow_pink": ("cz",),
    "weber": ("sqrt_iswap", "sycamore"),
    "rainbow": ("sqrt_iswap", "sycamore"),
}
MIN_SHOTS_PER_DEPTH = 100


class Device(Section):
    name: Annotated[str, Field(min_length=1, max_length=200)] | None = None
    virtual: Literal["willow_pink", "weber", "rainbow"] | None = None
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

    def excludes(self, pair: Pair) -> bool:
        return not {pair.a, pair.b, str(pair)}.isdisjoint(self.exclude)


class Protocol(Section):
    design: Literal["uniform"] = "uniform"
    estimator: Literal["likelihood", "fourier"] = "likelihood"
    max_depth: Depth = 10
    shots_per_pair: Shots = 400_000

    @model_validator(mode="after")
    def _enough_shots(self) -> Self:
        least = MIN_SHOTS_PER_DEPTH * self.max_depth
        if self.shots_per_pair < least:
            raise ValueError(f"max_depth = {self.max_depth} needs shots_per_pair ≥ {least}")
        return self


class PairLimits(Section):
    max_theta_error: Positive | None = None
    max_phi_error: Positive | None = None
    max_depolarizing_rate: Positive | None = None


class Limits(Section):
    max_theta_error: Positive = 0.05
    max_phi_error: Positive = 0.15
    max_depolarizing_rate: Positive = 0.02
    max_readout_error: Fraction = 0.25
    max_reduced_chi2: Positive = 3.0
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
    limits: Limits = Limits()
