"""What a control stack makes of a Cirq circuit, for one pair and all points of a sweep."""

from functools import lru_cache
from math import pi
from typing import NamedTuple

import cirq
import cirq_google
import numpy as np
import sympy

_TAG = cirq_google.PhysicalZTag()


class _Moment(NamedTuple):
    """What one pair does in a moment, at every point of the sweep."""

    kind: str
    #: For how long the pair does that, and how long the whole moment lasts.
    own_ns: float
    nanos: float
    tagged: bool
    matched: bool
    #: [the pulse's angle, its axis, a physical Z, a virtual Z, 1 for a pulse][point, qubit].
    turns: np.ndarray
    #: [point]: the moment holds only Z**0.
    dropped: np.ndarray


def read_moments(program, points, qubits, stack):
    @lru_cache(None)
    def radians(exponent):
        if isinstance(exponent, sympy.Basic):
            name = str(exponent)
            values = [p.param_dict.get(name) or p.value_of(exponent) for p in points]
            return pi * np.array(values, float)
        return np.full(len(points), pi * exponent)

    # A train repeats the same objects, and those are much quicker to tell by identity.
    keys = [tuple(map(id, moment.operations)) for moment in program[:-1]]
    distinct = dict(zip(keys, program, strict=False))
    known = {key: _read_moment(m, radians, qubits, stack) for key, m in distinct.items()}
    return [known[key] for key in keys]


def _read_moment(moment, radians, qubits, stack):
    ours = [op for op in moment if op.qubits[0] in qubits]
    kind, tagged = "turns", all(_TAG in op.tags for op in ours)
    matched = stack.shared_frames or (tagged and stack.honours_tags)
    turns = np.zeros((5, len(radians(0)), 2))
    for op in ours:
        side, gate = qubits.index(op.qubits[0]), op.gate
        if isinstance(gate, cirq.WaitGate):
            # The idle exchange acts only while both qubits wait.
            waiting = sum(len(o.qubits) for o in ours if isinstance(o.gate, cirq.WaitGate))
            kind = "wait" if waiting == 2 else kind
        elif len(op.qubits) == 2:
            kind, matched = "gate", matched or not cirq.is_diagonal(cirq.unitary(gate))
        elif isinstance(gate, cirq.ZPowGate):
            turns[2 if _duration(op, stack) else 3, :, side] = radians(gate.exponent)
        elif isinstance(gate, cirq.PhasedXZGate):
            exponents = gate.x_exponent, gate.axis_phase_exponent, gate.z_exponent
            turns[[0, 1, 3], :, side] = [radians(exponent) for exponent in exponents]
            turns[4, :, side] = 1
        else:
            raise ValueError(f"the lab cannot run {op}")
    dropped = np.full(turns.shape[1], True)
    for op in moment:
        dropped &= isinstance(op.gate, cirq.ZPowGate) and radians(op.gate.exponent) == 0
    own_ns = 0.0 if kind == "turns" else min(_duration(op, stack) for op in ours)
    nanos = max((_duration(op, stack) for op in moment), default=0.0)
    tagged = tagged and kind == "gate" and cirq.is_diagonal(cirq.unitary(ours[0]))
    return _Moment(kind, own_ns, nanos, tagged, matched, turns, dropped)


def _duration(op, stack):
    if isinstance(op.gate, cirq.WaitGate):
        return op.gate.duration.total_nanos()
    if isinstance(op.gate, cirq.ZPowGate):
        return stack.z_ns if stack.physical_z and _TAG in op.tags else 0.0
    return stack.gate_ns if len(op.qubits) == 2 else stack.pulse_ns
