"""What a design would spend and find on a typical pair, from the forward model alone."""

from dataclasses import dataclass

import numpy as np

from qspe_core import parameters as p
from qspe_core.circuits import pack
from qspe_core.counts import Count
from qspe_core.designs import Design, total_shots
from qspe_core.estimation import estimate
from qspe_core.gates import NOMINAL, Angles
from qspe_core.model import Model
from qspe_core.pairs import Pair

_TYPICAL_ERRORS = Angles(theta=0.01, zeta=0.05, chi=0.05, gamma=0.05, phi=0.05)
_TYPICAL_READOUT = np.array([[0.994, 0.006], [0.025, 0.975]])
_GATE_NS, _PULSE_NS = 32, 25


@dataclass(frozen=True)
class Forecast:
    """For one layer. `circuit_seconds` is the time of the gates alone."""

    calls: int
    circuits: int
    shots: int
    circuit_seconds: float
    std: Angles


def forecast(design: Design) -> Forecast:
    angles = Angles(*np.add(NOMINAL[design.gate], _TYPICAL_ERRORS))
    truth = p.from_angles(angles, np.kron(_TYPICAL_READOUT, _TYPICAL_READOUT))
    truth[p.RELAXATION], truth[p.DEPHASING], truth[p.PULSE_ERROR] = 1.4e-3, 1e-3, 0
    if design.gate == "idle":
        cycles = getattr(design, "wait_ns", 0) / (_GATE_NS + _PULSE_NS)
        truth[p.DEPOLARIZING] = 0
        truth[p.RELAXATION.start : p.DEPHASING.stop] *= min(cycles, 300)
    counts: list[Count] = []
    calls = round = 0
    while requests := design(counts):
        chances = Model([setting for setting, _ in requests])(truth)[0].clip(0, 1)
        for (setting, shots), row in zip(requests, chances, strict=True):
            outcomes = np.diff(np.rint(shots * np.cumsum([0, *row]) / row.sum()))
            counts.append(Count(setting, tuple(map(int, outcomes)), round))
        calls += sum(1 for _ in pack({Pair("q0", "q1"): requests}, design.gate))
        round += 1
    nanos = sum(
        c.shots * (c.setting.depth * ((c.setting.wait_ns or _GATE_NS) + _PULSE_NS) + 4 * _PULSE_NS)
        for c in counts
    )
    std = estimate(counts, design.gate).std
    return Forecast(calls, len(counts), total_shots(counts), nanos * 1e-9, std)
