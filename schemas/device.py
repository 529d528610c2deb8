"""The `[device]` section."""

import re
from collections import Counter
from collections.abc import Callable
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PrivateAttr,
    model_validator,
)

from qspe.schemas.fields import (
    ANY_CASE,
    ByPair,
    PairNames,
    QubitOrPairName,
    Secret,
    Section,
    Whole,
)
from qspe.schemas.operations import Duration, Timeout
from qspe_core.gates import fsim_name, gate_name
from qspe_core.pairs import Pair, renamed

_FUNCTION = r"\w+(\.\w+)*:\w+(\.\w+)*"
_CIRQS_QUBIT = re.compile(r"\bq\(-?[0-9]|LineQubit|GridQubit")
DEVICE_KINDS = ("virtual", "sampler", "engine", "imported")
#: The gates for which cirq-google has each processor's noise.
VIRTUAL_GATES = {
    "willow_pink": ("cz",),
    "weber": ("sqrt_iswap", "sycamore"),
    "rainbow": ("sqrt_iswap", "sycamore"),
}
#: The value of `sampler` in a run that was given a Python object.
IN_MEMORY = "in memory"


def _gate_name(gate: Any) -> str:
    if isinstance(gate, str):
        return gate_name(gate)
    whole = isinstance(gate, dict) and gate.keys() == {"theta", "phi"}
    if not whole or any(type(angle) not in (int, float) for angle in gate.values()):
        raise ValueError("give a name, or two angles in radians like { theta = 0.0, phi = 1.5708 }")
    return fsim_name(**gate)


def _function_name(name: str) -> str:
    if name != IN_MEMORY and not re.fullmatch(_FUNCTION, name):
        raise ValueError(f'write it as "module:function", not {name!r}')
    return name


FunctionName = Annotated[str, AfterValidator(_function_name)]
GateName = Annotated[str, BeforeValidator(_gate_name)]


def keeps_names(keys: Any) -> bool:
    """Of a configuration that has yet to be read."""
    device = keys.get("device") if isinstance(keys, dict) else None
    return isinstance(device, dict) and str(device.get("qubits")).lower() == "named"


class Engine(Section):
    project: str
    processor: str
    device_config: str | None = None
    run_name: str | None = None

    @model_validator(mode="after")
    def _run_of_a_configuration(self) -> Self:
        if self.run_name and not self.device_config:
            raise ValueError("run_name needs device_config")
        return self


class DeviceSection(Section):
    name: Annotated[str, Field(min_length=1, max_length=200)] | None = None
    virtual: Annotated[Literal["willow_pink", "weber", "rainbow", "grid"], ANY_CASE] | None = None
    sampler: FunctionName | None = None
    options: Secret[dict[str, Any]] = Field(default_factory=dict)
    run_options: dict[str, Any] = Field(default_factory=dict)
    platform_folder: str | None = None
    gate: GateName = "cz"
    gates: ByPair[GateName] = Field(default_factory=dict)
    qubits: Annotated[Literal["auto", "named"], ANY_CASE] = "auto"
    frames: Annotated[Literal["unknown", "shared"], ANY_CASE] = "unknown"
    physical_z: bool | None = None
    pairs: PairNames | None = None
    exclude: list[QubitOrPairName] = Field(default_factory=list)
    parallel: bool = True
    layers: list[PairNames] | None = None
    layers_at_once: Annotated[Whole, Field(ge=1, le=100)] | None = None
    min_distance: Annotated[Whole, Field(ge=1, le=10)] = 1
    simulated: bool | None = None
    engine: Engine | None = None
    imported: bool = False
    acquire: FunctionName | None = None
    release: FunctionName | None = None
    shot_us: Annotated[float, Field(ge=0, le=1e7)] | None = None
    circuit_ms: Annotated[float, Field(ge=0, le=1e6)] | None = None
    call_seconds: Annotated[float, Field(ge=0, le=1e5)] | None = None
    retries: Annotated[Whole, Field(ge=0, le=100)] = 4
    retry_delay: Duration = 0.5
    timeout: Timeout = 900.0
    acquire_timeout: Timeout | None = None
    #: The names in `pairs` that the standard spelling changed, and what they became.
    _renamed: dict[str, str] = PrivateAttr(default_factory=dict)

    @model_validator(mode="wrap")
    @classmethod
    def _pairs_follow_layers(cls, keys: Any, validate: Callable[[Any], Self]) -> Self:
        layers = keys.get("layers") if isinstance(keys, dict) else None
        if isinstance(layers, list) and all(isinstance(layer, list) for layer in layers):
            keys = {"pairs": [name for layer in layers for name in layer]} | keys
        self = validate(keys)
        if isinstance(keys, dict) and self.pairs and not self.named:
            self._renamed = {k: x for name in keys["pairs"] for k, x in renamed(name).items()}
        return self

    @model_validator(mode="after")
    def _layers_hold_each_pair_once(self) -> Self:
        if self.layers is None:
            return self
        if self.min_distance > 1 or not self.parallel:
            raise ValueError("layers leave nothing for min_distance or parallel to decide")
        for number, layer in enumerate(self.layers, 1):
            uses = Counter(q for pair in map(Pair.settled, layer) for q in (pair.a, pair.b))
            if twice := [qubit for qubit in uses if uses[qubit] > 1]:
                raise ValueError(f"layer {number} uses {twice[0]} twice")
        placed = Counter(name for layer in self.layers for name in layer)
        wanted = Counter(self.pairs)
        if odd := [*(placed - wanted), *(wanted - placed)]:
            raise ValueError(f"{odd[0]} must be in pairs, and in exactly one layer")
        return self

    @model_validator(mode="after")
    def _one_device(self) -> Self:
        if len(kinds := [key for key in DEVICE_KINDS if getattr(self, key)]) > 1:
            raise ValueError(f"give either {kinds[0]} or {kinds[1]}, not both")
        if self.options and not self.sampler:
            raise ValueError("options are the arguments of a sampler, and none is given")
        if self.simulated is False and self.processor:
            raise ValueError("a virtual device is always simulated")
        gates = VIRTUAL_GATES.get(self.processor or "", (self.gate,))
        if self.gate not in gates:
            choices = " or ".join(f'"{gate}"' for gate in gates)
            raise ValueError(
                f"{self.processor} has no {self.gate} gate; set gate to {choices}, or use "
                'virtual = "grid", which has any'
            )
        if self.processor in VIRTUAL_GATES and self.all_gates != [self.gate]:
            raise ValueError(f'{self.processor} has one gate; several need virtual = "grid"')
        if self.named and (self.processor or self.engine):
            raise ValueError(f'qubits = "named" is for a lab\'s own; {self.label} names its qubits')
        return self

    @property
    def named(self) -> bool:
        return self.qubits == "named"

    @property
    def all_gates(self) -> list[str]:
        """Those that some pair has."""
        default = [self.gate] * (not self.pairs or not self.gates.keys() >= set(self.pairs))
        return list(dict.fromkeys([*default, *self.gates.values()]))

    def advice_on(self, failure: str) -> str:
        """For a driver that may know its qubits by other names than it was given."""
        if not self.sampler or self.named or not (self._renamed or _CIRQS_QUBIT.search(failure)):
            return ""
        own, standard = next(iter(self._renamed.items()), ("q0", "q0"))
        sent = f"Cirq's qubit q({standard[1:].replace('_', ', ')})"
        return f' ({own} is sent as {sent}. To keep such names, set device.qubits = "named".)'

    def gate_of(self, pair: Pair | str) -> str:
        return self.gates.get(str(pair), self.gate)

    @property
    def processor(self) -> str | None:
        """The virtual processor, if the device is one."""
        return (
            None if self.sampler or self.engine or self.imported else self.virtual or "willow_pink"
        )

    @property
    def is_simulated(self) -> bool:
        return bool(self.processor or self.simulated)

    @property
    def label(self) -> str:
        engine = self.engine and self.engine.processor
        sampler = "a sampler in memory" if self.sampler == IN_MEMORY else self.sampler
        return self.name or sampler or engine or self.processor or "imported"

    def excludes(self, pair: Pair) -> bool:
        return not {pair.a, pair.b, str(pair)}.isdisjoint(self.exclude)
