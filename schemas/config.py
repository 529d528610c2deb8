"""The configuration. `deployments/default.toml` shows every key with its meaning."""

from collections.abc import Callable, Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from qspe.schemas.device import DeviceSection, keeps_names
from qspe.schemas.fields import (
    ANY_CASE,
    KEEPS_NAMES,
    MAX_SHOTS,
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
    Whole,
)
from qspe.schemas.operations import Compute, Drift, Publish, Schedule
from qspe.schemas.simulation import Simulation
from qspe.schemas.tuning import Apply, Prove, Refresh, Retune
from qspe_core.circuits import Durations
from qspe_core.designs.base import AUTO_DEPTHS, MIN_MODEL_SHOTS, MIN_SHOTS, MIN_SHOTS_PER_DEPTH
from qspe_core.gates import swaps

#: The paper's formulas hold for these gates only.
ESTIMATOR_GATES = {
    **dict.fromkeys(("fourier", "moving_average", "peak_differentiation", "peak_fitting"), ("cz",)),
    **dict.fromkeys(("peak_regression", "interval_counting"), ("cz", "sqrt_iswap")),
}
#: A pair's shots by default; and at a stated depth, as in the paper.
_SHOTS, _PAPERS_SHOTS, _PAPERS_DEPTH = 170_000, 400_000, 10
#: The phase model's share of those.
_DEEP_SHARE, _SHORT_SHARE, _SHARE = 0.33, 0.45, 0.22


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
    max_depth: DepthOrAuto | None = None
    shots_per_pair: Shots | None = None
    device_seconds: Annotated[Positive, Field(le=1e9)] | None = None
    target_theta_std: Annotated[float, Field(ge=1e-9, le=1)] | None = None
    retry_failed: bool = False
    phase_model_share: Annotated[float, Field(ge=0, le=0.9)] | None = None

    @property
    def depth(self) -> int | Literal["auto"]:
        return self.max_depth or ("auto" if self.design == "adaptive" else _PAPERS_DEPTH)

    @property
    def shots(self) -> int:
        return self.shots_per_pair or (_SHOTS if self.depth == "auto" else _PAPERS_SHOTS)

    @property
    def model_share(self) -> float:
        """Deep trains leave θ shots to spare. With few shots, the model limits ζ and γ."""
        deep = _DEEP_SHARE if self.shots >= _SHOTS / 2 else _SHORT_SHARE
        usual = deep if self.depth == "auto" else _SHARE
        return usual if self.phase_model_share is None else self.phase_model_share

    @property
    def least_shots(self) -> int:
        """For a pair's own trains. The depth "auto" goes only as far as they allow."""
        depth = 0 if self.depth == "auto" else self.depth
        least = max(MIN_SHOTS, MIN_SHOTS_PER_DEPTH * depth)
        return least * (1 + self.estimator.startswith("peak_"))

    @property
    def gate_shots(self) -> int:
        """Those that the phase model leaves for a pair's own trains."""
        return self.shots - self.model_shots_of(self.shots, self.least_shots)

    def model_shots_of(self, shots: int, least_left: int) -> int:
        """Its share, unless that is too few, or leaves too few."""
        own = min(int(self.model_share * shots), shots - least_left)
        return own * (own >= MIN_MODEL_SHOTS)

    def model_shots_after(self, spent: int) -> int:
        """Pairs that stop early, at their target, shorten the phase model as much."""
        whole = self.shots - self.gate_shots
        return min(max(whole * spent // self.gate_shots, MIN_MODEL_SHOTS), whole)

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
        depth = AUTO_DEPTHS[0] if self.depth == "auto" else self.depth
        _check_shots("max_depth", depth, self.shots)
        if self.shots < self.least_shots:
            raise ValueError(f"{self.estimator} needs shots_per_pair ≥ {self.least_shots}")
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


#: With fewer shots, the phase of one train could wrap in the next, and a leak could hide.
LEAST_TIMING, LEAST_LEAKAGE = 30_000, 10_000
_Length = Annotated[float, Field(ge=1, le=10_000)]


class Lengths(Section):
    gate_ns: _Length | None = None
    pulse_ns: _Length | None = None


class TimingSection(Lengths):
    shots_per_pair: Annotated[Whole, Field(ge=LEAST_TIMING, le=MAX_SHOTS)] = 200_000
    pairs: ByPair[Lengths] = Field(default_factory=dict)


class LeakageSection(Section):
    shots_per_pair: Annotated[Whole, Field(ge=LEAST_LEAKAGE, le=MAX_SHOTS)] = 100_000
    depth: Annotated[Whole, Field(ge=4, le=60)] = 20


def _check_shots(key: str, depth: int, shots: int) -> None:
    if shots < MIN_SHOTS_PER_DEPTH * depth:
        raise ValueError(f"{key} = {depth} needs shots_per_pair ≥ {MIN_SHOTS_PER_DEPTH * depth}")


class PairLimits(Section):
    max_theta_error: Positive | None = None
    max_phi_error: Positive | None = None
    max_depolarizing_rate: Positive | None = None
    max_incoherent_error: Positive | None = None
    max_leakage: Positive | None = None
    max_tail: Positive | None = None
    max_detuning_hz: Positive | None = None
    max_zz_hz: Positive | None = None
    max_stray_phase: Positive | None = None


class Limits(Section):
    max_theta_error: Positive = 0.05
    max_phi_error: Positive = 0.15
    max_depolarizing_rate: Positive = 0.02
    max_incoherent_error: Positive = 0.04
    max_leakage: Positive = 0.005
    max_tail: Positive = 0.05
    max_detuning_hz: Positive = 500e3
    max_zz_hz: Positive = 500e3
    max_stray_phase: Positive = 0.03
    max_over_rotation: Positive = 0.02
    max_coupling_hz: Positive | None = None
    max_readout_error: Fraction = 0.25
    max_reduced_chi2: Positive = 1.5
    max_theta_std: Positive = 0.01
    max_phi_std: Positive = 0.1
    max_failed_fraction: Fraction = 0.5
    valid_hours: Annotated[Positive, Field(le=100_000)] = 30.0
    phases_valid_hours: Annotated[Positive, Field(le=100_000)] | None = None
    resume_hours: Annotated[Positive, Field(le=100_000)] = 2.0
    pairs: ByPair[PairLimits] = Field(default_factory=dict)

    def of(self, pair: str) -> dict[str, float]:
        """The limits that one pair can override, with its overrides."""
        own = self.pairs.get(pair, PairLimits())
        return {name: value or getattr(self, name) for name, value in own}


#: The default, and what a run of format 1 or 2 has recorded for it.
_NO_FAULTS = Simulation(), Simulation(zz_hz=0.0)


class Config(Section):
    device: DeviceSection = DeviceSection()
    protocol: Protocol = Protocol()
    timing: TimingSection | None = None
    leakage: LeakageSection | None = None
    crosstalk: CrosstalkSection | None = None
    refresh: Refresh = Refresh()
    retune: Retune | None = None
    prove: Prove = Prove()
    apply: Apply = Apply()
    limits: Limits = Limits()
    drift: Drift = Drift()
    schedule: Schedule = Schedule()
    publish: Publish = Publish()
    compute: Compute = Compute()
    simulation: Simulation = Simulation()

    @property
    def deepest(self) -> int:
        depth = AUTO_DEPTHS[-1] if self.protocol.depth == "auto" else self.protocol.depth
        # A cycle of those two has up to twice the operations.
        extended = 2 * max(20 * bool(self.timing), self.leakage.depth if self.leakage else 0)
        return max(depth, extended, self.crosstalk.depth if self.crosstalk else 0)

    @property
    def durations(self) -> Durations:
        """As `[timing]` gives them, or else typical."""
        return Durations(**{k: x for k, x in self.timing or () if x and k in Durations._fields})

    def refresh_model_shots(self, is_swap: bool) -> int:
        """A gate that swaps needs most of a refresh's shots for trains of its own."""
        shots, protocol = self.refresh.shots_per_pair, self.protocol
        return (
            protocol.model_shots_of(shots, MIN_SHOTS)
            if is_swap
            else shots * bool(protocol.model_share)
        )

    def with_shots(self, shots: Mapping[str, int]) -> Self:
        """With these as the `shots_per_pair` of those sections."""
        own = {
            k: getattr(self, k).model_copy(update={"shots_per_pair": n}) for k, n in shots.items()
        }
        return self.model_copy(update=own)

    def with_durations(
        self, known: Durations | None, by_pair: Mapping[str, Durations] | None = None
    ) -> Self:
        """With these wherever `[timing]` gives none. Some pairs may have their own."""
        if not ((timing := self.timing) and known):
            return self

        def lacking(found: Durations) -> dict[str, float]:
            return {k: float(x) for k, x in found._asdict().items() if not getattr(timing, k)}

        own = {p: Lengths(**lacking(x)) for p, x in (by_pair or {}).items() if x != known}
        update = {**lacking(known), "pairs": own | timing.pairs}
        return self.model_copy(update={"timing": timing.model_copy(update=update)})

    def timed_as(self, pair: str) -> Self:
        """With this pair's own durations."""
        if not self.timing or pair not in self.timing.pairs:
            return self
        own = self.timing.pairs[pair].model_dump(exclude_none=True)
        return self.model_copy(update={"timing": self.timing.model_copy(update=own)})

    def for_gate(self, gate: str) -> Self:
        """As the pairs with this gate see it. One that swaps has no timing and no leakage."""
        device = self.device.model_copy(update={"gate": gate, "gates": {}})
        lacking = dict.fromkeys(("timing", "leakage")) if swaps(gate) else {}
        return self.model_copy(update={"device": device, **lacking})

    def recorded(self, exclude: Any = None) -> dict[str, Any]:
        """Whole, as a run's manifest keeps it."""
        return self.model_dump(mode="json", context=REVEAL, exclude=exclude)

    @model_validator(mode="wrap")
    @classmethod
    def _in_its_own_spelling(cls, keys: Any, validate: Callable[[Any], Self]) -> Self:
        token = KEEPS_NAMES.set(keeps_names(keys))
        try:
            return validate(keys)
        finally:
            KEEPS_NAMES.reset(token)

    @model_validator(mode="after")
    def _sections_agree(self) -> Self:
        gates, estimator = self.device.all_gates, self.protocol.estimator
        for gate in set(gates).difference(ESTIMATOR_GATES.get(estimator, gates)):
            raise ValueError(f'protocol.estimator: {estimator} fails for {gate}; use "likelihood"')
        for section in ("timing", "leakage"):
            if getattr(self, section) and all(map(swaps, gates)):
                raise ValueError(
                    f"[{section}] needs a gate that does not swap, and {gates[0]} does"
                )
        if self.schedule.retune and not self.retune:
            raise ValueError("schedule.retune needs a [retune] section, which names the knobs")
        if self.schedule.apply and not (
            self.apply.add or self.device.sampler or self.device.processor
        ):
            raise ValueError("schedule.apply needs apply.add, which names the lab's function")
        has_own = self.device.sampler or self.simulation.pulse_errors is not None
        if self.retune and not (self.retune.get or has_own):
            raise ValueError(
                "[retune] needs get and set, or on a virtual device simulation.pulse_errors"
            )
        if not self.device.processor and self.simulation not in _NO_FAULTS:
            raise ValueError("[simulation] changes a virtual device, and no other")
        if self.simulation.grid and self.device.virtual != "grid":
            raise ValueError('simulation.grid needs virtual = "grid" in [device]')
        return self
