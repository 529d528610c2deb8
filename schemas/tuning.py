"""The sections of the commands that keep a chip in tune."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from qspe.schemas.device import FunctionName
from qspe.schemas.fields import MAX_SHOTS, Positive, Section, Shots, Whole

MAX_KNOBS = 8


class Refresh(Section):
    shots_per_pair: Shots = 16_000


#: With fewer shots, each circuit of a proof would get under 25.
LEAST_PROOF = 15_000


class Prove(Section):
    shots_per_pair: Annotated[Whole, Field(ge=LEAST_PROOF, le=MAX_SHOTS)] = 54_000


class Apply(Section):
    add: FunctionName | None = None
    neighbours: bool = True


class Knob(Section):
    min: float
    max: float
    step: Positive

    @model_validator(mode="after")
    def _has_room(self) -> Self:
        if not self.min < self.max:
            raise ValueError("min must be below max")
        if self.step > self.max - self.min:
            raise ValueError("step is larger than the whole range")
        return self


def least_retune(knobs: int) -> int:
    return 30_000 * (knobs + 4)


class Retune(Section):
    get: FunctionName | None = None
    set: FunctionName | None = None
    shots_per_pair: Annotated[Whole, Field(le=MAX_SHOTS)] = 2_000_000
    target_error: Annotated[Positive, Field(le=0.01)] = 1e-5
    knobs: Annotated[dict[str, Knob], Field(min_length=1, max_length=MAX_KNOBS)]

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if bool(self.get) != bool(self.set):
            raise ValueError("give both get and set")
        if self.shots_per_pair < (least := least_retune(len(self.knobs))):
            raise ValueError(f"that many knobs need shots_per_pair ≥ {least}")
        return self
