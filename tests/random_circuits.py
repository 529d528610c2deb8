"""Random circuits with nested, inverted, repeated, mapped, tagged and controlled parts."""

from contextlib import suppress
from math import pi
from random import Random

import cirq
import numpy as np
import sympy

QUBITS = cirq.LineQubit.range(4)
KEYS = ["j", "k"]
M, N, S, T = sympy.symbols("m n s t")
COUNTS = [1, 1, 2, np.int64(2), 0, -1, -1, np.int32(-2), M, N, -N, N - 1]
SPELLINGS = {
    "cz": [cirq.CZ, cirq.FSimGate(0, pi), cirq.CZ**T, cirq.CZ**S],
    "sqrt_iswap": [
        cirq.SQRT_ISWAP_INV,
        cirq.SQRT_ISWAP,
        cirq.FSimGate(pi / 4, 0),
        cirq.ISWAP ** (T / 2),
        cirq.ISWAP ** (-S / 2),
    ],
}


class RandomCircuits:
    def __init__(self, gate, seed):
        self.gate, self.random = gate, Random(seed)

    def chance(self, probability):
        return self.random.random() < probability

    def counts(self):
        return {"m": self.random.randint(1, 2), "n": self.random.randint(-2, 2)}

    def circuit(self):
        """Every key is measured first, so that a control that binds wrongly still runs.

        The only symbols that it leaves open are those of `counts`.
        """
        start = [cirq.measure(qubit, key=key) for qubit, key in zip(QUBITS, KEYS, strict=False)]
        circuit = cirq.Circuit(cirq.Moment(start), *self.body(depth=2, keys=True).moments)
        return cirq.resolve_parameters(circuit, {"s": 1, "t": self.random.choice([1, -1])})

    def body(self, depth, keys):
        moments = []
        for _ in range(self.random.randint(1, 3)):
            free = self.random.sample(QUBITS, len(QUBITS))
            if depth and self.chance(0.6):
                ops = [self.dressed(self.loop(depth, keys), keys)]
            else:
                ops = [self.dressed(self.two_qubit_gate().on(free.pop(), free.pop()), keys)]
            for qubit, key in zip(free, self.random.sample(KEYS, 2), strict=False):
                if not any(qubit in op.qubits for op in ops) and self.chance(0.5):
                    measures = keys and self.chance(0.6)
                    op = cirq.measure(qubit, key=key) if measures else self.one_qubit_gate()(qubit)
                    ops.append(self.dressed(op, keys))
            self.random.shuffle(ops)
            moments.append(cirq.Moment(ops))
        return cirq.FrozenCircuit(moments, tags=["body"] * self.chance(0.3))

    def one_qubit_gate(self):
        return self.random.choice([cirq.X**0.3, cirq.H, cirq.Z**0.2, cirq.Y ** (T / 3)])

    def two_qubit_gate(self):
        return cirq.CNOT if self.chance(0.1) else self.random.choice(SPELLINGS[self.gate])

    def dressed(self, op, keys):
        """Under tags and controls, in any order."""
        for _ in range(self.random.choice([0, 0, 1, 1, 2, 3])):
            if self.chance(0.4):
                op = op.with_tags(f"tag {self.random.random():.3f}")
            elif keys and not cirq.is_measurement(op):
                key = self.random.choice(KEYS)
                condition = self.random.choice([key, key, sympy.Eq(sympy.Symbol(key), 0)])
                op = cirq.ClassicallyControlledOperation(op, [condition])
        return op

    def loop(self, depth, keys):
        while True:
            with suppress(ValueError, TypeError):  # Cirq forbids many combinations.
                return self.some_loop(depth, keys and self.chance(0.6))

    def some_loop(self, depth, keys):
        choice, options = self.random.choice, {}
        body = self.body(depth - 1, keys)
        if self.chance(0.4):
            options["qubit_map"] = dict(zip(QUBITS, self.random.sample(QUBITS, 4), strict=True))
        if self.chance(0.4):
            options["param_resolver"] = choice(
                [{"t": 1}, {"t": -1, "n": -1}, {"s": T, "t": S}, {"m": N, "n": M}, {"n": 2}]
            )
        if self.chance(0.3):
            options["measurement_key_map"] = dict(zip(KEYS, KEYS[::-1], strict=True))
        if keys and self.chance(0.2):
            options["repeat_until"] = cirq.KeyCondition(cirq.MeasurementKey(choice(KEYS)))
        elif self.chance(0.4):
            options |= choice([{"use_repetition_ids": True}, {"repetition_ids": ["x", "y"]}])
            options["repetitions"] = choice([2, 2, -2])
        else:
            options["repetitions"] = choice(COUNTS)
        return cirq.CircuitOperation(body, **options)
