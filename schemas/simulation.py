"""The `[simulation]` section: what to inject into a virtual device."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from qspe.schemas.fields import (
    ANY_CASE,
    MAX_SHOTS,
    ByPair,
    Fraction,
    Hertz,
    Positive,
    QubitName,
    Section,
    Whole,
)
from qspe_core.pairs import is_reversed

_Angle = Annotated[float, Field(ge=-10, le=10)]
_Spread = Annotated[float, Field(ge=0, le=10)]
_Rate = Annotated[Hertz, Field(ge=0)]
_Side = Annotated[Whole, Field(ge=1, le=100)]
_Seed = Annotated[Whole, Field(ge=0)]
#: What changes sign when a pair's qubits are named in the other order.
_ODD = ("zeta", "chi", "detuning_hz")


class AngleErrors(Section):
    theta: _Angle = 0.0
    zeta: _Angle = 0.0
    chi: _Angle = 0.0
    gamma: _Angle = 0.0
    phi: _Angle = 0.0


class IdleCouplingSection(Section):
    coupling_hz: Hertz
    detuning_hz: Hertz = 0.0


class Simulation(Section):
    grid: Annotated[list[_Side], Field(min_length=2, max_length=2)] | None = None
    chip_seed: _Seed = 0
    frames: Annotated[Literal["own", "shared"], ANY_CASE] = "own"
    frame_seed: _Seed = 0
    ignore_tags: bool = False
    virtual_z: bool = False
    new_phase: Annotated[Literal["never", "shot", "circuit", "call"], ANY_CASE] = "never"
    phase_scatter: Annotated[float, Field(gt=0, le=2)] | None = None
    aligned_to_readout: bool = False
    frequency_scatter_hz: _Rate = 0.0
    population_error: Fraction = 0.0
    dead_qubits: list[QubitName] = Field(default_factory=list)
    preparation_error: Annotated[float, Field(ge=-1, le=1)] = 0.0
    drift_in_circuit: _Spread = 0.0
    drift_between_runs: _Spread = 0.0
    angle_errors: ByPair[AngleErrors] = Field(default_factory=dict)
    idle_couplings: ByPair[IdleCouplingSection] = Field(default_factory=dict)
    own_drives: bool = True
    leakage: Fraction = 0.0
    leakages: ByPair[Fraction] = Field(default_factory=dict)
    readout_levels: Annotated[Whole, Field(ge=2, le=3)] = 2
    detuning_hz: _Rate = 0.0
    zz_hz: _Rate = 10e3
    neighbour_phase: _Spread = 0.03
    neighbour_zz: _Spread = 0.01
    tail: _Spread = 0.0
    tail_ns: Positive = 100.0
    t2_star_ns: Annotated[float, Field(ge=100)] | None = None
    thermal_population: Fraction = 0.0
    pulse_tilt: Annotated[float, Field(ge=0, le=1.5)] = 0.0
    pulse_phase: _Spread = 0.0
    pulse_errors: Annotated[float, Field(ge=0, le=5)] | None = None
    jump: _Angle = 0.0
    jump_after_shots: Annotated[Whole, Field(ge=0, le=MAX_SHOTS)] = 100_000

    @model_validator(mode="after")
    def _scatters_when(self) -> Self:
        if self.phase_scatter and self.new_phase == "never":
            raise ValueError('phase_scatter needs new_phase = "shot", "circuit" or "call"')
        return self

    @field_validator("angle_errors", "idle_couplings", mode="wrap")
    @classmethod
    def _in_cirqs_order(cls, table: Any, validate: Any) -> Any:
        return {
            name: entry.model_copy(update={key: -x for key, x in entry if key in _ODD})
            if is_reversed(written)
            else entry
            for (name, entry), written in zip(validate(table).items(), table, strict=True)
        }
