"""A whole small chip in one state vector, so that its qubits feel each other exactly.

It takes its sizes from a virtual chip, and none of that chip's code. Its frames are shared.
"""

from math import exp, pi

import cirq
import numpy as np

TURN, SLICES = 2e-9 * pi, 4


class Grid(cirq.Sampler):
    """With `noisy`, each qubit's errors are put on its reading."""

    def __init__(self, chip, seed=0, noisy=True):
        self.chip, self.random, self.noisy = chip, np.random.default_rng(seed), noisy
        self.names = {
            q: name for p in chip.couplers for q, name in zip(p.qubits, p.names, strict=True)
        }
        self.pairs = {p.qubits: p for p in chip.couplers}
        self.qubits, self.calls = sorted(self.names), []
        bits = np.indices([2] * len(self.qubits)).reshape(len(self.qubits), -1)
        self.n = dict(zip(map(self.names.get, self.qubits), bits, strict=True))
        self.zz = {p: c.zz_hz * self.n[p.a] * self.n[p.b] for p, c in chip.couplers.items()}
        self.hertz = sum(self.zz.values()) + sum(
            chip.qubits[q].detuning_hz * n for q, n in self.n.items()
        )

    def run_sweep(self, program, params, repetitions=1):
        self.calls.append(program)
        points = list(cirq.to_resolvers(params))
        edges = (abs(self.states(program, points)) ** 2).cumsum(axis=1)
        draws = np.array(
            [np.searchsorted(e, e[-1] * self.random.random(repetitions)) for e in edges]
        )
        read = {}
        for op in filter(cirq.is_measurement, program.all_operations()):
            read[op.gate.key] = np.stack([self._read(q, program, draws) for q in op.qubits], -1)
        return [
            cirq.ResultDict(params=point, measurements={key: read[key][k] for key in read})
            for k, point in enumerate(points)
        ]

    def _read(self, qubit, program, draws):
        bits, noise = self.n[self.names[qubit]][draws], self.chip.qubits[self.names[qubit]]
        gates = sum(len(op.qubits) == 2 for m in program[:-1] if (op := m.operation_at(qubit)))
        # It has no idle noise, which if put on the reading would spare the swap.
        mixed = 1 - exp(-0.004 * gates)
        chances = mixed / 2 + (1 - mixed) * np.array(noise.misread)[bits]
        return (bits ^ (self.random.random(bits.shape) < chances * self.noisy)).astype(np.int8)

    def length(self, moment):
        def own(op):
            if isinstance(op.gate, cirq.WaitGate):
                return op.gate.duration.total_nanos()
            if isinstance(op.gate, cirq.ZPowGate) or cirq.is_measurement(op):
                return 0
            return self.chip.gate_ns if len(op.qubits) == 2 else self.chip.pulse_ns

        return max(map(own, moment), default=0)

    def states(self, program, points=(None,), start=None):
        """[point, basis state]. A gate's angles hold its qubits' detunings and their mean ZZ."""
        state = (
            np.tile(np.eye(1, len(self.hertz))[0] if start is None else start, (len(points), 1))
            + 0j
        )
        now, earlier = 0, {name: [] for name in self.n}
        for moment in cirq.unroll_circuit_op(program, deep=True, tags_to_check=None):
            nanos, pulses = self.length(moment), []
            for op in (op for op in moment if not cirq.is_measurement(op)):
                if isinstance(op.gate, cirq.WaitGate | cirq.IdentityGate):
                    continue
                if len(op.qubits) == 2:
                    state = self._gate(state, self.pairs[tuple(sorted(op.qubits))], now, earlier)
                elif isinstance(op.gate, cirq.ZPowGate):
                    state = state * np.exp(
                        1j * _radians(op.gate.exponent, points) * self.n[self.names[op.qubits[0]]]
                    )
                else:
                    pulses.append(self._pulse(op, points))
            during = self.chip.pulse_ns * any(angle.any() for _, angle, _, _ in pulses)
            half = np.exp(-0.5j * TURN * self.hertz * during / SLICES)
            for _ in range(SLICES * bool(during)):
                state = state * half
                for name, angle, axis, _ in (each for each in pulses if each[1].any()):
                    cos, flip = np.cos(angle / SLICES / 2), -1j * np.sin(angle / SLICES / 2)
                    other = state[:, self._flipped(name)]
                    state = cos * state + flip * np.exp(1j * axis) ** (2 * self.n[name] - 1) * other
                state = state * half
            turns = sum(turn * self.n[name] for name, _, _, turn in pulses if turn.any())
            state, now = (
                state * np.exp(1j * (turns - TURN * self.hertz * (nanos - during))),
                now + nanos,
            )
        return state

    def _flipped(self, *names):
        masks = (2 ** [*self.n][::-1].index(name) for name in names)
        return np.arange(len(self.hertz)) ^ sum(masks)

    def _pulse(self, op, points):
        gate, name = op.gate, self.names[op.qubits[0]]
        if not isinstance(gate, cirq.PhasedXZGate):
            gate = cirq.PhasedXZGate.from_matrix(cirq.unitary(gate))
        angle, axis, turn = (
            _radians(x, points)
            for x in (gate.x_exponent, gate.axis_phase_exponent, gate.z_exponent)
        )
        return name, angle * (1 + self.chip.qubits[name].over_rotation), axis, turn

    def _gate(self, state, pair, now, earlier):
        chip, n, coupler = self.chip, self.n, self.chip.couplers[pair]
        matrix, here = cirq.unitary(cirq.PhasedFSimGate(*coupler.angles)), 2 * n[pair.a] + n[pair.b]
        state = (
            matrix[here, here] * state
            + matrix[here, 3 - here] * state[:, self._flipped(*pair.names)]
        )
        held, phases = self.zz[pair], sum(x * n[q] for q, x in coupler.neighbour_phases.items())
        for name in pair.names:
            noise = chip.qubits[name]
            outside = sum(
                c.zz_hz for p, c in chip.couplers.items() if name in p.names and p != pair
            )
            held = held + (noise.detuning_hz + outside / 2) * n[name]
            phases = phases + n[name] * sum(
                noise.tail * exp((t - now) / noise.tail_ns) for t in earlier[name]
            )
            earlier[name].append(now)
        for (own, other), x in coupler.neighbour_zz.items():
            phases = phases - x * (n[own] - 0.5) * (n[other] - 0.5)
        return state * np.exp(1j * (phases + TURN * held * chip.gate_ns))

    def phases_left(self, compensated, circuit):
        """Each qubit's phase against a perfect chip's, as a mean over the others' states."""
        ones, ideal = np.ones(len(self.hertz)), np.ones(len(self.hertz))
        for op in (op for op in circuit.all_operations() if op.gate == cirq.CZ):
            ideal = ideal * (1 - 2 * np.prod([self.n[self.names[q]] for q in op.qubits], axis=0))
        left = self.states(compensated, start=ones)[0] * ideal
        return {
            q: np.angle(left / left[self._flipped(q)])[n == 1].mean() for q, n in self.n.items()
        }


def _radians(exponent, points):
    values = (
        [p.param_dict[exponent.name] for p in points]
        if cirq.is_parameterized(exponent)
        else [exponent]
    )
    return pi * np.array(values, float)[:, None]


def cycle_angles(chip, pair):
    """ζ, γ and φ of a settled plain cycle with no other gate, averaged over the neighbours."""
    coupler, gained = chip.couplers[pair], []
    for name in pair.names:
        noise = chip.qubits[name]
        outside = sum(c.zz_hz for p, c in chip.couplers.items() if name in p.names and p != pair)
        tail = noise.tail / np.expm1((chip.gate_ns + chip.pulse_ns) / noise.tail_ns)
        gained.append(
            tail + noise.pulse_phase - TURN * chip.pulse_ns * (noise.detuning_hz + outside / 2)
        )
    (a, b), (theta, zeta, _, gamma, phi) = gained, coupler.angles
    phi += TURN * chip.pulse_ns * coupler.zz_hz
    return {"theta": theta, "zeta": zeta + (a - b) / 2, "gamma": gamma - (a + b) / 2, "phi": phi}
