"""What a back end's target offers: its couplers, their gates, and its clock."""

import re
from collections.abc import Iterable, Iterator
from itertools import product
from math import ceil, isclose, lcm, pi
from typing import Any, NamedTuple

from qiskit.circuit import Delay, Gate, Instruction, QuantumCircuit
from qiskit.providers import BackendV2

from qspe.backends.qiskit.gates import acts_as
from qspe_core.gates import fsim_angles, wrap
from qspe_core.pairs import Pair


class Step(NamedTuple):
    """An instruction on physical qubits. With `angles`, `what` is the class that takes them."""

    what: Any
    qubits: tuple[int, ...]
    angles: tuple[float, ...] = ()

    def operation(self) -> Instruction:
        return self.what(*self.angles) if self.angles else self.what


class Processor:
    """Times are in ns."""

    def __init__(self, backend: BackendV2) -> None:
        self.name, self._target = backend.name, backend.target  # Aer makes one at each access.
        coupling = backend.coupling_map
        self._edges = set(coupling.get_edges()) if coupling else set()
        #: The store's name for each qubit, unless that is its index.
        self.names: list[str] = []
        self.width = max(self._target.num_qubits or 0, coupling.size() if coupling else 0)
        self._gates = {
            name: op
            for name in sorted(self._target.operation_names)
            if isinstance(op := self._target.operation_from_name(name), Gate) and op.num_qubits == 2
        }
        clock = self._target.timing_constraints()
        self._dt = (self._target.dt or 0) * 1e9
        ticks = lcm(clock.granularity, clock.pulse_alignment)
        self._step = self._dt * ticks
        self._readout_step = self._dt * lcm(ticks, clock.acquire_alignment)
        self._least_wait = clock.min_length * self._dt
        self._delays: dict[float, Delay] = {}

    @property
    def couplers(self) -> list[Pair]:
        name = self.names.__getitem__ if self.names else "q{}".format
        return sorted({Pair.of(name(i), name(j)) for i, j in self._edges})

    def qubits(self, pair: Pair) -> tuple[int, ...]:
        if self.names:
            return tuple(map(self.names.index, pair.names))
        for name in pair.names:
            if not re.fullmatch("q(0|[1-9][0-9]*)", name):
                raise ValueError(f"Qiskit's qubits have names like q3, not {name}")
            if 0 < self.width <= int(name[1:]):  # A simulator may state no width.
                raise ValueError(f"{self.name} has the qubits q0 to q{self.width - 1}, not {name}")
        return tuple(int(name[1:]) for name in pair.names)

    def has(self, name: str, *qubits: int) -> bool:
        return name in self._target and not {None, qubits}.isdisjoint(self._target[name])

    def nanos(self, name: str, *qubits: int) -> float | None:
        """How long the instruction holds its qubits, if the target says."""
        seconds = self._stated("duration", name, qubits)
        return self.aligned(seconds * 1e9) if seconds else None

    def aligned(self, nanos: float) -> float:
        """Rounded up to the clock's next step."""
        return _rounded_up(nanos, self._step)

    def readout_time(self, ends: Iterable[float]) -> float:
        """When a readout can begin, such that whoever ends before it has a wait that can run."""
        times = set(map(self.aligned, ends))
        if times == {_rounded_up(last := max(times), self._readout_step)}:
            return last
        return _rounded_up(last + self._least_wait, self._readout_step)

    def delay(self, nanos: float) -> Delay:
        """Of exactly that length, since the stored counts say how long the qubits waited."""
        if nanos not in self._delays:
            if "delay" not in self._target:
                raise ValueError(f"{self.name} has no delay")
            if not isclose(later := self.aligned(nanos), nanos, abs_tol=1e-3):
                raise ValueError(
                    f"{self.name} waits in steps of {self._step:g} ns, so not for {nanos:g} ns; "
                    f"the next is {later:.4f}"
                )
            self._delays[nanos] = Delay(round(nanos / self._dt)) if self._dt else Delay(nanos, "ns")
        return self._delays[nanos]

    def errors(self, qubits: tuple[int, ...]) -> list[float]:
        """IBM gives a gate whose calibration failed an error of 1, or drops it from the target."""
        return [self._stated("error", name, on) or 0 for name, on in self._on(qubits)]

    def two_qubit_gate(self, pair: Pair, gate: str) -> Step:
        """The instruction that has the gate's matrix, in a direction that the coupler runs."""
        offered = list(self._on(self.qubits(pair)))
        for name, qubits in sorted(offered, key=lambda each: len(self._gates[each[0]].params)):
            for op in bindings(self._gates[name], gate):
                if acts_as(op, gate):
                    return Step(op, qubits)
        if not (names := list(dict.fromkeys(name for name, _ in offered))):
            raise ValueError(f"{self.name} has no coupler on {pair}")
        raise ValueError(
            f"{self.name} has {', '.join(names)} on {pair}, and no {gate}. qspe measures a native "
            "fSim gate, such as a CZ, an iSWAP or a CPhase, which device.gate or device.gates "
            "names. An ECR or a CX is no fSim"
        )

    def _on(self, qubits: tuple[int, ...]) -> Iterator[tuple[str, tuple[int, ...]]]:
        for name, order in product(self._gates, (qubits, qubits[::-1])):
            if self.has(name, *order) and (order in self._edges or not self._edges):
                yield name, order

    def _stated(self, what: str, name: str, qubits: tuple[int, ...]) -> float | None:
        table = self._target[name]
        return getattr(table.get(qubits) or table.get(None), what, None)


def _rounded_up(nanos: float, step: float) -> float:
    return round(ceil(nanos / step - 1e-3) * step if step else nanos, 6)


def bindings(op: Gate, gate: str) -> Iterator[Gate]:
    """The instruction, with each choice of its free angles that some convention would give."""
    (alone := QuantumCircuit(2)).append(op, [0, 1])
    if alone.num_parameters <= 2:
        theta, phi = fsim_angles(gate)
        angles = dict.fromkeys(
            (0.0, wrap(-phi), wrap(phi), 2 * theta, -2 * theta, theta, -theta, pi)
        )
        for choice in product(angles, repeat=alone.num_parameters):
            yield alone.assign_parameters(choice).data[0].operation
