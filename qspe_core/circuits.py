"""Packing the requests of a layer's pairs into parameter sweeps."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from math import pi

import cirq
import cirq_google
import sympy

from qspe_core.counts import ECHO, FLIPS, Pulses, Request, Setting
from qspe_core.gates import WAIT, fsim_angles, second_pulse_axis, z_angle
from qspe_core.pairs import Pair

#: Google's devices, serializer and noise data know each gate in one spelling only.
NATIVE_GATES: dict[str, cirq.Gate] = {
    "cz": cirq.CZ,
    "sqrt_iswap": cirq.ISWAP**-0.5,
    "sycamore": cirq_google.SYC,
    "iswap": cirq.ISWAP,
}

#: Bounds the memory that one result takes, and is well within Quantum Engine's limit for a job.
MAX_SHOTS_PER_CALL = 1_000_000
#: Google's hardware drops a moment of Z**0, which would change the cycle's length.
_LEAST_Z = 1e-5


@dataclass(frozen=True)
class Batch:
    """One call of a sampler: at point k of the sweep, each pair runs its k-th setting.

    The `settings` say what to run, and `circuit` and `sweep` are their rendering in Cirq.
    """

    settings: Mapping[Pair, Sequence[Setting]]
    repetitions: int
    gate: str

    @property
    def circuit(self) -> cirq.Circuit:
        return self._in_cirq[0]

    @property
    def sweep(self) -> cirq.Sweep:
        return self._in_cirq[1]

    @property
    def shots(self) -> int:
        """Shots spent, summed over the pairs."""
        return self.repetitions * sum(map(len, self.settings.values()))

    def only(self, pairs: Sequence[Pair]) -> "Batch":
        if len(pairs) == len(self.settings):
            return self
        return Batch({pair: self.settings[pair] for pair in pairs}, self.repetitions, self.gate)

    def rendered(self) -> "Batch":
        """With its circuit made now, so that the device does not wait for that."""
        _ = self._in_cirq
        return self

    @cached_property
    def _in_cirq(self) -> tuple[cirq.Circuit, cirq.Sweep]:
        return _rendered(self.settings, self.gate)


def native_gate(gate: str) -> cirq.Gate:
    """What a sampler is sent."""
    return NATIVE_GATES[gate] if gate in NATIVE_GATES else cirq.FSimGate(*fsim_angles(gate))


def measurement_key(index: int) -> str:
    """Pairs go by their place in the batch, because Cirq restricts the characters of a key."""
    return f"pair{index}"


def shape(setting: Setting) -> tuple:
    """Settings of one shape have the same moments."""
    filler = {"echo": "idle", "flip_b": "flip_a"}.get(setting.cycle.filler, setting.cycle.filler)
    gates = setting.warm_up + setting.depth
    stages = setting.second is None, gates, bool(setting.warm_up), setting.final is None
    return *stages, setting.wait_ns, filler, setting.cycle.tagged, setting.gap_ns, setting.paired


def pack(
    requests: Mapping[Pair, Sequence[Request]], gate: str, max_shots: int = MAX_SHOTS_PER_CALL
) -> Iterator[Batch]:
    """Sweeps that run every request of these disjoint pairs, each at most `max_shots` long.

    Requests share a circuit when they differ only in their one-qubit rotations.
    """
    groups: dict[tuple, dict[Pair, list[Setting]]] = defaultdict(lambda: defaultdict(list))
    for pair, orders in requests.items():
        for setting, shots in orders:
            for done in range(0, shots, max_shots):
                groups[min(max_shots, shots - done), shape(setting)][pair].append(setting)
    for (repetitions, _), waiting in groups.items():
        while waiting:
            points = min(max_shots // repetitions, *map(len, waiting.values()))
            yield Batch({pair: row[:points] for pair, row in waiting.items()}, repetitions, gate)
            waiting = {pair: row[points:] for pair, row in waiting.items() if row[points:]}


def moments_of(setting: Setting, gate: str) -> list[list[cirq.Operation]]:
    """One circuit's operations by moment, those on qubit a first, for another library to spell."""
    return _pair_moments(0, Pair("q0", "q1"), [setting], gate, [])


def _rendered(
    settings: Mapping[Pair, Sequence[Setting]], gate: str
) -> tuple[cirq.Circuit, cirq.Sweep]:
    columns: list[cirq.Points] = []
    rows = [
        _pair_moments(index, pair, row, gate, columns)
        for index, (pair, row) in enumerate(settings.items())
    ]
    # A train repeats the same lists, and each of its moments is made only once.
    slices = [(tuple(map(id, each)), each) for each in zip(*rows, strict=True)]
    moments = {key: cirq.Moment.from_ops(*chain(*each)) for key, each in dict(slices).items()}
    if not columns:
        columns.append(cirq.Points("repeat", range(len(next(iter(settings.values()))))))
    return cirq.Circuit.from_moments(*(moments[key] for key, _ in slices)), cirq.Zip(*columns)


def _pair_moments(
    index: int, pair: Pair, settings: Sequence[Setting], gate: str, columns: list[cirq.Points]
) -> list[list[cirq.Operation]]:
    """One pair's operations by moment. What varies becomes a symbol, with a new column."""
    a, b = pair.qubits

    def exponent(name: str, radians: Sequence[float]) -> cirq.TParamVal:
        half_turns = [value / pi for value in radians]
        if len(set(half_turns)) == 1:
            return half_turns[0]
        columns.append(cirq.Points(f"{name}_{index}", half_turns))
        return sympy.Symbol(f"{name}_{index}")

    def pulses(name: str, row: Sequence[Pulses | None], sides: int = 2) -> list[cirq.Operation]:
        values = list(zip(*(each or Pulses() for each in row), strict=True))
        # No z_exponent: a device would make that Z virtual, and move it past the gate's swap.
        return [
            cirq.PhasedXZGate(
                x_exponent=exponent(f"{name}_angle_{side}", values[2 * side]),
                axis_phase_exponent=exponent(f"{name}_axis_{side}", values[2 * side + 1]),
                z_exponent=0,
            ).on(qubit)
            for side, qubit in enumerate((a, b)[:sides])
        ]

    def turn(name: str, omegas: Sequence[float]) -> list[list[cirq.Operation]]:
        """exp(iωZ) on qubit a."""
        if model.cycle.filler == "pulses":
            back = [Pulses(pi, second_pulse_axis(omega)) for omega in omegas]
            return [pulses(name, [Pulses(pi)], sides=1), pulses(name, back, sides=1)]
        half_turns = exponent(name, [z_angle(omega) or _LEAST_Z for omega in omegas])
        return [[cirq.ZPowGate(exponent=half_turns).on(a).with_tags(cirq_google.PhysicalZTag())]]

    def filler() -> list[list[cirq.Operation]]:
        gap: list[list[cirq.Operation]] = [waits(model.gap_ns)] if model.gap_ns else []
        if model.cycle.filler in FLIPS:
            there = pulses("flip", [_flip(s, 0.0) for s in settings])
            return [*gap, there, *gap, pulses("back", [_flip(s, s.omega) for s in settings])]
        if model.cycle.filler == "gap":
            return gap
        if model.cycle.turns:
            return turn("omega", [s.omega for s in settings])
        return [pulses("echo", [ECHO if s.cycle.filler == "echo" else None for s in settings])]

    def waits(nanos: float) -> list[cirq.Operation]:
        return [cirq.wait(qubit, nanos=nanos) for qubit in (a, b)]

    model = settings[0]
    if model.wait_ns is None:
        under_test = [] if gate == WAIT else [native_gate(gate).on(a, b)]
    else:
        under_test = waits(model.wait_ns)
    if model.cycle.tagged:
        # On the gate, this tag asks Google's stack to match the qubits' frames with real pulses.
        under_test = [operation.with_tags(cirq_google.PhysicalZTag()) for operation in under_test]
    moments = [pulses("first", [None if s.warm_up else s.first for s in settings])]
    for gates in range(1, model.warm_up + model.depth + 1) if model.warm_up else ():
        # Each circuit's `first` takes the place of one idle moment.
        late = [s.first if s.warm_up == gates else None for s in settings]
        moments += [under_test, pulses(f"first{gates}", late)]
    if model.second is not None:
        moments += [under_test, pulses("second", [s.second for s in settings])]
        moments += turn("phase", [s.phase for s in settings])
    if model.depth and not model.warm_up:
        plain = [under_test, pulses("idle", [None])] * model.paired
        moments += [*plain, under_test, *filler()] * (model.depth // (1 + model.paired))
    if model.final is not None:
        moments.append(pulses("final", [s.final for s in settings]))
    return [*moments, [cirq.measure(a, b, key=measurement_key(index))]]


def _flip(setting: Setting, axis: float) -> Pulses:
    return Pulses(pi, axis) if setting.cycle.filler == "flip_a" else Pulses(0.0, 0.0, pi, axis)
